//! `log_limit`.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use axum::{Router, body::Body, extract::Path, routing::get};
use http::Request;
use tower::ServiceExt;
use tower_faultline::{Fault, FaultLayer, Format, Kind};
use tower_faultline_tests::Log;

fn app() -> Router {
    let down = async |Path(name): Path<String>| Fault::new(Kind::Timeout).with_upstream(name);
    let nested = get(down).layer(FaultLayer::builder().format(Format::Flat).build());
    Router::new().route("/down/{name}", nested).route("/", get("fine"))
}

async fn call(app: &Router, path: &str, times: usize) {
    for _ in 0..times {
        app.clone().oneshot(Request::get(path).body(Body::empty()).unwrap()).await.unwrap();
    }
}

fn left_out(log: &Log) -> Vec<String> {
    let reports = log.events().into_iter().filter(|event| event["message"] == "log limit reached");
    reports
        .map(|event| format!("{} {} {}", event["kind"], event["upstream"], event["left_out"]))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn each_kind_and_upstream_gets_its_events_and_the_next_request_reports_the_rest() {
    let (log, seen) = (Log::capture(), Arc::new(AtomicUsize::new(0)));
    let counter = seen.clone();
    let layer = FaultLayer::builder().log_limit(3).on_fault(move |_, _| {
        counter.fetch_add(1, SeqCst);
        None
    });
    let app = app().layer(layer.build());
    call(&app, "/down/a", 10).await;
    call(&app, "/down/b", 2).await;
    call(&app, "/nowhere", 4).await;
    assert_eq!((log.faults().len(), seen.load(SeqCst), left_out(&log).len()), (8, 16, 0));

    tokio::time::advance(Duration::from_secs(1)).await;
    call(&app, "/", 2).await;
    assert_eq!(left_out(&log), [r#""timeout" "a" 7"#, r#""no_route" null 1"#]);
    call(&app, "/down/a", 4).await;
    assert_eq!(log.faults().len(), 11);
    drop(app);
    assert_eq!(left_out(&log)[2..], [r#""timeout" "a" 1"#]);
}

#[tokio::test(start_paused = true)]
async fn endless_upstream_names_share_one_allowance() {
    let (log, app) = (Log::capture(), app().layer(FaultLayer::builder().log_limit(1).build()));
    for name in 0..300 {
        call(&app, &format!("/down/{name}"), 1).await;
    }
    drop(app);
    assert_eq!((log.faults().len(), left_out(&log)), (257, vec![r#""other" null 43"#.to_owned()]));
}
