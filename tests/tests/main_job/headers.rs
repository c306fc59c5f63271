//! Which headers survive, from an upstream and from the application.

use std::time::Duration;

use axum::{
    Router,
    body::Body,
    extract::Request,
    middleware::map_response,
    response::{AppendHeaders, Response},
};
use http::{Method, StatusCode};
use tower::{Layer, ServiceExt};
use tower_faultline::{Breaker, Fault, FaultLayer, UpstreamLayerBuilder};
use tower_faultline_tests::{Reply, client, dead_port, get, scripted, serve};
use tower_http::cors::CorsLayer;

use crate::support::{
    ask, assert_problem, both_versions, gateway, get_with, positions, upstream_at, values,
};

const PRESERVED: &str = "retry-after retry-after-ms x-should-retry x-ratelimit-remaining-tokens \
    ratelimit ratelimit-policy anthropic-ratelimit-requests-reset x-request-id request-id \
    apim-request-id x-ms-client-request-id x-amzn-requestid x-amz-request-id x-github-request-id \
    x-kong-request-id x-generation-id mistral-correlation-id cf-ray openai-processing-ms \
    www-authenticate allow access-control-allow-origin vary proxy-status mcp-session-id \
    strict-transport-security";
const OTHERS: &str = "set-cookie server via location etag x-powered-by openai-organization \
    cache-control x-trace-id ratelimiter content-range upgrade accept accept-encoding \
    content-language last-modified alt-svc keep-alive";
const QUOTA: &str = r#"{"error":{"message":"quota exhausted","type":"x","code":"rate_limit_exceeded","param":"input"}}"#;

/// An upstream that sends every header twice.
async fn upstream(status: u16) -> UpstreamLayerBuilder {
    let names = PRESERVED.split(' ').chain(OTHERS.split(' '));
    let head: String = names.map(|name| format!("{name}: up-1\r\n{name}: up-2\r\n")).collect();
    upstream_at(&scripted(format!("HTTP/1.1 {status} No\r\n{head}\r\n{QUOTA}")).await)
}

#[track_caller]
fn assert_survivors<'a>(reply: &Reply, expected: impl Iterator<Item = &'a str>) {
    let theirs = |name: &&str| values(reply, name).iter().any(|value| value.starts_with("up-"));
    let mut found: Vec<_> = reply.headers.keys().map(|name| name.as_str()).filter(theirs).collect();
    let mut expected: Vec<_> = expected.collect();
    found.sort();
    expected.sort();
    assert_eq!(found, expected, "{}", reply.status);
    for name in found {
        assert_eq!(values(reply, name), ["up-1", "up-2"], "{name}");
    }
}

#[tokio::test]
async fn an_upstreams_error_keeps_its_status_its_words_and_exactly_the_listed_headers() {
    for (status, own) in [
        (429, &[][..]),
        (529, &[]),
        (416, &["content-range"]),
        (426, &["upgrade"]),
        (415, &["accept", "accept-encoding"]),
    ] {
        let reply = get(gateway(upstream(status).await, client()).await).await;
        assert_problem(&reply, status, "upstream_error", ());
        assert_survivors(&reply, PRESERVED.split(' ').chain(own.iter().copied()));
        assert_eq!(reply.header("cache-control"), Some("no-store"));
        let body = reply.json();
        let words = ["detail", "code", "param"].map(|member| body[member].as_str().unwrap());
        assert_eq!(words, ["quota exhausted", "rate_limit_exceeded", "input"]);
        assert_ne!(body["title"], "");
    }
}

#[tokio::test]
async fn users_add_and_remove_names_and_prefixes() {
    let layer = upstream(429).await.preserve_header("Via").preserve_header("openai-*");
    let layer = layer.drop_header("x-*").drop_header("CF-Ray");
    let kept = PRESERVED.split(' ').filter(|name| !name.starts_with("x-") && *name != "cf-ray");
    let reply = get(gateway(layer, client()).await).await;
    assert_survivors(&reply, kept.chain(["via", "openai-organization"]));
}

