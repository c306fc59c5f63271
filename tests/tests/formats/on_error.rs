//! What each value of `on_error` lets through.

use serde_json::json;
use tower_faultline::{Breaker, BreakerState, Format, OnError, UpstreamLayerBuilder};
use tower_faultline_tests::{Reply, dead_port};

use crate::{
    presets::{open_breaker, silent},
    support::*,
};

const BODY: &[u8] = br#"{"error":{"message":"ease off","code":"busy","param":"n"}}"#;
const ALL: [OnError; 6] = [
    OnError::Normalize,
    OnError::BadGateway,
    OnError::Hide,
    OnError::StatusOnly,
    OnError::StatusAndBody,
    OnError::PassThrough,
];

async fn flat(upstream: UpstreamLayerBuilder) -> Reply {
    ask(errors().format(Format::Flat), proxy(upstream)).await
}

/// The reply, and which of the upstream's headers it has.
async fn through(on_error: OnError) -> (Reply, Vec<&'static str>) {
    let headers = [
        ("content-type", "application/vnd.acme+json"),
        ("content-encoding", "gzip"),
        ("retry-after", "7"),
        ("set-cookie", "a=1"),
        ("keep-alive", "timeout=5"),
    ];
    let reply = flat(answering(429, &headers, gzip(BODY)).await.on_error(on_error)).await;
    let kept = headers.iter().filter(|(name, value)| reply.header(name) == Some(value));
    let kept = kept.map(|(name, _)| *name).collect();
    (reply, kept)
}

#[tokio::test]
async fn four_values_answer_in_our_format() {
    let body = |status: u16, message| json!({"error": "upstream_error", "status": status, "message": message});
    let mut normalized = body(429, "ease off");
    (normalized["code"], normalized["param"]) = ("busy".into(), "n".into());
    for (on_error, expected, headers) in [
        (OnError::Normalize, normalized, &["retry-after"][..]),
        (
            OnError::BadGateway,
            body(502, "Provider api returned HTTP 429: ease off"),
            &["retry-after"],
        ),
        (OnError::Hide, body(500, "invalid status code"), &[]),
        (OnError::StatusOnly, body(429, "upstream returned an error"), &[]),
    ] {
        let (reply, kept) = through(on_error).await;
        assert_eq!((&reply.json(), &kept[..]), (&expected, headers), "{on_error:?}");
        assert_eq!(expected["status"], reply.status.as_u16());
    }
}

#[tokio::test]
async fn two_values_forward_the_body_as_it_was_sent() {
    for (on_error, headers) in [
        (OnError::StatusAndBody, &["content-type", "content-encoding"][..]),
        (OnError::PassThrough, &["content-type", "content-encoding", "retry-after", "set-cookie"]),
    ] {
        let (reply, kept) = through(on_error).await;
        assert_eq!((reply.status.as_u16(), reply.body, &kept[..]), (429, gzip(BODY), headers));

        let reply = flat(answering(404, &[], "").await.on_error(on_error)).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (404, ""));
    }
}

#[tokio::test]
async fn only_hide_changes_the_status_of_a_call_without_a_reply() {
    for on_error in ALL {
        for (upstream, status) in
            [(api(&dead_port()), 502), (open_breaker(), 503), (silent().await, 504)]
        {
            let status = if on_error == OnError::Hide { 500 } else { status };
            let reply = flat(upstream.on_error(on_error)).await;
            assert_eq!((reply.status.as_u16(), &reply.json()["status"]), (status, &json!(status)));
        }
    }
}

#[tokio::test]
async fn the_breaker_judges_the_upstreams_own_status_under_every_value() {
    for on_error in ALL {
        for (status, opens) in [(500, true), (404, false)] {
            let breaker = Breaker::builder().consecutive_failures(1).build().unwrap();
            let upstream = answering(status, &[], BODY).await.breaker(breaker.clone());
            let app = proxy(upstream.on_error(on_error));
            ask(errors(), app).await;
            assert_eq!(breaker.state() != BreakerState::Closed, opens, "{on_error:?} {status}");
        }
    }
}

#[tokio::test]
async fn no_value_touches_a_redirect() {
    for on_error in ALL {
        let reply =
            flat(answering(302, &[("location", "/b")], "moved").await.on_error(on_error)).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (302, "moved"));
        assert_eq!(reply.header("location"), Some("/b"));
    }
}
