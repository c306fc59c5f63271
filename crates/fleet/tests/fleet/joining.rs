//! Which breakers take part, and for how long.

use std::convert::Infallible;

use http::{Request, Response};
use tokio::runtime::{Builder, Handle};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline::{
    BoxBody, Breaker, BreakerLayer,
    BreakerState::*,
    Endpoints, KeyedBreakers, UpstreamLayer,
    fleet::{Fleet, MemoryStore},
};

use crate::support::*;

fn fleet(store: &MemoryStore) -> Fleet {
    Fleet::builder().store(store.clone()).build().unwrap()
}

async fn joined(store: &MemoryStore, urls: &[&str]) -> UpstreamLayer {
    let endpoints = Endpoints::new(urls).unwrap();
    let layer = UpstreamLayer::builder("api").endpoints(endpoints).breaker(Breaker::new()).build();
    let fleet = fleet(store);
    fleet.join(&layer).unwrap();
    assert!(fleet.sync().await);
    layer
}

/// The statuses of `calls` calls. An endpoint with "dead" in its URL answers 500.
async fn statuses(layer: &UpstreamLayer, calls: usize) -> Vec<u16> {
    let service = layer.layer(service_fn(async |request: Request<BoxBody>| {
        let status = if request.uri().to_string().contains("dead") { 500 } else { 200 };
        Ok::<_, Infallible>(Response::builder().status(status).body(BoxBody::default()).unwrap())
    }));
    let mut statuses = Vec::new();
    for _ in 0..calls {
        let response = service.clone().oneshot(Request::default()).await.unwrap();
        statuses.push(response.status().as_u16());
    }
    statuses
}

async fn trip_two(store: &MemoryStore, urls: &[&str]) {
    for _ in 0..2 {
        assert!(statuses(&joined(store, urls).await, 5 * urls.len()).await.contains(&500));
    }
    pass(1.0).await;
}

#[tokio::test(start_paused = true)]
async fn a_new_replica_never_calls_an_endpoint_that_the_fleet_has_open() {
    for urls in [["http://dead", "http://well"], ["http://host/dead", "http://host/well"]] {
        let store = MemoryStore::new();
        trip_two(&store, &urls).await;
        assert_eq!(statuses(&joined(&store, &urls).await, 4).await, [200; 4]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_follows_its_endpoint_through_replace() {
    let store = MemoryStore::new();
    let layer = joined(&store, &["http://well"]).await;
    trip_two(&store, &["http://dead"]).await;
    for (urls, status) in [
        (&["http://well"][..], 200),
        (&["http://dead"], 503),
        (&["http://well"], 200),
        (&["http://well", "http://dead"], 200),
        (&["http://dead"], 503),
        (&["http://dead", "http://other"], 200),
    ] {
        layer.endpoints().unwrap().replace(urls).unwrap();
        pass(0.3).await;
        assert_eq!(statuses(&layer, 4).await, [status; 4], "{urls:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn forcing_takes_an_upstream_or_one_endpoint() {
    let store = MemoryStore::new();
    let (layer, operator) = (joined(&store, &["http://dead", "http://well"]).await, fleet(&store));
    operator.force_open("api/dead:80").await.unwrap();
    pass(0.3).await;
    assert_eq!(statuses(&layer, 4).await, [200; 4]);
    operator.force_open("api").await.unwrap();
    pass(0.3).await;
    assert_eq!(statuses(&layer, 4).await, [503; 4]);
    operator.force_closed("api").await.unwrap();
    pass(0.3).await;
    assert_eq!(statuses(&layer, 40).await.iter().filter(|status| **status == 500).count(), 20);
}

#[tokio::test(start_paused = true)]
async fn a_breaker_that_cannot_be_shared_is_refused_with_the_reason() {
    let fleet = fleet(&MemoryStore::new());
    let named = Breaker::builder().name("a").build().unwrap();
    let keyed = KeyedBreakers::<u8>::new(named.clone());
    let layer = || UpstreamLayer::builder("b");
    fleet.join(&named).unwrap();
    for (result, reason) in [
        (fleet.join(&Breaker::new()), "`name`"),
        (fleet.join(&keyed.get(&0)), "keyed"),
        (fleet.join(&layer().build()), "no breaker"),
        (fleet.join(&layer().breaker(BreakerLayer::keyed(keyed, |_| 0)).build()), "stay local"),
        (fleet.join(&layer().breaker(named).build()), "a breaker each"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_task_runs_only_while_something_is_or_could_be_joined() {
    let (store, tasks) = (MemoryStore::new(), || Handle::current().metrics().num_alive_tasks());
    let fleet = fleet(&store);
    fleet.force_open("api").await.unwrap();
    assert_eq!(tasks(), 0);
    let [old, new] = [(); 2].map(|()| Breaker::builder().name("api").build().unwrap());
    for (breaker, states) in [(&old, [ForcedOpen, Closed]), (&new, [Closed, ForcedOpen])] {
        fleet.join(breaker).unwrap();
        assert!(fleet.sync().await);
        assert_eq!(([old.state(), new.state()], tasks()), (states, 1));
    }
    fleet.leave("api");
    drop(fleet);
    pass(0.3).await;
    assert_eq!((new.state(), tasks()), (Closed, 0));
}

#[test]
fn joining_needs_a_runtime_and_its_end_frees_the_breaker() {
    let fleet = fleet(&MemoryStore::new());
    let breaker = Breaker::builder().name("api").build().unwrap();
    assert!(fleet.join(&breaker).unwrap_err().to_string().contains("Tokio runtime"));
    for _ in 0..2 {
        Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
            fleet.force_open("api").await.unwrap();
            fleet.join(&breaker).unwrap();
            assert!(fleet.sync().await);
            assert_eq!(breaker.state(), ForcedOpen);
        });
        assert_eq!(breaker.state(), Closed);
    }
}

#[test]
fn a_bad_setting_is_named_and_the_password_is_never_shown() {
    let good = || Fleet::builder().redis("redis://user:hunter2@127.0.0.1:6379/1");
    assert!(!format!("{:?} {:?}", good(), good().build().unwrap()).contains("hunter2"));
    for (builder, setting) in [
        (Fleet::builder(), "redis"),
        (good().redis("http://:hunter2@127.0.0.1"), "redis"),
        (good().redis("redis://:hunter2/@127.0.0.1"), "redis"),
        (good().redis("redis://127.0.0.1?protocol=hunter2"), "redis"),
        (good().redis("rediss://:hunter2@127.0.0.1/#insecure"), "redis"),
        (good().quorum(0), "quorum"),
        (good().quorum(101), "quorum"),
        (good().prefix(""), "prefix"),
        (good().prefix("{a}"), "prefix"),
    ] {
        let error = builder.build().unwrap_err();
        assert_eq!(error.setting(), setting);
        assert!(!format!("{error:?}").contains("hunter2"), "{error}");
    }
}
