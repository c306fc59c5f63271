//! What the keys of routes and upstreams do.

use std::sync::atomic::Ordering;

use axum::{Router, extract::Request};
use serde_json::json;

use crate::{
    process::{Gateway, all_to},
    wire::{dead, failing, get, named, send, serve},
};

async fn with_prefixes(prefixes: &[&'static str]) -> Gateway {
    let mut tables = String::new();
    for (index, prefix) in prefixes.iter().enumerate() {
        tables += &format!(
            "[upstream.u{index}]\nendpoints = ['{}']
             [[route]]\nprefix = '{prefix}'\nupstream = 'u{index}'\n",
            named(prefix).await
        );
    }
    Gateway::with(&tables)
}

#[tokio::test]
async fn a_prefix_matches_whole_segments_and_the_path_is_forwarded_unchanged() {
    for prefix in ["/v1", "/v1/"] {
        let gateway = with_prefixes(&[prefix]).await;
        for path in ["/v1", "/v1/", "/v1/x", "/v1?a=b", "/v1//x/", "/v1/a%2Fb/%FF?q=%20&q"] {
            assert_eq!(get(gateway.at(path)).await.json()["uri"], path);
        }
        for path in ["/v1x", "/v", "/", "/V1", "/x/v1"] {
            let reply = get(gateway.at(path)).await;
            assert_eq!((reply.status, &reply.json()["kind"]), (404, &json!("no_route")), "{path}");
        }
    }
}

#[tokio::test]
async fn the_longest_prefix_wins_in_any_order() {
    for prefixes in [["/", "/v1", "/v1/chat/all"], ["/v1/chat/all", "/v1", "/"]] {
        let gateway = with_prefixes(&prefixes).await;
        for (path, winner) in [
            ("/", "/"),
            ("//", "/"),
            ("/v1x", "/"),
            ("/v1", "/v1"),
            ("/v1/", "/v1"),
            ("/v1/chat", "/v1"),
            ("/v1/chat/", "/v1"),
            ("/v1/chat/allx", "/v1"),
            ("/v1/chat/all", "/v1/chat/all"),
            ("/v1/chat/all/", "/v1/chat/all"),
            ("/v1/chat/all/x/y", "/v1/chat/all"),
        ] {
            assert_eq!(get(gateway.at(path)).await.json()["name"], winner, "{path}");
        }
    }
}

/// Upstreams that are `down`, `busy` or well, and a route for each of `routes`.
async fn with_routes(routes: &[(&str, &str)]) -> Gateway {
    let (down, busy, plain, able) =
        (dead(), failing().await.0, named("plain").await, named("able").await);
    let mut tables = format!(
        "[upstream]
         down = {{ endpoints = ['{down}'], capabilities = ['tools'] }}
         busy = {{ endpoints = ['{busy}'] }}
         plain = {{ endpoints = ['{plain}'] }}
         able = {{ endpoints = ['{able}'], capabilities = ['tools'] }}\n"
    );
    for (prefix, keys) in routes {
        tables += &format!("[[route]]\nprefix = '{prefix}'\n{keys}\n");
    }
    Gateway::with(&tables)
}

#[tokio::test]
async fn failover_moves_on_to_an_upstream_that_has_what_the_route_requires() {
    let gateway = with_routes(&[
        ("/any", "failover = ['down', 'busy', 'plain', 'able']"),
        ("/tools", "failover = ['down', 'plain', 'able']\nrequires = ['tools']"),
        ("/none", "failover = ['down', 'plain']\nrequires = ['tools']"),
    ])
    .await;
    assert_eq!(get(gateway.at("/any")).await.json()["name"], "plain");
    assert_eq!(get(gateway.at("/tools")).await.json()["name"], "able");
    let reply = get(gateway.at("/none")).await;
    assert_eq!(
        (reply.status, &reply.json()["kind"]),
        (503, &json!("failover_capability_mismatch"))
    );
}

#[tokio::test]
async fn a_fallback_gets_a_received_post_or_the_credentials_only_where_the_route_says_so() {
    let gateway = with_routes(&[
        ("/careful", "failover = ['busy', 'plain']"),
        ("/repeat", "failover = ['busy', 'plain']\nrepeat_non_idempotent = true"),
        ("/trust", "failover = ['down', 'plain']\nforward_credentials = true"),
    ])
    .await;
    let post = |path| send(Request::post(gateway.at(path)).header("authorization", "key"), "{}");
    assert_eq!(post("/careful").await.status, 503);
    let repeated = post("/repeat").await.json();
    assert_eq!((&repeated["name"], &repeated["key"]), (&json!("plain"), &json!(null)));
    assert_eq!(post("/trust").await.json()["key"], "key");
}

#[tokio::test]
async fn merge_joins_the_replies_and_error_keys_name_the_failures() {
    let gateway = with_routes(&[
        ("/all", "merge = ['plain', 'able']"),
        ("/some", "merge = ['plain', 'busy']"),
        ("/keys", "merge = ['plain', 'busy']\nerror_keys = true"),
    ])
    .await;
    let all = get(gateway.at("/all")).await;
    assert_eq!(all.headers["x-krakend-completed"], "true");
    let merged = json!({ "plain": true, "able": true, "name": "able", "uri": "/all", "key": null });
    assert_eq!(all.json(), merged);
    let some = get(gateway.at("/some")).await;
    assert_eq!(some.headers["x-krakend-completed"], "false");
    assert_eq!(some.json(), json!({ "plain": true, "name": "plain", "uri": "/some", "key": null }));
    assert_eq!(get(gateway.at("/keys")).await.json()["error_busy"]["http_status_code"], 503);
}

fn with_upstream_keys(endpoint: &str, keys: &str) -> Gateway {
    Gateway::with(&all_to(endpoint).replace("[[route]]", &format!("{keys}\n[[route]]")))
}

#[tokio::test]
async fn retry_sets_the_number_of_attempts() {
    for (keys, attempts) in [("", 1), ("retry = {}", 3), ("retry = { attempts = 2 }", 2)] {
        let (endpoint, calls) = failing().await;
        let gateway = with_upstream_keys(&endpoint, keys);
        assert_eq!(get(gateway.at("/")).await.json()["detail"], "busy");
        assert_eq!(calls.load(Ordering::SeqCst), attempts, "{keys}");
    }
}

#[tokio::test]
async fn one_breaker_serves_every_path_and_connection() {
    let (endpoint, calls) = failing().await;
    let gateway =
        with_upstream_keys(&endpoint, "breaker = { consecutive_failures = 2, open_for = '1h' }");
    for path in ["/", "/a"] {
        assert_eq!(get(gateway.at(path)).await.json()["kind"], "upstream_error");
    }
    let refused = get(gateway.at("/b")).await;
    assert_eq!((refused.status, &refused.json()["kind"]), (503, &json!("circuit_open")));
    assert!(refused.headers.contains_key("retry-after"));
    assert_eq!(calls.load(Ordering::SeqCst), 2);
}

#[tokio::test]
async fn timeout_ends_the_wait_for_a_silent_upstream() {
    let silent = serve(Router::new().fallback(std::future::pending::<()>)).await;
    let gateway = with_upstream_keys(&silent, "timeout = '50ms'");
    let reply = get(gateway.at("/")).await;
    assert_eq!((reply.status, &reply.json()["kind"]), (504, &json!("timeout")));
}

#[tokio::test]
async fn presets_set_both_sides_and_explicit_keys_win() {
    let (endpoint, _) = failing().await;
    for (errors, keys, status, text) in [
        ("preset = 'krakend'", "preset = 'krakend'", 500, ""),
        ("preset = 'krakend'", "on_error = 'status-only'\npreset = 'krakend'", 503, ""),
        ("preset = 'proxai'", "preset = 'proxai'", 503, "busy"),
        ("preset = 'vrata'", "preset = 'vrata'", 503, r#"{"error":{"message":"busy"}}"#),
        (
            "format = 'text', preset = 'dvara'",
            "preset = 'dvara'",
            502,
            "Provider api returned HTTP 503: busy",
        ),
    ] {
        let tables = all_to(&endpoint).replace("[[route]]", &format!("{keys}\n[[route]]"));
        let gateway = Gateway::with(&format!("errors = {{ {errors} }}\n{tables}"));
        let reply = get(gateway.at("/")).await;
        assert_eq!((reply.status, &*reply.text), (status, text), "{errors}; {keys}");
    }
}
