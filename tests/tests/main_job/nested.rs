//! Layers inside layers.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Json, Router,
    body::Body,
    extract::{Path, Request, State},
    middleware::map_response,
    response::{IntoResponse, Redirect, Response},
    routing::{get as on_get, post},
};
use http::{HeaderName, StatusCode};
use serde_json::{Value, json};
use tower::{Layer, buffer::BufferLayer};
use tower_faultline::{
    Breaker, Detail, Fault, FaultLayer, FaultLayerBuilder, Format, Kind, UpstreamLayer,
};
use tower_faultline_tests::{Log, Reply, client, dead_port, get, scripted, serve, serve_service};
use tower_http::compression::CompressionLayer;

use crate::support::{assert_problem, get_with, post_json, values, wire};

fn failing() -> Router {
    Router::new().fallback(async || {
        Fault::new(Kind::Timeout).with_endpoint("10.1.2.3:80").with_cause("vault is slow")
    })
}

/// The reply with the two layers in one task, and with a buffer between them.
async fn through(outer: FaultLayerBuilder, inner: FaultLayerBuilder) -> Vec<Reply> {
    let (outer, inner) = (outer.build(), failing().layer(inner.build()));
    let buffered = (outer.clone(), BufferLayer::<Request>::new(4)).layer(inner.clone());
    // A buffer's caller still polls the response future, which a spawned task does not share.
    let apart = inner.clone();
    let spawned = Router::new().fallback(async move |request: Request| {
        tokio::spawn(tower::ServiceExt::oneshot(apart, request)).await.unwrap()
    });
    let mut replies = Vec::new();
    for url in [
        serve(inner.layer(outer.clone())).await,
        serve_service(buffered).await,
        serve(spawned.layer(outer)).await,
    ] {
        let log = Log::capture();
        let reply = get(url).await;
        let [event] = &log.faults()[..] else { panic!("{}", log.text()) };
        let id = reply.header("x-trace-id").or(reply.header("x-ref"));
        assert_eq!(event["trace_id"].as_str(), id);
        replies.push(reply);
    }
    replies
}

#[tokio::test]
async fn the_nearest_layer_wins_what_it_sets_and_inherits_the_rest() {
    let outer = FaultLayer::builder().format(Format::Flat).build_id("7").type_base("urn:outer:");
    let outer = outer.proxy_status("outer").trace_header(HeaderName::from_static("x-ref"));
    let inner = FaultLayer::builder().format(Format::Problem).type_base("urn:inner:");
    for reply in through(outer.clone(), inner.proxy_status("inner")).await {
        let body = reply.json();
        assert_eq!(body["type"], "urn:inner:timeout");
        assert_eq!(body["trace"]["buildId"], "7");
        assert_eq!(body["trace"]["requestId"].as_str(), reply.header("x-ref"));
        assert_eq!(reply.header("x-trace-id"), None);
        assert!(matches!(values(&reply, "proxy-status")[..], [one] if one.starts_with("inner")));
    }
    for reply in through(outer, FaultLayer::builder()).await {
        assert_eq!(
            reply.json(),
            json!({"error": "timeout", "status": 504, "message": "request timeout"})
        );
    }
}

