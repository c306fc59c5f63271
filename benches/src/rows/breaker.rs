//! A call through a closed breaker, and a refusal by an open one.

use std::{convert::Infallible, hint::black_box, thread, time::Duration};

use axum::{
    Json,
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use failsafe::{CircuitBreaker, backoff, failure_policy};
use http::{HeaderName, HeaderValue, StatusCode, header};
use serde_json::json;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_faultline::{Breaker, BreakerLayer, BreakerVerdict, FaultLayer};
use tower_faultline_fleet::{Fleet, MemoryStore};
use tower_resilience_circuitbreaker::CircuitBreakerLayer;

use super::{Case, Row, Trace, calls, runtime};

const HOUR: Duration = Duration::from_secs(3600);

pub(super) fn rows() -> Vec<Row> {
    vec![
        closed("closed breaker, 1 thread", 1),
        closed("closed breaker, 2 threads", 2),
        in_a_fleet(),
        refusal(),
    ]
}

/// Each of `threads` threads does all the calls, on one shared breaker.
fn shared(name: &'static str, threads: usize, work: impl Fn(u64) + Sync + 'static) -> Case {
    let run = move |times: u64| {
        thread::scope(|scope| {
            (1..threads).for_each(|_| drop(scope.spawn(|| work(times))));
            work(times);
        });
    };
    Case { name, run: Box::new(run) }
}

fn work() -> Result<u32, ()> {
    black_box(Ok(7))
}

#[inline(never)]
fn guarded(breaker: &Breaker, times: u64) {
    for _ in 0..times {
        let permit = black_box(breaker).permit().unwrap();
        permit.record(if work().is_ok() {
            BreakerVerdict::Success
        } else {
            BreakerVerdict::Failure
        });
    }
}

/// The fleet's task runs on a thread of its own, for as long as the case exists.
fn in_a_fleet() -> Row {
    let [member, alone] = [(); 2].map(|()| Breaker::builder().name("api").build().unwrap());
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_time()
        .build()
        .unwrap();
    runtime.block_on(async {
        let fleet = Fleet::builder().store(MemoryStore::new()).build().unwrap();
        fleet.join(&member).unwrap();
        assert!(fleet.sync().await);
    });
    let ours = shared("in a fleet", 1, move |times| {
        let _running = &runtime;
        guarded(&member, times);
    });
    Row {
        name: "closed breaker in a fleet",
        target: Some(1.1),
        baseline: None,
        ours,
        rivals: vec![shared("alone", 1, move |times| guarded(&alone, times))],
    }
}

fn closed(name: &'static str, threads: usize) -> Row {
    let breaker = Breaker::new();
    let ours = shared("ours", threads, move |times| guarded(&breaker, times));
    let breaker = recloser::Recloser::default();
    let recloser = shared("recloser", threads, move |times| {
        (0..times).for_each(|_| assert!(black_box(&breaker).call(work).is_ok()));
    });
    let policy = failure_policy::consecutive_failures(5, backoff::constant(HOUR));
    let breaker = failsafe::Config::new().failure_policy(policy).build();
    let failsafe = shared("failsafe", threads, move |times| {
        (0..times).for_each(|_| assert!(black_box(&breaker).call(work).is_ok()));
    });
    let service = CircuitBreakerLayer::builder()
        .build()
        .unwrap()
        .layer(service_fn(move |()| async move { work() }));
    let resilience = shared("tower-resilience", threads, move |times| {
        let mut service = service.clone();
        runtime().block_on(async {
            for _ in 0..times {
                assert!(service.ready().await.unwrap().call(()).await.is_ok());
            }
        });
    });
    Row {
        name,
        target: Some(0.5),
        baseline: None,
        ours,
        rivals: vec![recloser, failsafe, resilience],
    }
}

fn refusal() -> Row {
    let failing = service_fn(async |_: Request| Err::<Response, _>(std::io::Error::other("down")));
    let breaker = Breaker::new();
    breaker.open_for(HOUR / 4);
    let ours = (FaultLayer::new(), BreakerLayer::new(breaker)).layer(failing);

    let layer = CircuitBreakerLayer::builder().consecutive_failures(1).wait_duration_in_open(HOUR);
    let mut theirs = layer.build().unwrap().layer(failing);
    runtime().block_on(async {
        drop(theirs.ready().await.unwrap().call(Request::new(Body::empty())).await)
    });
    assert!(theirs.is_open());
    let theirs = service_fn(move |request: Request| {
        let (uri, call) = (request.uri().clone(), theirs.clone().oneshot(request));
        async move { Ok::<_, Infallible>(call.await.unwrap_or_else(|_| unavailable(uri.path()))) }
    });
    Row {
        name: "refusing a call when open",
        target: Some(0.5),
        baseline: None,
        ours: calls("ours", 503, ours),
        rivals: vec![calls("tower-resilience and a hand-written 503", 503, theirs)],
    }
}

fn unavailable(path: &str) -> Response {
    let trace = Trace::now();
    let headers = [
        (header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json")),
        (header::RETRY_AFTER, HeaderValue::from_static("30")),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (HeaderName::from_static("x-trace-id"), trace.request_id.parse().unwrap()),
    ];
    let problem = json!({
        "type": "about:blank", "title": "Service Unavailable", "status": 503,
        "detail": "circuit breaker open", "instance": path, "kind": "circuit_open", "trace": trace,
    });
    (StatusCode::SERVICE_UNAVAILABLE, headers, Json(problem)).into_response()
}
