//! What `FaultLayer` rewrites and what it leaves, wherever it is put.

use std::{
    future::{Ready, ready},
    task::{Context, Poll},
    time::Duration,
};

use axum::{
    Json, Router,
    body::Body,
    extract::Request,
    response::{Html, IntoResponse, Response},
    routing::{MethodRouter, get as on_get},
};
use bytes::Bytes;
use futures_util::stream;
use http::{Method, StatusCode};
use hyper::body::Incoming;
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    server::conn::auto,
    service::TowerToHyperService,
};
use serde_json::json;
use tower::{Layer, Service, service_fn};
use tower_faultline::{BoxBody, BoxError, Fault, FaultLayer, Verbatim};
use tower_faultline_tests::{
    Log, Reply, client, dead_port, get, raw_upstream, serve, serve_service,
};
use tower_http::{limit::RequestBodyLimitLayer, timeout::TimeoutLayer};

use crate::support::{
    ask, assert_problem, both_versions, get_with, positions, post_json, upstream_at,
};

fn handler() -> MethodRouter {
    on_get(async |request: Request| {
        let teapot = StatusCode::IM_A_TEAPOT;
        match request.uri().path().rsplit('/').next().unwrap() {
            "fault" => Fault::conflict().with_message("taken").into_response(),
            "restated" => (StatusCode::GONE, Fault::conflict()).into_response(),
            "panic" => panic!("the ledger is off"),
            "bare-404" => StatusCode::NOT_FOUND.into_response(),
            "text-403" => (StatusCode::FORBIDDEN, "members only").into_response(),
            "bare-503" => StatusCode::SERVICE_UNAVAILABLE.into_response(),
            "text-500" => (StatusCode::INTERNAL_SERVER_ERROR, "the ledger is off").into_response(),
            "json" => (teapot, Json(json!({"message": "brewing"}))).into_response(),
            "html" => (StatusCode::BAD_GATEWAY, Html("<p>brewing")).into_response(),
            "verbatim" => (teapot, Verbatim, "brewing").into_response(),
            "grpc" => (teapot, [("content-type", "application/grpc")], "brewing").into_response(),
            _ => "brewing".into_response(),
        }
    })
}

async fn everywhere(layer: FaultLayer) -> Vec<(&'static str, String)> {
    let one_route = Router::new().route("/{case}", handler().layer(layer.clone()));
    let mut all = positions(Router::new().route("/{case}", handler()), layer).await.to_vec();
    all.push(("one route", serve(one_route).await));
    all
}

const RENDERED: [(&str, u16, &str, Option<&str>); 7] = [
    ("fault", 409, "conflict", Some("taken")),
    ("restated", 410, "gone", None),
    ("panic", 500, "internal_error", Some("internal error")),
    ("bare-404", 404, "not_found", None),
    ("text-403", 403, "forbidden", Some("members only")),
    ("bare-503", 503, "service_unavailable", None),
    ("text-500", 500, "internal_error", Some("internal error")),
];

#[tokio::test]
async fn faults_panics_and_bare_errors_are_rendered_and_logged_once() {
    for (position, url) in everywhere(FaultLayer::new()).await {
        for client in both_versions() {
            for (path, status, kind, message) in RENDERED {
                let log = Log::capture();
                let reply = ask(&client, Method::GET, format!("{url}/{path}"), &[]).await;
                assert_problem(&reply, status, kind, (position, path));
                assert_eq!(reply.json()["detail"].as_str(), message);
                assert_eq!(reply.header("cache-control"), Some("no-store"));
                let [event] = &log.faults()[..] else { panic!("{position}: {}", log.text()) };
                assert_eq!(event["trace_id"], reply.header("x-trace-id").unwrap());
                assert_eq!(event["error.type"], kind);
                assert_eq!(log.text().contains("the ledger is off"), status == 500);
            }
        }
    }
}

