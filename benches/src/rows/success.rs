//! What a layer adds to a 200 from an axum router.

use std::time::Duration;

use axum::{
    Json, Router,
    error_handling::HandleErrorLayer,
    extract::Request,
    middleware::{Next, from_fn},
    response::{IntoResponse, Response},
    routing::get,
};
use http::StatusCode;
use serde_json::json;
use tower::layer::util::Identity;
use tower_faultline::{Breaker, FaultLayer, UpstreamLayer};
use tower_http::{
    catch_panic::CatchPanicLayer,
    request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer},
    timeout::TimeoutLayer,
};
use tower_resilience_circuitbreaker::CircuitBreakerLayer;

use super::{Row, calls};

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) fn rows() -> Vec<Row> {
    let ready = Router::new().route("/v1/widgets", get(async || "ok"));
    let waiting = Router::new().route("/v1/widgets", get(wait_once));
    vec![
        Row {
            name: "200 through FaultLayer",
            target: Some(0.5),
            baseline: Some(calls(
                "identity",
                200,
                ready.clone().layer(Identity::new()).with_state(()),
            )),
            ours: calls("ours", 200, ready.clone().layer(FaultLayer::new()).with_state(())),
            rivals: vec![calls(
                "from_fn mapper",
                200,
                ready.clone().layer(from_fn(map_errors)).with_state(()),
            )],
        },
        both_layers("200 through both layers", Some(0.15), ready),
        both_layers("200 through both layers, from a handler that waits", Some(0.3), waiting),
    ]
}

/// Only a call that has to wait starts a timer.
async fn wait_once() -> &'static str {
    let mut waited = false;
    std::future::poll_fn(|cx| match std::mem::replace(&mut waited, true) {
        true => std::task::Poll::Ready("ok"),
        false => {
            cx.waker().wake_by_ref();
            std::task::Poll::Pending
        }
    })
    .await
}

fn both_layers(name: &'static str, target: Option<f64>, app: Router) -> Row {
    let upstream = UpstreamLayer::builder("api").timeout(TIMEOUT).breaker(Breaker::new()).build();
    let theirs = (
        SetRequestIdLayer::x_request_id(MakeRequestUuid),
        PropagateRequestIdLayer::x_request_id(),
        CatchPanicLayer::new(),
        HandleErrorLayer::new(async |_| StatusCode::SERVICE_UNAVAILABLE),
        CircuitBreakerLayer::builder().build().unwrap(),
        TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, TIMEOUT),
    );
    Row {
        name,
        target,
        baseline: Some(calls("identity", 200, app.clone().layer(Identity::new()).with_state(()))),
        ours: calls("ours", 200, app.clone().layer((FaultLayer::new(), upstream)).with_state(())),
        rivals: vec![calls(
            "tower-http and tower-resilience",
            200,
            app.layer(theirs).with_state(()),
        )],
    }
}

async fn map_errors(request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let response = next.run(request).await;
    let status = response.status();
    if status.as_u16() < 400 {
        return response;
    }
    let problem = json!({ "title": status.canonical_reason(), "status": status.as_u16(), "instance": uri.path() });
    (status, Json(problem)).into_response()
}
