//! Adding the layer to a service that already has errors of its own.

use std::sync::{Arc, Mutex};

use axum::{
    Extension, Json, Router,
    body::Body,
    response::Response,
    routing::{get as on_get, post},
};
use http::StatusCode;
use serde_json::json;
use tower::ServiceExt;
use tower_faultline::{Fault, FaultLayer, FaultLayerBuilder, Format};
use tower_faultline_tests::{Log, Reply, get, scripted, serve};

use crate::support::{assert_problem, get_with, positions, post_json, wire};

fn untyped(status: u16, body: &'static [u8]) -> Router {
    Router::new()
        .fallback(async move || Response::builder().status(status).body(Body::from(body)).unwrap())
}

async fn through(layer: FaultLayerBuilder, app: Router) -> Reply {
    get(serve(app.layer(layer.build())).await).await
}

#[tokio::test]
async fn text_with_no_content_type_is_treated_as_plain_text() {
    for (position, url) in
        positions(untyped(500, b"db error: 10.0.1.14:5432 refused"), FaultLayer::new()).await
    {
        let (log, reply) = (Log::capture(), get(url).await);
        assert_problem(&reply, 500, "internal_error", position);
        assert!(!wire(&reply).contains("10.0.1.14") && log.text().contains("10.0.1.14"));
    }
    for text in ["Too Many Requests! Wait for 3s", "[429] slow down", "<nil> is no user"] {
        let reply = through(FaultLayer::builder(), untyped(429, text.as_bytes())).await;
        assert_eq!(reply.json()["detail"], text);
    }
}

#[tokio::test]
async fn a_document_or_binary_data_with_no_content_type_stays() {
    for body in [&br#"{"ok":false}"#[..], b"<h1>No</h1>", b"\x08\x01\x12\x00"] {
        assert_eq!(through(FaultLayer::builder(), untyped(409, body)).await.body, body);
    }
}

#[tokio::test]
async fn own_json_is_reported_only_when_asked_and_never_changed() {
    let own = || {
        Router::new().fallback(async || (StatusCode::INTERNAL_SERVER_ERROR, Json(json!({"ok": 0}))))
    };
    let reporting = || FaultLayer::builder().report_own_errors(true);
    for (outer, inner, reported) in [
        (FaultLayer::builder(), FaultLayer::builder(), 0),
        (reporting(), FaultLayer::builder(), 1),
        (FaultLayer::builder(), reporting(), 1),
    ] {
        let (log, seen) = (Log::capture(), Arc::new(Mutex::new(Vec::new())));
        let hook = seen.clone();
        let outer = outer.on_fault(move |fault, _| {
            hook.lock().unwrap().push(fault.status());
            Some(Fault::bad_request())
        });
        let reply = through(outer, own().layer(inner.build())).await;
        assert_eq!((reply.status.as_u16(), reply.json()), (500, json!({"ok": 0})));
        assert_eq!((log.faults().len(), seen.lock().unwrap().len()), (reported, reported));
        assert_eq!(
            reply.header("x-trace-id"),
            log.faults().first().and_then(|event| event["trace_id"].as_str())
        );
    }
    let log = Log::capture();
    let reply =
        through(FaultLayer::builder().rewrite_all(true), own().layer(reporting().build())).await;
    assert_problem(&reply, 500, "internal_error", ());
    assert_eq!(log.faults().len(), 1);
}

#[tokio::test]
async fn only_when_leaves_other_requests_as_they_were() {
    let routes = Router::new()
        .route("/text", on_get(async || (StatusCode::BAD_GATEWAY, "own words")))
        .route("/panic", on_get(async || -> () { panic!("boom") }));
    let layer = FaultLayer::builder()
        .max_request_headers_bytes(200)
        .only_when(|request| request.uri.path().starts_with("/api/"));
    let app = routes.clone().nest("/api", routes).layer(layer.build());
    let (url, long) = (serve(app.clone()).await, "x".repeat(300));
    assert_problem(&get(format!("{url}/api/text")).await, 502, "bad_gateway", ());
    assert_problem(&get(format!("{url}/api/nowhere")).await, 404, "no_route", ());
    let log = Log::capture();
    let other = get_with(format!("{url}/text"), &[("x-long", &long)]).await;
    assert_eq!((other.text().as_str(), other.header("x-trace-id")), ("own words", None));
    assert_eq!(get(format!("{url}/nowhere")).await.body, b"");
    let panicking = app.oneshot(http::Request::get("/panic").body(Body::empty()).unwrap());
    assert!(tokio::spawn(panicking).await.unwrap_err().is_panic());
    assert_eq!(log.text(), "");
}

