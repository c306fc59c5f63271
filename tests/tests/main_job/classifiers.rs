//! Errors that are not a transport's, and the user's own classifiers.

use std::{error::Error, io, time::Duration};

use anyhow::Context;
use axum::{Router, body::Body, extract::Request, response::Response, routing::get as on_get};
use http::StatusCode;
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_faultline::{BoxError, Failover, Fault, FaultLayer, HandlerResult, Kind, UpstreamLayer};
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

#[tokio::test]
async fn a_handler_result_takes_any_error_and_the_classifiers_see_it() {
    async fn handler(request: Request) -> HandlerResult {
        match request.uri().path() {
            "/number" => _ = "ten".parse::<u8>()?,
            "/anyhow-number" => _ = "ten".parse::<u8>().map_err(anyhow::Error::from)?,
            "/float" => _ = "price".parse::<f32>()?,
            "/text" => Err("the price list is gone")?,
            "/refused" => refused().await?,
            "/anyhow-refused" => refused().await.map_err(anyhow::Error::from)?,
            "/kind" => Err(Kind::Overloaded)?,
            _ => Err(Fault::gone())?,
        }
        Ok(())
    }
    let errors = FaultLayer::builder()
        .classifier(|error| error.is::<std::num::ParseIntError>().then(Fault::bad_request));
    let url = serve(Router::new().fallback(handler).layer(errors.build())).await;
    for (paths, status, kind) in [
        (&["number", "anyhow-number"][..], 400, "bad_request"),
        (&["float", "text"], 500, "internal_error"),
        (&["refused", "anyhow-refused"], 502, "connection_refused"),
        (&["kind"], 503, "overloaded"),
        (&["fault"], 410, "gone"),
    ] {
        for path in paths {
            let reply = get(format!("{url}/{path}")).await;
            assert_problem(&reply, status, kind, path);
            assert!(!reply.text().contains("price"), "{}", reply.text());
        }
    }
}

#[test]
fn a_fault_as_a_context_wins_and_keeps_what_is_beneath_it_as_its_cause() {
    let chosen = || Fault::not_found().with_message("no user hunter2");
    let report = || missing_file().context(chosen()).context("loading").unwrap_err();
    for fault in [Fault::from(report()), Fault::from_error(report())] {
        assert_eq!((fault.status().as_u16(), fault.message()), (404, Some("no user hunter2")));
        let cause = fault.redacted_cause().unwrap();
        assert!(cause.starts_with("loading: not_found: No such file"), "{cause}");
    }
    let outer = Err::<(), _>(Fault::gone()).context(chosen()).unwrap_err();
    assert_eq!(Fault::from(outer).status(), 404);
    assert_eq!(Fault::from(None::<()>.context(chosen()).unwrap_err()).status(), 404);
    assert_eq!(Fault::from_error(anyhow::Error::from(chosen())).status(), 404);
    // Text that only quotes a fault is not that fault.
    assert_eq!(Fault::from(anyhow::anyhow!("{}", chosen())).status(), 500);
}

#[test]
fn the_cause_of_an_anyhow_error_keeps_its_type() {
    let fault = Fault::from(anyhow::Error::from(missing_file().unwrap_err()));
    assert!(fault.source().unwrap().is::<io::Error>());
}

#[test]
fn an_error_that_only_quotes_a_rejection_is_internal() {
    for text in [
        "Expected request with `Content-Type: application/json`",
        "Invalid URL: postgres://db.internal",
        "Failed to deserialize query string: page: invalid digit found in string",
        "Header of type `authorization` was missing",
    ] {
        let wrapped = Fault::from(missing_file().context(text).unwrap_err());
        for fault in [Fault::from_error(text), io::Error::other(text).into(), wrapped] {
            assert_eq!(fault.kind(), Kind::InternalError, "{text}");
        }
    }
}

#[test]
fn an_error_that_only_starts_like_a_rejection_is_internal() {
    #[derive(Debug)]
    struct Own(usize);
    const TEXTS: [&str; 4] = [
        "Request payload is too large for bucket prod-7",
        "Failed to buffer the request body to /var/spool/x",
        "Request method must be `GET` at db.internal",
        "Header of type `x` from db.internal:5432 `y` was missing",
    ];
    impl std::fmt::Display for Own {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str(TEXTS[self.0])
        }
    }
    impl Error for Own {}
    for (at, text) in TEXTS.iter().enumerate() {
        assert_eq!(Fault::from_error(Own(at)).kind(), Kind::InternalError, "{text}");
    }
}

#[tokio::test]
async fn a_dependency_that_refuses_our_credentials_is_a_bad_gateway() {
    let status = async |request: Request| request.uri().path()[1..].parse::<StatusCode>().unwrap();
    let url = serve(Router::new().fallback(status)).await;
    let tls = crate::upstreams::client_tls();
    let client =
        reqwest::Client::builder().no_proxy().tls_backend_preconfigured(tls).build().unwrap();
    for (theirs, ours) in [(401, 502), (403, 502), (407, 502), (404, 404), (429, 429), (503, 503)] {
        let reply = client.get(format!("{url}/{theirs}")).send().await.unwrap();
        let fault = Fault::from(reply.error_for_status().unwrap_err());
        assert_eq!((fault.status().as_u16(), fault.kind()), (ours, Kind::UpstreamError));
        assert_eq!(fault.upstream_status().unwrap(), theirs);
    }
}

#[test]
fn a_kind_that_only_named_the_status_follows_it() {
    for (fault, status, kind) in [
        (Fault::validation_error(), 400, "bad_request"),
        (Fault::method_not_allowed(), 404, "not_found"),
        (Fault::internal_server_error(), 503, "service_unavailable"),
        (Fault::not_found().with_status(StatusCode::INTERNAL_SERVER_ERROR), 410, "gone"),
        (Fault::not_found(), 200, "internal_error"),
        (Fault::no_route(), 400, "no_route"),
        (Fault::new(Kind::Timeout), 503, "timeout"),
        (Fault::from_error("a bug"), 503, "internal_error"),
    ] {
        assert_eq!(fault.with_status(status.try_into().unwrap()).kind().as_str(), kind);
    }
}
