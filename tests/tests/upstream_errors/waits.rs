//! A wait that only the body gives.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::body::Body;
use http::{Request, Response};
use tokio::time::Instant;
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline::{OnError, RetryPolicy, UpstreamLayer};

use crate::support::*;

const BUSY: &str = r#"{"error":{"message":"busy","details":[{"retryDelay":"6.5s"}]}}"#;

#[tokio::test]
async fn it_goes_out_as_retry_after_unless_the_reply_is_hidden() {
    for (on_error, expected) in [
        (OnError::Normalize, Some("7")),
        (OnError::BadGateway, Some("7")),
        (OnError::Hide, None),
        (OnError::StatusOnly, None),
    ] {
        let reply = ask(errors(), proxy(answering(429, &[], BUSY).await.on_error(on_error))).await;
        assert_eq!(reply.header("retry-after"), expected, "{on_error:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_waits_for_it() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let times = calls.clone();
    let busy = service_fn(move |_: Request<Body>| {
        times.lock().unwrap().push(Instant::now());
        std::future::ready(Response::builder().status(503).body(Body::from(BUSY)))
    });
    let upstream = UpstreamLayer::builder("api").retry(RetryPolicy::default()).build();
    let Ok(response) = upstream.layer(busy).oneshot(Request::new(Body::empty())).await;
    assert_eq!(response.status(), 503);
    let calls = calls.lock().unwrap();
    assert!(calls[1] - calls[0] >= Duration::from_millis(6500), "{calls:?}");
}