#[tokio::test]
async fn the_strictest_detail_that_any_layer_sets_wins() {
    let levels = [None, Some(Detail::Minimal), Some(Detail::Standard), Some(Detail::Full)];
    let at =
        |level: Option<Detail>| level.into_iter().fold(FaultLayer::builder(), |b, l| b.detail(l));
    for outer in levels {
        for inner in levels {
            let level = outer.into_iter().chain(inner).min().unwrap_or(Detail::Standard);
            for reply in through(at(outer), at(inner)).await {
                let shown = (reply.json().get("detail").is_some(), wire(&reply).contains("vault"));
                assert_eq!(
                    shown,
                    (level > Detail::Minimal, level == Detail::Full),
                    "{outer:?} {inner:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn an_inner_error_handler_cannot_show_more_than_the_outer_layer_allows() {
    let inner =
        FaultLayer::builder().detail(Detail::Full).error_handler(async |fault: Fault, _| {
            let endpoint = fault.endpoint().unwrap_or("hidden").to_owned();
            Some((fault.status(), [("x-endpoint", endpoint.clone())], endpoint).into_response())
        });
    for reply in through(FaultLayer::builder().detail(Detail::Standard), inner).await {
        assert_eq!(reply.status, 504);
        assert!(!wire(&reply).contains("10.1.2.3"), "{}", wire(&reply));
    }
}

#[tokio::test]
async fn each_hook_runs_once_from_the_inside_out() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let hook = |name: &'static str| {
        let calls = calls.clone();
        FaultLayer::builder().on_fault(move |fault, _| {
            calls.lock().unwrap().push(name);
            Some(fault.clone().with_extension(name, true).with_header("x-hook", name))
        })
    };
    for reply in through(hook("outer"), hook("inner")).await {
        assert!(reply.json()["inner"] == true && reply.json()["outer"] == true);
        assert_eq!(values(&reply, "x-hook"), ["inner", "outer"]);
    }
    assert_eq!(*calls.lock().unwrap(), ["inner", "outer"].repeat(3));
}

#[tokio::test]
async fn middleware_in_between_keeps_its_headers_and_may_replace_the_reply() {
    let inner = || failing().layer(FaultLayer::new());
    let stamp = map_response(async |reply: Response| ([("cache-control", "max-age=1")], reply));
    let stamped = inner().layer(stamp).layer(CompressionLayer::new());
    let url = serve(stamped.layer(FaultLayer::new())).await;
    let reply = get_with(url, &[("accept-encoding", "gzip")]).await;
    assert_problem(&reply, 504, "timeout", ());
    assert_eq!(reply.header("cache-control"), Some("max-age=1"));
    assert_eq!(reply.header("content-encoding"), None);

    let log = Log::capture();
    let redirect = map_response(async |_: Response| Redirect::to("/sorry"));
    let reply = get(serve(inner().layer(redirect).layer(FaultLayer::new())).await).await;
    assert_eq!((reply.status.as_u16(), reply.header("location")), (303, Some("/sorry")));
    assert_eq!(log.faults().len(), 1);
}

#[tokio::test]
async fn a_route_can_opt_out_of_an_inherited_rewrite_all() {
    let own = on_get(async || (StatusCode::CONFLICT, Json(json!({"own": true}))));
    let app = Router::new()
        .route("/inherits", own.clone().layer(FaultLayer::new()))
        .route("/opts-out", own.layer(FaultLayer::builder().rewrite_all(false).build()));
    let url = serve(app.layer(FaultLayer::builder().rewrite_all(true).build())).await;
    assert_problem(&get(format!("{url}/inherits")).await, 409, "conflict", ());
    assert_eq!(get(format!("{url}/opts-out")).await.json(), json!({"own": true}));
}

async fn widget(Path(id): Path<u32>) -> Result<Json<u32>, Fault> {
    Err(Fault::not_found().with_message(format!("no widget {id}")))
}

async fn proxy(State(url): State<String>, Json(_): Json<Value>) -> Result<Response, Fault> {
    Ok(client().get(url.parse()?).await?.map(Body::new))
}

/// The URLs of the internal and the public listener, and the breaker.
async fn shop(upstream: String) -> (String, String, Breaker) {
    let openai = UpstreamLayer::builder("openai")
        .timeout(Duration::from_secs(30))
        .breaker(Breaker::new())
        .build();
    let chat_errors = FaultLayer::builder().format(Format::OpenAi).build();
    let breaker = openai.breaker().unwrap().clone();

    let app = Router::new()
        .route("/widgets/{id}", on_get(widget))
        .route("/v1/chat/completions", post(proxy).layer((chat_errors, openai)))
        .layer(FaultLayer::new())
        .with_state(upstream);

    let public = FaultLayer::builder().detail(Detail::Minimal).build().layer(app.clone());
    (serve(app).await, serve_service(public).await, breaker)
}

#[tokio::test]
async fn one_router_gives_each_route_its_format_and_each_listener_its_detail() {
    let (internal, public, _) = shop(dead_port()).await;
    for (url, widget, chat) in [
        (&internal, Some("no widget 7"), "upstream connection refused"),
        (&public, None, "Bad Gateway"),
        (&internal, Some("no widget 7"), "upstream connection refused"),
    ] {
        let log = Log::capture();
        let body = get(format!("{url}/widgets/7")).await.json();
        assert_eq!((body["kind"].as_str(), body["detail"].as_str()), (Some("not_found"), widget));
        assert_eq!(get(format!("{url}/nowhere")).await.json()["kind"], "no_route");
        let error = &post_json(format!("{url}/v1/chat/completions"), "{}").await.json()["error"];
        assert_eq!((&error["message"], &error["status"]), (&chat.into(), &502.into()));
        assert_eq!(log.faults().len(), 3);
        assert_eq!(log.faults()[2]["upstream"], "openai");
    }
}

#[tokio::test]
async fn a_proxy_handlers_own_rejection_and_405_are_not_the_upstreams() {
    let (url, _, breaker) = shop(dead_port()).await;
    let (url, closed) = (format!("{url}/v1/chat/completions"), breaker.state());
    for _ in 0..20 {
        let (rejected, wrong) = (post_json(url.clone(), "{").await, get(&url).await);
        assert_eq!(wrong.header("allow"), Some("POST"));
        for (reply, status) in [(rejected, 400), (wrong, 405)] {
            assert_eq!(reply.status, status);
            assert_eq!(reply.json()["error"]["type"], "invalid_request_error");
        }
    }
    assert_eq!(breaker.state(), closed);
}

#[tokio::test]
async fn an_upstreams_empty_404_or_405_through_a_proxy_handler_is_still_the_upstreams() {
    for status in [404, 405, 500] {
        let upstream = scripted(format!("HTTP/1.1 {status} No\r\ncontent-length: 0\r\n\r\n")).await;
        let (url, ..) = shop(upstream).await;
        let reply = post_json(format!("{url}/v1/chat/completions"), "{}").await;
        assert_eq!(reply.status, status);
        assert_eq!(reply.json()["error"]["type"], "upstream_error_body_empty");
    }
}
