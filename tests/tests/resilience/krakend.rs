//! KrakenD's six strategies for a backend's errors, over real sockets.

use crate::support::*;

const NOT_FOUND: &str = "404 page not found\n";

fn layer(name: &str) -> UpstreamLayerBuilder {
    UpstreamLayer::builder(name).preset(Preset::KrakenD)
}

fn errors() -> FaultLayerBuilder {
    FaultLayer::builder().preset(Preset::KrakenD)
}

async fn missing(layer: UpstreamLayerBuilder) -> Proxy {
    let headers = [("content-type", "text/plain"), ("x-backend", "b")];
    Fake::new(move |_| reply(404, &headers, NOT_FOUND)).behind(layer, &client()).await
}

async fn working() -> Proxy {
    Fake::always(200, r#"{"foo":42}"#).behind(layer("a"), &client()).await
}

fn dead() -> Proxy {
    proxy(layer("c"), [dead_port()], &client())
}

async fn through(errors: FaultLayerBuilder, app: impl App) -> Reply {
    Gateway::with(errors, app, &client()).await.get().await
}

#[track_caller]
fn assert_reply(reply: &Reply, status: u16, body: &str, backend: Option<&str>) {
    assert_eq!(
        (reply.status.as_u16(), &*reply.text(), reply.header("x-backend")),
        (status, body, backend)
    );
}

#[tokio::test]
async fn graceful_degradation_is_200_with_what_worked_or_an_empty_500() {
    let failing = async || Merge::builder().upstream(missing(layer("b")).await).upstream(dead());
    let partial = through(errors(), failing().await.upstream(working().await).build()).await;
    assert_reply(&partial, 200, r#"{"foo":42}"#, None);
    let failed = through(errors(), failing().await.build()).await;
    assert_reply(&failed, 500, "", None);
    assert_eq!(
        [partial, failed].each_ref().map(|r| r.header("x-krakend-completed")),
        [Some("false"); 2]
    );
    assert_reply(&through(errors(), missing(layer("b")).await).await, 500, "", None);
}

#[tokio::test]
async fn no_op_leaves_status_headers_and_body_to_the_backend() {
    let upstream = missing(layer("b").on_error(OnError::PassThrough)).await;
    assert_reply(&through(errors(), upstream).await, 404, NOT_FOUND, Some("b"));
}

#[tokio::test]
async fn return_error_code_is_the_status_with_no_body() {
    let upstream = missing(layer("b").on_error(OnError::StatusOnly)).await;
    assert_reply(&through(errors(), upstream).await, 404, "", None);
}

#[tokio::test]
async fn both_flags_are_the_status_and_the_body() {
    let upstream = missing(layer("b").on_error(OnError::StatusAndBody)).await;
    assert_reply(&through(errors().format(Format::Text), upstream).await, 404, NOT_FOUND, None);
}

#[tokio::test]
async fn return_error_details_is_always_200_with_a_key_for_each_failure() {
    let failing = async || {
        Merge::builder().error_keys(true).upstream(missing(layer("b")).await).upstream(dead())
    };
    let mut expected = json!({
        "error_b": {"http_status_code": 404, "http_body": NOT_FOUND, "http_body_encoding": "text/plain"},
        "error_c": {
            "http_status_code": 502,
            "http_body": "upstream connection refused",
            "http_body_encoding": "text/plain; charset=utf-8",
        },
    });
    let failed = through(errors(), failing().await.build()).await;
    assert_eq!((failed.status.as_u16(), &failed.json()), (200, &expected));
    expected["foo"] = 42.into();
    let partial = through(errors(), failing().await.upstream(working().await).build()).await;
    assert_eq!((partial.status.as_u16(), partial.json()), (200, expected));
}

#[tokio::test]
async fn return_error_msg_is_our_reading_and_never_the_backends_body() {
    let text = || errors().format(Format::Text);
    assert_reply(
        &through(text(), missing(layer("b")).await).await,
        500,
        "invalid status code",
        None,
    );
    assert_reply(&through(text(), dead()).await, 500, "upstream connection refused", None);
    let merge = Merge::builder().upstream(missing(layer("b")).await).build();
    assert_reply(&through(text(), merge).await, 500, "invalid status code", None);
}

#[tokio::test]
async fn return_error_details_wins_over_return_error_code() {
    let upstream = missing(layer("b").on_error(OnError::StatusOnly)).await;
    let merge = Merge::builder().error_keys(true).upstream(upstream).build();
    let reply = through(errors(), merge).await;
    let key = json!({"http_status_code": 404, "http_body": NOT_FOUND, "http_body_encoding": "text/plain"});
    assert_eq!((reply.status.as_u16(), reply.json()), (200, json!({"error_b": key})));
}

#[tokio::test]
async fn return_error_msg_with_no_op_speaks_only_for_a_backend_that_did_not_answer() {
    let text = || errors().format(Format::Text);
    let no_op = || layer("b").on_error(OnError::PassThrough);
    assert_reply(&through(text(), missing(no_op()).await).await, 404, NOT_FOUND, Some("b"));
    let down = proxy(no_op(), [dead_port()], &client());
    assert_reply(&through(text(), down).await, 502, "upstream connection refused", None);
}
