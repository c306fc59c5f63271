//! The errors that clients of Vrata, ProxAI and KrakenD expect.

use std::time::Duration;

use axum::{Router, body::Body, routing::get};
use serde_json::json;
use tower_faultline::{
    Breaker, Detail, Fault, FaultLayerBuilder, Format, Kind, OnError, Preset, UpstreamLayerBuilder,
};
use tower_faultline_tests::{dead_port, raw_upstream, read_head, reset, scripted};

use crate::support::*;

pub fn open_breaker() -> UpstreamLayerBuilder {
    let breaker = Breaker::new();
    breaker.open_for(Duration::from_secs(600));
    api(&dead_port()).breaker(breaker)
}

pub async fn silent() -> UpstreamLayerBuilder {
    let url = raw_upstream(|socket| async move {
        let _open = socket;
        std::future::pending().await
    });
    api(&url.await).timeout(Duration::from_millis(50))
}

#[tokio::test]
async fn vrata_gives_its_members_at_each_detail_level() {
    let dead = dead_port();
    let message = "upstream connection refused";
    for (detail, expected) in [
        ("minimal", json!({"error": "connection_refused", "status": 502})),
        ("", json!({"error": "connection_refused", "status": 502, "message": message})),
        (
            "full",
            json!({"error": "connection_refused", "status": 502, "message": message,
                "destination": "api", "endpoint": dead["http://".len()..],
                "timestamp": "0000-00-00T00:00:00Z"}),
        ),
    ] {
        let errors = errors().preset(Preset::Vrata).detail(detail.parse().unwrap());
        let reply = ask(errors, proxy(api(&dead).preset(Preset::Vrata))).await;
        assert_eq!(timeless(&reply), expected);
    }
}

#[tokio::test]
async fn vrata_gives_each_of_its_error_types_its_status() {
    let resetting = raw_upstream(|mut socket| async move {
        read_head(&mut socket).await;
        reset(socket);
    });
    let real = |upstream: UpstreamLayerBuilder| proxy(upstream.preset(Preset::Vrata));
    let vrata = errors().preset(Preset::Vrata).detail(Detail::Minimal);
    for (app, name, status) in [
        (real(api(&resetting.await)), "connection_reset", 502),
        (real(silent().await), "timeout", 504),
        (real(open_breaker()), "circuit_open", 503),
        (raising(Kind::DnsFailure.into()), "dns_failure", 502),
        (raising(Kind::TlsHandshakeFailure.into()), "tls_handshake_failure", 502),
        (raising(Kind::NoDestination.into()), "no_destination", 502),
        (raising(Kind::NoEndpoint.into()), "no_endpoint", 502),
        (Router::new(), "no_route", 404),
    ] {
        let reply = ask(vrata.clone(), app).await;
        assert_eq!(reply.json(), json!({"error": name, "status": status}));
        assert_eq!(reply.status, status);
    }
    let url = listener(vrata.max_request_headers_bytes(1024), Router::new()).await;
    let reply = ask_with(&url, &[("cookie", &"a".repeat(1024))]).await;
    assert_eq!(reply.json(), json!({"error": "request_headers_too_large", "status": 431}));
}

#[tokio::test]
async fn vrata_and_zuplo_leave_an_upstreams_own_error_alone() {
    for preset in [Preset::Vrata, Preset::Zuplo] {
        let upstream = answering(503, &[("content-type", "text/plain")], "back soon").await;
        let reply = ask(errors().preset(preset), proxy(upstream.preset(preset))).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (503, "back soon"));
    }
}

fn proxai_json() -> FaultLayerBuilder {
    toml::from_str("preset = 'proxai'\nformat = 'json'").unwrap()
}

#[tokio::test]
async fn proxai_gives_an_upstreams_error_as_text_or_as_json() {
    let body =
        r#"{"error":{"message":"no credit left","type":"x","code":"over_quota","param":"input"}}"#;
    let headers = [("retry-after", "9"), ("x-request-id", "r1"), ("x-ratelimit-limit", "5")];
    let app = proxy(answering(429, &headers, body).await.preset(Preset::ProxAi));

    let reply = ask(errors().preset(Preset::ProxAi), app.clone()).await;
    assert_eq!((reply.status.as_u16(), &*reply.text()), (429, "no credit left"));
    assert_eq!(reply.header("content-type"), Some("text/plain; charset=utf-8"));

    let reply = ask(proxai_json(), app).await;
    assert_eq!(
        reply.json(),
        json!({"error": {"message": "no credit left", "type": "upstream_error",
            "code": "over_quota", "param": "input", "status": 429}})
    );
    for (name, value) in headers {
        assert_eq!(reply.header(name), Some(value));
    }
}

