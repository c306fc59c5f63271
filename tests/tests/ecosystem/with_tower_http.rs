//! Our layers among tower-http's.
//!
//! Outermost first: request id, trace, CORS, compression, `FaultLayer`, timeout, body limit.

use std::{io::Read, time::Duration};

use axum::{
    Router,
    body::Body,
    response::Response,
    routing::{get, post},
};
use futures_util::{StreamExt, stream};
use http::{HeaderName, HeaderValue, Request, StatusCode};
use serde_json::Value;
use tower::{Layer, ServiceBuilder};
use tower_faultline::{Fault, FaultLayer, Format};
use tower_faultline_tests::{Log, Reply, client, dead_port, send, serve, serve_service};
use tower_http::{
    compression::{CompressionLayer, predicate::SizeAbove},
    cors::CorsLayer,
    limit::RequestBodyLimitLayer,
    request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer},
    timeout::TimeoutLayer,
    trace::TraceLayer,
};

use crate::support::*;

const ORIGIN: &str = "https://app.example";
const FIRST: &str = "data: the first event of the stream\n\n";

async fn failing_stream() -> impl axum::response::IntoResponse {
    let items = stream::iter([Ok(FIRST), Err(Fault::stream_translation_error("lost the thread"))]);
    let paced = items.then(async |item| {
        tokio::task::yield_now().await;
        item
    });
    ([("content-type", "text/event-stream")], Body::from_stream(paced))
}

async fn app() -> Router {
    let upstream =
        answering(429, &[("access-control-allow-origin", "*"), ("retry-after", "7")], "").await;
    Router::new()
        .route("/fine", get("a reply that is long enough to be worth compressing"))
        .route("/fault", get(async || Fault::conflict()))
        .route(
            "/words",
            get((StatusCode::BAD_REQUEST, "words that are long enough to be compressed")),
        )
        .route("/panic", get(async || -> () { panic!("bug") }))
        .route("/slow", get(std::future::pending::<()>))
        .route("/upload", post(async |_: String| ()))
        .route("/stream", get(failing_stream))
        .route_service("/dead", api(&dead_port()).build().layer(client()))
        .route_service("/busy", upstream.build().layer(client()))
}

fn cors() -> CorsLayer {
    let exposed = ["x-trace-id", "retry-after"].map(HeaderName::from_static);
    CorsLayer::new().allow_origin([HeaderValue::from_static(ORIGIN)]).expose_headers(exposed)
}

async fn full_stack() -> String {
    let span = |request: &Request<Body>| tracing::info_span!(target: "tower_faultline_tests", "request", path = request.uri().path());
    let stack = ServiceBuilder::new()
        .layer(SetRequestIdLayer::x_request_id(MakeRequestUuid))
        .layer(PropagateRequestIdLayer::x_request_id())
        .layer(TraceLayer::new_for_http().make_span_with(span))
        .layer(cors())
        .layer(CompressionLayer::new())
        .layer(errors().max_request_headers_bytes(2048).build())
        .layer(TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, Duration::from_secs(1)))
        .layer(RequestBodyLimitLayer::new(16));
    serve(app().await.layer(stack)).await
}

/// A request as a browser on another origin makes it. The reply's body is decompressed.
async fn fetch(request: http::request::Builder, body: Body) -> Reply {
    let request = request.header("origin", ORIGIN).header("accept-encoding", "gzip");
    let mut reply = send(request.body(body).unwrap()).await;
    if reply.header("content-encoding") == Some("gzip") && !reply.aborted {
        let packed = std::mem::take(&mut reply.body);
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut reply.body).unwrap();
    }
    reply
}

async fn fetch_path(url: &str, path: &str) -> Reply {
    fetch(Request::get(format!("{url}{path}")), Body::empty()).await
}

#[tokio::test]
async fn in_the_documented_order_every_failure_is_rendered_readable_and_traced() {
    let url = full_stack().await;
    let to = |path: &str| Request::get(format!("{url}{path}"));
    let upload = || to("/upload").method("POST");
    let chunks = stream::iter([Ok::<_, Fault>("0123456789"), Ok("0123456789")]);
    for (request, body, status, kind) in [
        (to("/fault"), Body::empty(), 409, "conflict"),
        (to("/words"), Body::empty(), 400, "bad_request"),
        (to("/panic"), Body::empty(), 500, "internal_error"),
        (to("/dead"), Body::empty(), 502, "connection_refused"),
        (to("/busy"), Body::empty(), 429, "upstream_error_body_empty"),
        (to("/slow"), Body::empty(), 504, "gateway_timeout"),
        (to("/nowhere"), Body::empty(), 404, "no_route"),
        (to("/upload"), Body::empty(), 405, "method_not_allowed"),
        (
            to("/fine").header("cookie", "a".repeat(2048)),
            Body::empty(),
            431,
            "request_headers_too_large",
        ),
        (upload(), Body::from("x".repeat(17)), 413, "content_too_large"),
        (upload(), Body::from_stream(chunks), 413, "content_too_large"),
    ] {
        let log = Log::capture();
        let reply = fetch(request, body).await;
        let problem = reply.json();
        assert_eq!((reply.status.as_u16(), problem["kind"].as_str()), (status, Some(kind)));
        assert_eq!(reply.header("content-encoding"), Some("gzip"), "{kind}");

        let origins: Vec<_> = reply.headers.get_all("access-control-allow-origin").iter().collect();
        assert_eq!(origins, [ORIGIN], "{kind}");
        assert_eq!(reply.header("access-control-expose-headers"), Some("x-trace-id,retry-after"));

        let id = reply.header("x-request-id").unwrap();
        assert_eq!(
            (reply.header("x-trace-id"), problem["trace"]["requestId"].as_str()),
            (Some(id), Some(id))
        );
        let [event] = &log.faults()[..] else { panic!("{kind}: {}", log.text()) };
        assert_eq!(
            (&event["trace_id"], &event["span"]["path"]),
            (&Value::from(id), &problem["instance"])
        );
    }
}