#[tokio::test]
async fn only_when_leaves_a_panic_before_the_future_alone() {
    let early = tower::service_fn(|_| -> std::future::Ready<Result<Response, Fault>> { panic!() });
    let app = tower::Layer::layer(&FaultLayer::builder().only_when(|_| false).build(), early);
    let call = tokio::spawn(app.oneshot(http::Request::new(Body::empty())));
    assert!(call.await.unwrap_err().is_panic());
}

#[tokio::test]
async fn a_handlers_own_4xx_text_stays_and_gains_no_field() {
    for text in ["password: too_short", "log in at /login?next=/orders", "Invalid URL: no base"] {
        let app = Router::new().route("/{id}", on_get((StatusCode::BAD_REQUEST, text)));
        let body = get(format!("{}/7", serve(app.layer(FaultLayer::new())).await)).await.json();
        assert_eq!((&body["detail"], body.get("errors")), (&json!(text), None));
    }
}

#[tokio::test]
async fn publish_5xx_text_shows_a_handlers_words_and_nothing_else() {
    let app = Router::new()
        .route(
            "/text",
            on_get(async || (StatusCode::SERVICE_UNAVAILABLE, "read-only for maintenance")),
        )
        .route("/panic", on_get(async || -> () { panic!("secret") }))
        .route("/cause", on_get(async || Fault::from_error("secret")))
        .route("/extension", on_get(async |_: Extension<Arc<String>>| {}));
    for app in [app.clone(), app.layer(FaultLayer::new())] {
        let url = serve(app.layer(FaultLayer::builder().publish_5xx_text(true).build())).await;
        assert_eq!(get(format!("{url}/text")).await.json()["detail"], "read-only for maintenance");
        for path in ["panic", "cause", "extension"] {
            assert_eq!(get(format!("{url}/{path}")).await.json()["detail"], "internal error");
        }
    }
}

#[tokio::test]
async fn rejection_status_replaces_only_an_extractors_422() {
    let app = Router::new()
        .route("/json", post(async |_: Json<Vec<u8>>| {}))
        .route("/text", post(async || (StatusCode::UNPROCESSABLE_ENTITY, "no such colour")))
        .route("/fault", post(async || Fault::validation_error()));
    let layer = FaultLayer::builder().rejection_status(StatusCode::BAD_REQUEST).build();
    let url = serve(app.layer(layer)).await;
    assert_problem(&post_json(format!("{url}/json"), "{}").await, 400, "bad_request", ());
    for path in ["text", "fault"] {
        assert_eq!(post_json(format!("{url}/{path}"), "{}").await.status, 422, "{path}");
    }
}

#[tokio::test]
async fn any_status_of_a_dependency_can_become_a_502() {
    #[allow(deprecated, reason = "the client uses no TLS")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let dependency = scripted("HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n").await;
    let app = Router::new().fallback(async move || {
        reqwest::Client::builder()
            .no_proxy()
            .build()?
            .get(dependency)
            .send()
            .await?
            .error_for_status()?;
        Ok::<_, Fault>(())
    });
    for (always, status) in [(false, 404), (true, 502)] {
        let log = Log::capture();
        let reply =
            through(FaultLayer::builder().dependency_errors_as_bad_gateway(always), app.clone())
                .await;
        assert_problem(&reply, status, "upstream_error", always);
        assert_eq!(log.faults()[0]["upstream_status"], 404);
    }
}

#[tokio::test]
async fn a_callback_gives_the_trace_id_unless_it_declines_or_gives_a_bad_one() {
    let layer = FaultLayer::builder()
        .trace_id_from(|request| Some(request.uri.query()?.replace("%20", " ")));
    let inner = Router::new().layer(FaultLayer::builder().format(Format::Problem).build());
    let url = serve(inner.layer(layer.build())).await;
    for (query, expected) in [("?order-7", "order-7"), ("", "given"), ("?a%20b", "given")] {
        let reply = get_with(format!("{url}/{query}"), &[("x-request-id", "given")]).await;
        assert_problem(&reply, 404, "no_route", query);
        assert_eq!(reply.header("x-trace-id"), Some(expected));
    }
}

#[tokio::test]
async fn a_path_rejection_names_its_parameter() {
    use axum::extract::Path;
    let app = Router::new()
        .route("/orders/{order}", on_get(async |_: Path<u32>| {}))
        .route("/orders/{order}/items/{item}", on_get(async |_: Path<(u32, u32)>| {}));
    let url = serve(app.layer(FaultLayer::new())).await;
    for (path, name) in [("orders/ten", "order"), ("orders/1/items/ten", "item")] {
        let body = get(format!("{url}/{path}")).await.json();
        assert_eq!((&body["param"], &body["errors"][0]["parameter"]), (&name.into(), &name.into()));
    }
}