#[tokio::test]
async fn a_handler_that_returns_only_the_upstreams_fault_loses_no_header() {
    let upstream = upstream(429).await.build().layer(client());
    let app = Router::new().fallback(async move |request: Request| {
        let Ok(reply) = upstream.oneshot(request).await;
        reply.extensions().get::<Fault>().unwrap().clone()
    });
    assert_survivors(&get(serve(app.layer(FaultLayer::new())).await).await, PRESERVED.split(' '));
}

#[tokio::test]
async fn an_upstreams_other_responses_lose_only_hop_by_hop_headers() {
    for status in [200, 302] {
        let reply = get(gateway(upstream(status).await, client()).await).await;
        let all = PRESERVED.split(' ').chain(OTHERS.split(' '));
        assert_survivors(&reply, all.filter(|name| !["upgrade", "keep-alive"].contains(name)));
        assert_eq!(reply.text(), QUOTA);
    }
    for status in [200, 429] {
        let head = format!("HTTP/1.1 {status} No\r\nconnection: close, Vary\r\nvary: x\r\n\r\n");
        let reply = get(gateway(upstream_at(&scripted(head).await), client()).await).await;
        assert_eq!((reply.header("connection"), reply.header("vary")), (None, None));
    }
}

#[tokio::test]
async fn an_upstreams_error_reaches_a_head_request_over_both_versions() {
    let url = gateway(upstream(426).await, client()).await;
    for client in both_versions() {
        let reply = ask(&client, Method::HEAD, url.clone(), &[]).await;
        assert!(reply.status == 426 && reply.body.is_empty() && !reply.aborted);
        assert_eq!(values(&reply, "retry-after"), ["up-1", "up-2"]);
    }
}

#[tokio::test]
async fn the_applications_headers_survive_apart_from_those_of_the_old_body() {
    const OLD: [&str; 6] =
        ["etag", "digest", "content-digest", "repr-digest", "content-md5", "content-disposition"];
    let handler = async || {
        let own = [("set-cookie", "a=1"), ("set-cookie", "b=2"), ("cache-control", "max-age=5")];
        let old = AppendHeaders(OLD.map(|name| (name, "old")));
        (StatusCode::FORBIDDEN, AppendHeaders(own), old, [("content-encoding", "identity")], "no")
    };
    let app = Router::new().fallback(handler).layer(CorsLayer::permissive());
    for (position, url) in positions(app, FaultLayer::new()).await {
        let reply = get_with(url, &[("origin", "https://shop.example")]).await;
        assert_problem(&reply, 403, "forbidden", position);
        assert_eq!(values(&reply, "set-cookie"), ["a=1", "b=2"]);
        assert_eq!(values(&reply, "cache-control"), ["max-age=5"]);
        assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
        assert!(OLD.iter().chain(&["content-encoding"]).all(|name| reply.header(name).is_none()));
    }
}

#[tokio::test]
async fn middleware_between_the_two_layers_keeps_its_cookie_on_an_upstreams_error() {
    let proxy = Router::new().fallback_service(upstream(500).await.build().layer(client()));
    let session = map_response(async |reply: Response<Body>| {
        (AppendHeaders([("set-cookie", "ours=1")]), reply)
    });
    let reply = get(serve(proxy.layer(session).layer(FaultLayer::new())).await).await;
    assert_problem(&reply, 500, "upstream_error", ());
    assert_eq!(values(&reply, "set-cookie"), ["ours=1"]);
}

#[tokio::test(start_paused = true)]
async fn an_open_breaker_sends_the_remaining_wait_rounded_up() {
    let breaker = Breaker::new();
    let upstream = upstream_at(&dead_port()).breaker(breaker.clone()).build();
    let app = (FaultLayer::new(), upstream).layer(client());
    breaker.open_for(Duration::from_secs(10));
    tokio::time::advance(Duration::from_millis(2900)).await;
    let Ok(response) = app.oneshot(Request::new(Body::empty())).await;
    let reply = Reply::read(response).await;
    assert_problem(&reply, 503, "circuit_open", ());
    assert_eq!(reply.header("retry-after"), Some("8"));
}
