//! tower_governor, whose errors are text with no content type.

use axum::{Router, routing::get};
use tower_faultline::FaultLayer;
use tower_governor::{
    GovernorLayer, governor::GovernorConfigBuilder, key_extractor::GlobalKeyExtractor,
};

use crate::support::serve;

fn routes() -> Router {
    Router::new().route("/", get("hello"))
}

#[tokio::test]
async fn a_refusal_is_a_problem_that_keeps_its_text_and_its_wait() {
    let mut hourly = GovernorConfigBuilder::default().key_extractor(GlobalKeyExtractor);
    let limited =
        routes().layer(GovernorLayer::new(hourly.per_second(3600).burst_size(1).finish().unwrap()));
    let (bare, layered) =
        (serve(limited.clone()).await, serve(limited.layer(FaultLayer::new())).await);
    assert_eq!(layered.ask("GET /", "").await.text, "hello");

    let own = bare.ask("GET /", "").await;
    assert_eq!((own.status, own.headers.get("content-type")), (429, None));
    let reply = layered.ask("GET /", "").await;
    assert_eq!((reply.status, &reply.json()["kind"]), (429, &"too_many_requests".into()));
    let wait = reply.headers["retry-after"].to_str().unwrap();
    assert_eq!(reply.json()["detail"], format!("Too Many Requests! Wait for {wait}s"));
}

#[tokio::test]
async fn the_text_of_its_500_is_private() {
    // This server records no peer address, which the default key is.
    let limited =
        routes().layer(GovernorLayer::new(GovernorConfigBuilder::default().finish().unwrap()));
    let own = serve(limited.clone()).await.ask("GET /", "").await;
    assert!(own.status == 500 && own.text.contains("Key"), "{own:?}");
    let reply = serve(limited.layer(FaultLayer::new())).await.ask("GET /", "").await;
    assert_eq!((reply.status, &reply.json()["detail"]), (500, &"internal error".into()));
}
