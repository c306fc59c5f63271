//! The trace id: where it comes from, and where it goes.

use axum::{Router, routing::get as on_get};
use http::HeaderName;
use tower_faultline::FaultLayer;
use tower_faultline_tests::{Log, get, serve};

use crate::support::{assert_problem, get_with};

const PARENT: (&str, &str) =
    ("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01");

#[tokio::test]
async fn the_first_valid_id_is_in_the_body_the_header_and_the_log() {
    let url = serve(Router::new().layer(FaultLayer::new())).await;
    let (longest, too_long) = ("a".repeat(128), "a".repeat(129));
    for (headers, expected) in [
        (&[PARENT, ("x-request-id", "second"), ("x-trace-id", "first")][..], "first"),
        (&[PARENT, ("x-request-id", "A.b_9:-")], "A.b_9:-"),
        (&[("x-trace-id", "<b>"), ("x-request-id", &longest)], &longest),
        (&[("x-trace-id", ""), ("x-request-id", &too_long), PARENT], &PARENT.1[3..35]),
    ] {
        let log = Log::capture();
        let reply = get_with(url.clone(), headers).await;
        assert_problem(&reply, 404, "no_route", headers);
        assert_eq!(reply.header("x-trace-id"), Some(expected));
        assert_eq!(log.faults()[0]["trace_id"], expected);
    }
}

#[tokio::test]
async fn without_a_valid_id_each_error_gets_32_new_hex_digits() {
    let url = serve(Router::new().layer(FaultLayer::new())).await;
    let mut seen = std::collections::HashSet::new();
    for _ in 0..8 {
        let reply = get_with(url.clone(), &[("traceparent", "00-bad")]).await;
        let id = reply.header("x-trace-id").unwrap().to_owned();
        assert!(id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()), "{id}");
        assert!(seen.insert(id));
    }
}

#[tokio::test]
async fn the_header_can_be_renamed_and_sent_on_every_response() {
    let layer = FaultLayer::builder().trace_header(HeaderName::from_static("x-ref"));
    let app = Router::new().route("/", on_get("fine").layer(FaultLayer::new()));
    let url = serve(app.layer(layer.always_send_trace_id(true).build())).await;
    assert_eq!(get(&url).await.header("x-ref").map(str::len), Some(32));
    let reply = get_with(format!("{url}/nowhere"), &[("x-ref", "mine")]).await;
    assert_eq!((reply.header("x-ref"), reply.header("x-trace-id")), (Some("mine"), None));
    assert_eq!(reply.json()["trace"]["requestId"], "mine");
}

#[tokio::test]
async fn a_well_known_header_that_is_configured_keeps_its_syntax() {
    for (name, headers, expected) in [
        ("x-request-id", &[("x-request-id", "second"), ("x-trace-id", "first")][..], "second"),
        ("traceparent", &[PARENT], &PARENT.1[3..35]),
    ] {
        let layer = FaultLayer::builder().trace_header(HeaderName::from_static(name)).build();
        let reply = get_with(serve(Router::new().layer(layer)).await, headers).await;
        assert_eq!(reply.json()["trace"]["requestId"], expected);
    }
}