#[tokio::test]
async fn the_applications_own_bodies_are_left_alone_unless_all_are_rewritten() {
    for all in [false, true] {
        for (position, url) in everywhere(FaultLayer::builder().rewrite_all(all).build()).await {
            for path in ["json", "html", "verbatim", "grpc", "fine"] {
                let reply = get(format!("{url}/{path}")).await;
                match (all, path) {
                    (true, "json") => {
                        assert_problem(&reply, 418, "im_a_teapot", position);
                        assert_eq!(reply.json()["detail"], "brewing");
                    }
                    (true, "html") => {
                        assert_problem(&reply, 502, "bad_gateway", position);
                        assert!(!reply.text().contains("brewing"));
                    }
                    _ => {
                        assert!(reply.text().contains("brewing"), "{position} {path}");
                        assert_eq!(reply.header("x-trace-id"), None, "{position} {path}");
                    }
                }
            }
        }
    }
}

#[tokio::test]
async fn a_wrong_method_keeps_allow() {
    for (position, url) in everywhere(FaultLayer::new()).await {
        let reply = post_json(format!("{url}/fine"), "").await;
        assert_problem(&reply, 405, "method_not_allowed", position);
        assert_eq!(reply.header("allow"), Some("GET,HEAD"), "{position}");
    }
}

#[tokio::test]
async fn a_reply_to_head_has_the_head_of_get_and_no_body() {
    for (position, url) in everywhere(FaultLayer::new()).await {
        for client in both_versions() {
            for path in ["fault", "panic", "bare-404", "text-500", "json", "no/route"] {
                let full = ask(&client, Method::GET, format!("{url}/{path}"), &[]).await;
                let head = ask(&client, Method::HEAD, format!("{url}/{path}"), &[]).await;
                assert!(head.body.is_empty() && !head.aborted, "{position} {path}");
                assert_eq!(head.status, full.status);
                assert_eq!(head.header("content-type"), full.header("content-type"));
                if !full.body.is_empty() {
                    let length = head.header("content-length");
                    assert_eq!(length, full.header("content-length"), "{position} {path}");
                }
            }
        }
    }
}

#[tokio::test]
async fn an_unmatched_route_is_no_route_and_a_handlers_404_is_not_found() {
    let routes = || Router::new().route("/at/{case}", handler());
    let app = routes()
        .nest("/nest", routes())
        .nest_service("/service", routes())
        .nest("/marked", routes().fallback(async || Fault::no_route()));
    for (position, url) in positions(app, FaultLayer::new()).await {
        for prefix in ["", "/nest", "/service", "/marked"] {
            for (path, kind) in [("/nowhere", "no_route"), ("/at/bare-404", "not_found")] {
                let reply = get(format!("{url}{prefix}{path}?page=2")).await;
                assert_problem(&reply, 404, kind, (position, prefix));
                assert_eq!(reply.json()["instance"], format!("{prefix}{path}"));
            }
        }
    }
}

#[tokio::test]
async fn a_layer_on_a_nested_router_shows_the_path_that_the_client_asked_for() {
    let inner = Router::new().route("/{case}", handler()).layer(FaultLayer::new());
    let url = serve(Router::new().nest("/v1", inner)).await;
    assert_eq!(get(format!("{url}/v1/fault")).await.json()["instance"], "/v1/fault");
}

#[tokio::test]
async fn tower_https_bare_errors_are_rendered() {
    let timeout =
        TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_millis(1));
    let app = Router::new().fallback(std::future::pending::<()>);
    let app = app.layer(timeout).layer(RequestBodyLimitLayer::new(4));
    for (position, url) in positions(app, FaultLayer::new()).await {
        assert_problem(&get(&url).await, 408, "request_timeout", position);
        let reply = post_json(url, "too long").await;
        assert_problem(&reply, 413, "content_too_large", position);
        assert_eq!(reply.json()["title"], "Content Too Large");
    }
}

#[tokio::test]
async fn the_header_limit_counts_names_plus_values_and_is_off_by_default() {
    for (position, url) in
        everywhere(FaultLayer::builder().max_request_headers_bytes(100).build()).await
    {
        let room = 100 - "hosta".len() - "x-pad".len();
        let padded = async |size| {
            get_with(format!("{url}/fine"), &[("host", "a"), ("x-pad", &"x".repeat(size))]).await
        };
        assert_eq!(padded(room).await.status, 200, "{position}");
        assert_problem(&padded(room + 1).await, 431, "request_headers_too_large", position);
    }
    for (_, url) in everywhere(FaultLayer::new()).await {
        let reply = get_with(format!("{url}/fine"), &[("x-pad", &"x".repeat(100_000))]).await;
        assert_eq!(reply.status, 200);
    }
}

