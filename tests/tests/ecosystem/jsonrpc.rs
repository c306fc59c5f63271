//! The `jsonrpc` format, and finding the request's id.

use std::{convert::Infallible, time::Duration};

use axum::{Json, Router, body::Body, routing::post};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tower::{Layer, ServiceExt};
use tower_faultline::{
    Breaker, Detail, Fault, FaultLayerBuilder, Format, Kind, Preset, Protocol, RetryPolicy,
};
use tower_faultline_tests::{Reply, dead_port, serve};

use crate::support::*;

fn rpc() -> FaultLayerBuilder {
    errors().format(Format::JsonRpc)
}

fn call(id: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","method":"tools/call","params":{{"id":0}},"id":{id}}}"#)
}

fn refused(id: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "error": {"code": -32603,
        "message": "upstream connection refused",
        "data": {"kind": "connection_refused", "status": 502}}})
}

#[tokio::test]
async fn an_id_comes_back_as_it_was_written_though_no_upstream_read_it() {
    let url = listener(rpc(), proxy(api(&dead_port()))).await;
    for id in
        ["7", "0", "-1", "1.5", "1e3", "9007199254740993", r#""7""#, r#""""#, r#""a\"é\u00e9""#]
    {
        let reply = post_json(&url, call(id)).await;
        assert_eq!(reply.status, 200);
        assert_eq!(reply.json(), refused(serde_json::from_str(id).unwrap()));
        assert!(reply.text().contains(&format!(r#""id":{id},"#)), "{}", reply.text());
    }
}

#[tokio::test]
async fn a_request_without_an_id_keeps_its_status() {
    let url = listener(rpc(), proxy(api(&dead_port()))).await;
    let notification = r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#;
    let batch = format!("[{notification}]");
    for body in [
        notification,
        &batch,
        &call("null"),
        &call("[1]"),
        r#"{"id":1,"result":{}}"#,
        "[]",
        "",
        "id=7",
        "{\"id\":",
    ] {
        let reply = post_json(&url, body.to_owned()).await;
        assert_eq!((reply.status.as_u16(), reply.json()), (502, refused(Value::Null)), "{body}");
    }
}

#[tokio::test]
async fn a_batch_gets_one_error_for_each_request() {
    let url = listener(rpc(), proxy(api(&dead_port()))).await;
    let reply =
        post_json(&url, format!(r#"[{}, {{"method":"n"}}, {}]"#, call("1"), call("\"b\""))).await;
    assert_eq!(
        (reply.status.as_u16(), reply.json()),
        (200, json!([refused(json!(1)), refused(json!("b"))]))
    );
}

#[tokio::test]
async fn an_id_after_a_mebibyte_of_params_is_found_whoever_read_the_body() {
    let body = format!(r#"{{"method":"m","params":{{"text":"{}"}},"id":41}}"#, "x".repeat(1 << 20));
    let reads_all = Router::new().fallback(async |_: String| http::StatusCode::BAD_GATEWAY);
    let reads_all = serve(reads_all).await;
    let open = Breaker::new();
    open.force_open();
    for app in [
        proxy(api(&dead_port())),
        proxy(api(&dead_port()).retry(RetryPolicy::new().attempts(2))),
        proxy(api(&dead_port()).breaker(open)),
        proxy(api(&dead_port()).stream(Protocol::Mcp)),
        proxy(api(&reads_all)),
        proxy(answering(503, &[], "").await),
        raising(Kind::Overloaded.into()),
    ] {
        let url = listener(errors(), app.layer(rpc().build())).await;
        let reply = post_json(&url, body.clone()).await;
        assert_eq!(
            (reply.status.as_u16(), &reply.json()["id"]),
            (200, &json!(41)),
            "{}",
            reply.text()
        );
    }
}

#[tokio::test]
async fn an_id_past_the_limit_is_not_looked_for() {
    let url = listener(rpc().max_jsonrpc_bytes(32), proxy(api(&dead_port()))).await;
    let reply = post_json(&url, call("7")).await;
    assert_eq!((reply.status.as_u16(), reply.json()), (502, refused(Value::Null)));
}

#[tokio::test(start_paused = true)]
async fn a_request_that_stalls_is_waited_for_one_second() {
    let start = stream::iter([Ok::<_, Infallible>(r#"{"method":"m","#)]);
    let request = http::Request::new(Body::from_stream(start.chain(stream::pending())));
    let began = tokio::time::Instant::now();
    let Ok(response) = rpc().build().layer(raising(Kind::Timeout.into())).oneshot(request).await;
    assert_eq!(began.elapsed(), Duration::from_secs(1));
    assert_eq!(Reply::read(response).await.status, 504);
}

#[tokio::test]
async fn a_4xx_keeps_its_status_and_a_switch_keeps_a_5xx() {
    let denied = Fault::unauthorized().with_header("www-authenticate", "Bearer");
    let reply = post_json(&listener(rpc(), raising(denied)).await, call("7")).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["id"]), (401, &json!(7)));
    assert_eq!(reply.header("www-authenticate"), Some("Bearer"));

    let url = listener(rpc().jsonrpc_keep_status(true), proxy(api(&dead_port()))).await;
    let reply = post_json(&url, call("7")).await;
    assert_eq!((reply.status.as_u16(), reply.json()), (502, refused(json!(7))));
}

#[tokio::test]
async fn only_a_body_that_is_not_json_is_a_parse_error() {
    let parsing = Router::new().route("/", post(async |_: Json<Value>| Fault::bad_request()));
    for errors in [rpc(), rpc().detail(Detail::Minimal), rpc().preset(Preset::Dvara)] {
        let url = listener(errors, parsing.clone()).await;
        for (body, code) in [("hello", -32700), ("{oops", -32700), (&*call("7"), -32600)] {
            let reply = post_json(&url, body.to_owned()).await;
            assert_eq!(
                (reply.status.as_u16(), &reply.json()["error"]["code"]),
                (400, &json!(code)),
                "{body}"
            );
        }
    }
    let oauth = answering(400, &[], r#"{"error":"invalid_request"}"#).await;
    let reply = post_json(&listener(rpc(), proxy(oauth)).await, call("7")).await;
    assert_eq!(reply.json()["error"]["code"], -32600);
}

#[tokio::test]
async fn an_upstreams_own_error_keeps_its_code_and_data() {
    let error = json!({"code": -32001, "message": "no such session", "data": {"hint": [1, 2]}});
    let body = json!({"jsonrpc": "2.0", "id": null, "error": error}).to_string();
    for (status, sent) in [(404, 404), (500, 200)] {
        let upstream = answering(status, &[("mcp-session-id", "s1")], &body).await;
        let reply = post_json(&listener(rpc(), proxy(upstream)).await, call("7")).await;
        assert_eq!(reply.json(), json!({"jsonrpc": "2.0", "id": 7, "error": error}));
        assert_eq!((reply.status.as_u16(), reply.header("mcp-session-id")), (sent, Some("s1")));
    }
}

#[tokio::test]
async fn a_healthy_call_reaches_the_upstream_byte_for_byte() {
    let echo = serve(Router::new().fallback(async |body: String| body)).await;
    let body = format!(" {}\n", call(&format!("\"{}\"", "x".repeat(300_000))));
    assert_eq!(
        post_json(&listener(rpc(), proxy(api(&echo))).await, body.clone()).await.text(),
        body
    );
}

#[tokio::test]
async fn an_mcp_stream_that_ends_early_answers_the_requests_id() {
    let progress = "data: {\"jsonrpc\":\"2.0\",\"method\":\"notifications/progress\"}\n\n";
    let upstream = answering(200, &[("content-type", "text/event-stream")], progress).await;
    let url = listener(rpc(), proxy(upstream.stream(Protocol::Mcp))).await;
    let text = post_json(&url, call("\"a\"")).await.text();
    let (_, data) = text.strip_prefix(progress).unwrap().split_once("data: ").unwrap();
    let answer: Value = serde_json::from_str(data).unwrap();
    assert_eq!(
        (&answer["id"], &answer["error"]["data"]["kind"]),
        (&json!("a"), &json!("stream_truncated"))
    );
}
