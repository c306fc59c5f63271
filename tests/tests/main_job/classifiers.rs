//! Errors that are not a transport's, and the user's own classifiers.

use std::{error::Error, io, time::Duration};

use anyhow::Context;
use axum::{Router, body::Body, extract::Request, response::Response, routing::get as on_get};
use http::StatusCode;
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_faultline::{BoxError, Failover, Fault, FaultLayer, Kind, UpstreamLayer};
use tower_faultline_tests::{Log, Reply, client, dead_port, get, serve};

use crate::support::{assert_problem, gateway, upstream_at};

#[test]
fn a_fault_is_an_error_that_is_one_pointer_wide() {
    fn is_error<E: Error + Send + Sync + 'static>() {}
    is_error::<Fault>();
    assert_eq!(size_of::<Fault>(), size_of::<usize>());
    assert_eq!(size_of::<Result<(), Fault>>(), size_of::<usize>());
}

async fn refused() -> Result<(), hyper_util::client::legacy::Error> {
    client().get(dead_port().parse().unwrap()).await.map(drop)
}

fn missing_file() -> io::Result<String> {
    std::fs::read_to_string("no/such/price-list.txt")
}

#[tokio::test]
async fn the_question_mark_finds_the_cause_through_any_wrapper() {
    let handler = async |request: Request| {
        match request.uri().path() {
            "/file" => drop(missing_file()?),
            "/boxed" => refused().await.map_err(BoxError::from)?,
            "/anyhow" => refused().await.map_err(anyhow::Error::from)?,
            "/context" => refused().await.context("loading prices")?,
            "/in-io" => refused().await.map_err(io::Error::other)?,
            "/anyhow-file" => drop(missing_file().context("loading prices")?),
            "/anyhow-text" => Err(anyhow::anyhow!("connection refused"))?,
            "/anyhow-fault" => Err(Fault::gone()).context("loading prices")?,
            _ => drop("ten".parse::<u8>().map_err(Fault::from_error)?),
        }
        Ok::<_, Fault>(())
    };
    let url = serve(Router::new().fallback(handler).layer(FaultLayer::new())).await;
    for (paths, status, kind) in [
        (&["file", "anyhow-file", "anyhow-text", "other"][..], 500, "internal_error"),
        (&["boxed", "anyhow", "context", "in-io"], 502, "connection_refused"),
        (&["anyhow-fault"], 410, "gone"),
    ] {
        for path in paths {
            let reply = get(format!("{url}/{path}")).await;
            assert_problem(&reply, status, kind, path);
            assert!(!reply.text().contains("price"), "{}", reply.text());
        }
    }
}

#[tokio::test]
async fn a_missing_local_file_is_internal_error_even_inside_an_upstream_layer() {
    let inner = service_fn(async |_: Request| missing_file().map(Response::<String>::new));
    let app = (FaultLayer::new(), UpstreamLayer::new("billing")).layer(inner);
    let Ok(response) = app.oneshot(Request::default()).await;
    assert_problem(&Reply::read(response).await, 500, "internal_error", ());
}

#[tokio::test(start_paused = true)]
async fn towers_timeout_is_a_timeout_and_its_load_shed_is_overloaded() {
    let guards = ServiceBuilder::new()
        .layer(FaultLayer::new())
        .load_shed()
        .concurrency_limit(1)
        .timeout(Duration::from_secs(30));
    let app = guards.service(Router::new().fallback(std::future::pending::<()>));
    let call = async || {
        let Ok(response) = app.clone().oneshot(Request::new(Body::empty())).await;
        Reply::read(response).await
    };
    let (first, second) = futures_util::future::join(call(), call()).await;
    assert_problem(&first, 504, "timeout", ());
    assert_problem(&second, 503, "overloaded", ());
    assert_eq!(second.json()["detail"], "service overloaded");
}

/// Keeps the built-in kind, so only the status and the header show that it ran.
fn restarting(error: &(dyn Error + 'static)) -> Option<Fault> {
    (error.downcast_ref::<io::Error>()?.kind() == io::ErrorKind::ConnectionRefused).then(|| {
        Fault::new(Kind::ConnectionRefused)
            .with_status(StatusCode::SERVICE_UNAVAILABLE)
            .with_retry_after(Duration::from_secs(3))
    })
}

#[tokio::test]
async fn a_users_classifier_runs_before_ours_wherever_the_error_was_met() {
    let handler = on_get(async || Ok::<_, Fault>(refused().await?));
    let errors = FaultLayer::builder().classifier(|_| None).classifier(restarting).build();
    let upstream = UpstreamLayer::builder("billing").classifier(restarting).build();
    let plain_client = upstream_at(&dead_port()).build().layer(client());
    let app = Router::new()
        .route("/handler", handler.clone().layer(errors.clone()))
        .route("/proxy-handler", handler.layer(upstream))
        .route_service("/outer", errors.layer(plain_client))
        .layer(FaultLayer::new());
    let url = serve(app).await;
    let direct = gateway(upstream_at(&dead_port()).classifier(restarting), client()).await;
    for url in
        ["handler", "outer", "proxy-handler"].map(|p| format!("{url}/{p}")).iter().chain([&direct])
    {
        let reply = get(url).await;
        assert_problem(&reply, 503, "connection_refused", url);
        assert_eq!(reply.header("retry-after"), Some("3"), "{url}");
    }
}

#[tokio::test]
async fn a_classifier_may_decline_and_one_that_panics_gives_internal_error() {
    let url = gateway(upstream_at(&dead_port()).classifier(|_| None), client()).await;
    assert_problem(&get(url).await, 502, "connection_refused", ());
    let url = gateway(upstream_at(&dead_port()).classifier(|_| panic!("oops")), client()).await;
    assert_problem(&get(url).await, 500, "internal_error", ());
}

#[tokio::test]
async fn a_classifier_leaves_a_fault_that_the_application_chose() {
    let app =
        Router::new().fallback(async || Fault::gone().with_cause(refused().await.unwrap_err()));
    let url = serve(app.layer(FaultLayer::builder().classifier(restarting).build())).await;
    assert_problem(&get(url).await, 410, "gone", ());
}

#[tokio::test]
async fn a_hook_that_replaces_a_fault_keeps_the_earlier_failures_in_the_log() {
    let log = Log::capture();
    let dead = || upstream_at(&dead_port()).build().layer(client());
    let list = Failover::builder().upstream(dead()).upstream(dead()).build();
    let errors = FaultLayer::builder().on_fault(|_, _| Some(Fault::service_unavailable())).build();
    let url = serve(Router::new().fallback_service(list).layer(errors)).await;
    assert_problem(&get(url).await, 503, "service_unavailable", ());
    let earlier = log.faults()[0]["earlier_failures"].to_string();
    assert!(earlier.contains("connection_refused"), "{}", log.text());
}