#[tokio::test]
async fn proxai_gives_each_of_its_types_and_invents_no_code_param_or_header() {
    let cut = scripted("HTTP/1.1 500 X\r\ncontent-length: 99\r\n\r\n{\"err").await;
    for (app, name, status) in [
        (raising(Fault::bad_request()), "invalid_request_error", 400),
        (raising(std::io::Error::other("disk").into()), "internal_error", 500),
        (proxy(api(&dead_port())), "upstream_request_error", 502),
        (proxy(answering(403, &[], r#"{"error":{"message":"no"}}"#).await), "upstream_error", 403),
        (proxy(api(&cut)), "upstream_response_body_read_error", 500),
        (proxy(answering(401, &[], "").await), "upstream_error_body_empty", 401),
        (proxy(answering(503, &[], "<p>down</p>").await), "upstream_error_body_non_json", 503),
        (proxy(answering(409, &[], r#"{"n":1}"#).await), "upstream_error_body_unknown_shape", 409),
    ] {
        let reply = ask(proxai_json(), app).await;
        let body = reply.json();
        let message = body["error"]["message"].as_str().unwrap();
        assert_eq!(body, json!({"error": {"message": message, "type": name, "status": status}}));
        assert_eq!(reply.status, status);
        assert_eq!((reply.header("retry-after"), reply.header("x-request-id")), (None, None));
    }
}

#[tokio::test]
async fn proxai_ends_a_stream_with_the_same_event_in_text_and_in_json() {
    let app = Router::new().fallback(|| async {
        let failing = [Err::<String, _>(Fault::stream_translation_error("lost the thread"))];
        (
            [("content-type", "text/event-stream")],
            Body::from_stream(futures_util::stream::iter(failing)),
        )
    });
    for errors in [errors().preset(Preset::ProxAi), proxai_json()] {
        let text = ask(errors, app.clone()).await.text();
        let data = text.strip_prefix("event: error\ndata: ").unwrap().strip_suffix("\n\n").unwrap();
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(data).unwrap(),
            json!({"type": "error", "error": {"message": "lost the thread",
                "type": "stream_translation_error", "status": 502}})
        );
    }
}

#[tokio::test]
async fn krakend_hides_an_error_until_its_flags_say_otherwise() {
    let headers = [("content-type", "text/plain"), ("retry-after", "9"), ("x-shard", "7")];
    let upstream = answering(404, &headers, "no such shelf\n").await;
    let quiet = errors().preset(Preset::KrakenD);
    let return_error_msg = errors().format(Format::Text).preset(Preset::KrakenD);
    for (errors, upstream, status, body) in [
        (&quiet, upstream.clone(), 500, ""),
        (&quiet, api(&dead_port()), 500, ""),
        (&quiet, open_breaker(), 500, ""),
        (&quiet, upstream.clone().on_error(OnError::StatusOnly), 404, ""),
        (&return_error_msg, upstream.clone(), 500, "invalid status code"),
        (&return_error_msg, silent().await, 500, "request timeout"),
        (
            &return_error_msg,
            upstream.clone().on_error(OnError::StatusAndBody),
            404,
            "no such shelf\n",
        ),
    ] {
        let reply = ask(errors.clone(), proxy(upstream.preset(Preset::KrakenD))).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (status, body));
        assert_eq!(reply.header("x-shard"), None);
        assert_ne!(reply.header("retry-after"), Some("9"));
    }
    let no_op = upstream.preset(Preset::KrakenD).on_error(OnError::PassThrough);
    let reply = ask(quiet, proxy(no_op)).await;
    assert_eq!((&*reply.text(), reply.header("x-shard")), ("no such shelf\n", Some("7")));
}

#[tokio::test]
async fn no_preset_changes_the_body_of_a_success() {
    for name in ["vrata", "proxai", "krakend", "dvara", "dvara-mcp", "zuplo"] {
        let app = Router::new().route("/v1/widgets", get("fine"));
        let reply = ask(errors().preset(name.parse().unwrap()), app).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (200, "fine"));
        assert_eq!(reply.header("x-trace-id"), (name == "dvara").then_some(TRACE));
    }
}