#[tokio::test]
async fn a_success_and_a_preflight_pass_through_the_same_stack() {
    let url = full_stack().await;
    assert!(fetch_path(&url, "/fine").await.text().ends_with("worth compressing"));
    let preflight =
        Request::options(format!("{url}/upload")).header("access-control-request-method", "POST");
    let reply = fetch(preflight, Body::empty()).await;
    assert_eq!(
        (reply.status.as_u16(), reply.header("access-control-allow-origin")),
        (200, Some(ORIGIN))
    );
}

#[tokio::test]
async fn cors_inside_keeps_its_headers_on_a_response_but_never_sees_a_panic() {
    let url = serve(app().await.layer((FaultLayer::new(), cors()))).await;
    for (path, allowed) in [("/fault", Some(ORIGIN)), ("/nowhere", Some(ORIGIN)), ("/panic", None)]
    {
        assert_eq!(
            fetch_path(&url, path).await.header("access-control-allow-origin"),
            allowed,
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_timeout_or_a_body_limit_outside_answers_in_no_format() {
    let timeout =
        TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_millis(20));
    let url = serve(app().await.layer((timeout, FaultLayer::new()))).await;
    let reply = fetch_path(&url, "/slow").await;
    assert_eq!((reply.status.as_u16(), &*reply.text()), (408, ""));

    let url = serve(app().await.layer((RequestBodyLimitLayer::new(1), FaultLayer::new()))).await;
    let reply = fetch(Request::post(format!("{url}/upload")), Body::from("xx")).await;
    assert_eq!((reply.status.as_u16(), &*reply.text()), (413, "length limit exceeded"));
}

#[tokio::test]
async fn an_upload_over_the_limit_is_not_the_upstreams_failure() {
    let upstream = serve(Router::new().fallback(async |_: String| ())).await;
    let app = proxy(api(&upstream)).layer((FaultLayer::new(), RequestBodyLimitLayer::new(16)));
    let chunks = stream::iter([Ok::<_, Fault>("0123456789"), Ok("0123456789")]);
    let reply = fetch(Request::post(serve(app).await), Body::from_stream(chunks)).await;
    assert_eq!(
        (reply.status.as_u16(), reply.json()["kind"].as_str()),
        (413, Some("content_too_large"))
    );
}

#[tokio::test]
async fn compression_inside_or_between_layers_leaves_no_stale_encoding() {
    let route = errors().format(Format::Flat).build();
    let inside = app().await.layer((route.clone(), CompressionLayer::new()));
    let between = app().await.layer((FaultLayer::new(), CompressionLayer::new(), route));
    for app in [inside, between] {
        let url = serve(app).await;
        for (path, message) in [
            ("/fault", "Conflict"),
            ("/words", "words that are long enough to be compressed"),
            ("/dead", "upstream connection refused"),
            ("/nowhere", "no matching route"),
        ] {
            let reply = fetch_path(&url, path).await;
            assert_eq!(
                (reply.header("content-encoding"), reply.json()["message"].as_str()),
                (None, Some(message))
            );
        }
    }
}

#[track_caller]
fn assert_ends_in_our_event(reply: &Reply) {
    let text = reply.text();
    let event = text.strip_prefix(FIRST).and_then(|rest| rest.strip_prefix("event: error\ndata: "));
    let event: Value = serde_json::from_str(event.unwrap_or_else(|| panic!("{reply:?}"))).unwrap();
    assert_eq!(
        (event["error"]["message"].as_str(), reply.aborted),
        (Some("lost the thread"), false)
    );
}

#[tokio::test]
async fn a_failing_stream_ends_in_our_event_with_default_compression_on_either_side() {
    let inside = serve(app().await.layer((FaultLayer::new(), CompressionLayer::new()))).await;
    for url in [full_stack().await, inside] {
        assert_ends_in_our_event(&fetch_path(&url, "/stream").await);
    }
}

#[tokio::test]
async fn a_compressed_stream_has_our_event_only_with_compression_outside() {
    let everything = || CompressionLayer::new().compress_when(SizeAbove::new(0));
    let outside = serve_service((everything(), FaultLayer::new()).layer(app().await)).await;
    let reply = fetch_path(&outside, "/stream").await;
    assert_eq!(reply.header("content-encoding"), Some("gzip"));
    assert_ends_in_our_event(&reply);

    // A plain event cannot follow gzip, so the failure shows as an abort.
    let inside = (FaultLayer::new(), everything()).layer(app().await);
    let request = Request::get("/stream").header("accept-encoding", "gzip").body(Body::empty());
    let Ok(response): Result<Response<_>, _> =
        tower::ServiceExt::oneshot(inside, request.unwrap()).await;
    let reply = Reply::read(response).await;
    assert!(reply.aborted && !reply.text().contains("event: error"), "{reply:?}");
}