/// Fails or panics at the step that it names.
#[derive(Clone)]
struct Breaks(&'static str);

impl Service<Request> for Breaks {
    type Response = Response;
    type Error = BoxError;
    type Future = futures_util::future::BoxFuture<'static, Result<Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        assert_ne!(self.0, "panic in poll_ready");
        Poll::Ready(if self.0 == "error in poll_ready" { Err(self.0.into()) } else { Ok(()) })
    }

    fn call(&mut self, _: Request) -> Self::Future {
        let step = self.0;
        assert!(!step.ends_with("poll_ready"), "called without being ready");
        assert_ne!(step, "panic in call");
        Box::pin(async move {
            assert_ne!(step, "panic in the future");
            if step == "error in the future" {
                return Err(step.into());
            }
            let frame = move |_: &mut Context<'_>| -> Poll<Option<Result<Bytes, BoxError>>> {
                panic!("{step}")
            };
            Ok(Response::new(Body::from_stream(stream::poll_fn(frame))))
        })
    }
}

#[tokio::test]
async fn an_error_or_a_panic_at_any_step_is_internal_error() {
    for step in [
        "error in poll_ready",
        "panic in poll_ready",
        "panic in call",
        "panic in the future",
        "error in the future",
    ] {
        let url = serve_service(FaultLayer::new().layer(Breaks(step))).await;
        for client in both_versions() {
            for _ in 0..2 {
                let log = Log::capture();
                let reply = ask(&client, Method::GET, url.clone(), &[]).await;
                assert_problem(&reply, 500, "internal_error", step);
                assert!(!reply.text().contains(step) && log.text().contains(step), "{step}");
            }
        }
    }
}

#[tokio::test]
async fn a_panic_in_the_body_aborts_it_and_is_logged_once() {
    let layers = (FaultLayer::new(), FaultLayer::new());
    let url = serve_service(layers.layer(Breaks("panic in the body"))).await;
    for client in both_versions() {
        let log = Log::capture();
        if let Ok(response) = client.get(url.parse().unwrap()).await {
            assert!(Reply::read(response).await.aborted);
        }
        let [event] = &log.faults()[..] else { panic!("{}", log.text()) };
        assert_eq!(event["exception.message"], "panic: panic in the body");
    }
}

#[tokio::test]
async fn a_plain_hyper_service_needs_no_axum() {
    fn answer(
        request: http::Request<Incoming>,
    ) -> Ready<Result<http::Response<BoxBody>, BoxError>> {
        let status = |status: u16| Ok(http::Response::builder().status(status).body("".into())?);
        ready(match request.uri().path() {
            "/error" => Err("the ledger is off".into()),
            "/fault" => Err(Fault::gone().into()),
            "/panic" => panic!("the ledger is off"),
            _ => status(404),
        })
    }
    let url = raw_upstream(async |socket| {
        let service = TowerToHyperService::new(FaultLayer::new().layer(service_fn(answer)));
        let builder = auto::Builder::new(TokioExecutor::new());
        let _ = builder.serve_connection(TokioIo::new(socket), service).await;
    })
    .await;
    let outbound = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
    let layers = (FaultLayer::new(), upstream_at(&dead_port()).build());
    let proxy = TowerToHyperService::new(layers.layer(outbound.build_http::<Incoming>()));
    let proxy = raw_upstream(move |socket| {
        let connection = hyper::server::conn::http1::Builder::new()
            .serve_connection(TokioIo::new(socket), proxy.clone());
        async { drop(connection.await) }
    })
    .await;

    let reply = ask(&client(), Method::GET, proxy, &[]).await;
    assert_problem(&reply, 502, "connection_refused", ());
    for client in both_versions() {
        for (path, status, kind) in [
            ("error", 500, "internal_error"),
            ("panic", 500, "internal_error"),
            ("fault", 410, "gone"),
            ("bare", 404, "not_found"),
        ] {
            let call = async |method| ask(&client, method, format!("{url}/{path}"), &[]).await;
            assert_problem(&call(Method::GET).await, status, kind, path);
            let head = call(Method::HEAD).await;
            assert!(head.status == status && head.body.is_empty() && !head.aborted);
        }
    }
}
