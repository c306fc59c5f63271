//! Middleware, tasks and layers of the user's own, between two of ours.

use axum::{
    Extension, Json, Router,
    middleware::{Next, from_fn, map_response},
    response::IntoResponse,
    routing::post,
};
use http::StatusCode;
use tower_http::compression::CompressionLayer;

use crate::support::*;

#[derive(Clone)]
struct PrivateState;

#[tokio::test]
async fn a_proxy_handlers_rejection_is_its_own_behind_any_middleware() {
    let stamp = from_fn(async |request: Request<Body>, next: Next| {
        ([("x-stamp", "1")], next.run(request).await)
    });
    let upstream = api().breaker(Breaker::new()).build();
    let app = Router::new()
        .route(
            "/state",
            post(async |_: Extension<PrivateState>| {}).layer((upstream.clone(), stamp.clone())),
        )
        .route(
            "/json",
            post(async |_: Json<Vec<u8>>| {}).layer((
                upstream.clone(),
                stamp,
                CompressionLayer::new(),
            )),
        );
    let gateway = Gateway::new(app, &client()).await;
    for _ in 0..10 {
        let json = [("content-type", "application/json")];
        let missing = gateway.send(request("POST", "/state", &[], ())).await;
        assert_fault(&missing, 500, "internal_error");
        assert!(!missing.text().contains("PrivateState") && missing.header("x-stamp") == Some("1"));
        assert_fault(&gateway.send(request("POST", "/json", &json, "[")).await, 400, "bad_request");
        assert_fault(
            &gateway.send(request("GET", "/json", &[], ())).await,
            405,
            "method_not_allowed",
        );
    }
    assert_eq!(tally(upstream.breaker().unwrap()), (0, 0));
}

#[tokio::test]
async fn a_real_upstreams_rejection_is_the_upstreams() {
    let url = serve(Router::new().fallback(async |_: Extension<PrivateState>| {})).await;
    let upstream = api().breaker(Breaker::new()).build();
    let relay = async move || client().get(url.parse().unwrap()).await.unwrap().map(Body::new);
    let reply = Gateway::new(Router::new().fallback(relay).layer(upstream.clone()), &client())
        .await
        .get()
        .await;
    assert_fault(&reply, 500, "upstream_error_body_non_json");
    assert_eq!(tally(upstream.breaker().unwrap()), (1, 1));
}

#[tokio::test]
async fn a_merge_in_another_task_shows_no_error_body_at_minimal() {
    let merge = Merge::builder()
        .upstream(named("user", &Fake::always(200, r#"{"name":"a"}"#)))
        .upstream(named("orders", &Fake::always(500, "shard seven is down")))
        .error_keys(true)
        .build();
    // Either the request or the response is enough to carry the level.
    for (new_request, new_response) in [(false, false), (true, false), (false, true)] {
        let merge = merge.clone();
        let app = Router::new().fallback(async move |given: Request<Body>| {
            let request = if new_request { bare("GET") } else { given };
            let Ok(response) = tokio::spawn(merge.oneshot(request)).await.unwrap();
            if new_response {
                Response::new(Body::new(response.into_body()))
            } else {
                response.map(Body::new)
            }
        });
        for (detail, shown) in
            [(Detail::Minimal, "Internal Server Error"), (Detail::Standard, "shard seven is down")]
        {
            let reply = Gateway::with(FaultLayer::builder().detail(detail), app.clone(), &client())
                .await
                .get()
                .await;
            assert_eq!(
                (&reply.json()["error_orders"]["http_body"], &reply.json()["name"]),
                (&shown.into(), &"a".into())
            );
        }
    }
}

/// The replies where `change` runs between two layers, of which the outer has nothing or something to add.
async fn changed(change: fn(Response<Body>) -> Response<Body>) -> Vec<Reply> {
    let failing =
        Router::new().fallback(async || Fault::new(Kind::Timeout).with_header("x-old", "1"));
    let app = failing
        .layer(FaultLayer::new())
        .layer(map_response(move |reply| std::future::ready(change(reply))));
    let mut replies = Vec::new();
    for outer in [FaultLayer::builder(), FaultLayer::builder().build_id("7").on_fault(|_, _| None)]
    {
        let log = Log::capture();
        replies.push(Gateway::with(outer, app.clone(), &client()).await.get().await);
        assert_eq!(log.faults().len(), 1, "{}", log.text());
    }
    replies
}

#[tokio::test]
async fn a_fault_that_middleware_swaps_in_is_the_one_rendered() {
    let changes: [fn(Response<Body>) -> Response<Body>; 2] = [
        |mut reply| {
            reply.extensions_mut().insert(Fault::conflict().with_header("x-new", "1"));
            reply
        },
        |reply| {
            Fault::conflict()
                .with_header("x-new", "1")
                .replace_in::<Body>(reply.into_parts().0)
                .map(Body::new)
        },
    ];
    for change in changes {
        for reply in changed(change).await {
            assert_fault(&reply, 409, "conflict");
            assert_eq!((reply.header("x-old"), reply.header("x-new")), (None, Some("1")));
        }
    }
}

#[tokio::test]
async fn a_body_that_middleware_swaps_in_stands() {
    let changes: [fn(Response<Body>) -> Response<Body>; 3] = [
        |reply| reply.map(|_| "mine".into()),
        |reply| reply.map(|_| pipe("mine").1),
        |reply| (reply.into_parts().0, Extension(Verbatim), "mine").into_response(),
    ];
    for change in changes {
        for reply in changed(change).await {
            assert_eq!(
                (reply.status.as_u16(), reply.text().as_str(), reply.aborted),
                (504, "mine", false)
            );
        }
    }
}

#[tokio::test]
async fn a_reply_that_a_layer_blames_on_itself_is_not_the_upstreams() {
    let own = Router::new()
        .fallback(async || (StatusCode::SERVICE_UNAVAILABLE, Extension(Blame::Local), "draining"));
    let upstream = api().breaker(Breaker::new()).build();
    assert_fault(&ask(&upstream.layer(own), bare("GET")).await, 503, "service_unavailable");
    assert_eq!(tally(upstream.breaker().unwrap()), (0, 0));
}

#[tokio::test]
async fn the_breaker_and_failover_go_by_what_a_classifier_sets() {
    for (blame, unsent, status, failures) in [
        (Blame::Upstream, true, 200, 1),
        (Blame::Upstream, false, 503, 1),
        (Blame::Local, true, 200, 0),
        (Blame::Client, true, 503, 0),
    ] {
        let layer = api()
            .breaker(Breaker::new())
            .classifier(move |_| {
                Some(Fault::service_unavailable().with_blame(blame).with_unsent(unsent))
            })
            .build();
        let list = Failover::builder()
            .upstream(layer.layer(Fake::new(|_| Err("odd".into()))))
            .upstream(named("spare", &Fake::always(200, "")));
        let reply = ask(&list.build(), bare("POST")).await;
        assert_eq!(
            (reply.status.as_u16(), tally(layer.breaker().unwrap()).1),
            (status, failures),
            "{blame} {unsent}"
        );
    }
}

#[tokio::test]
async fn a_200_that_dies_while_it_is_examined_is_a_502_that_fails_over() {
    let dying = scripted("HTTP/1.1 200 OK\r\ncontent-type: application/json\r\nset-cookie: a=1\r\ncontent-length: 99\r\n\r\n{\"id\":").await;
    let layer = api().errors_in_success(true).breaker(Breaker::new());
    let primary = proxy(layer, [dying], &client());
    let reply = Gateway::new(primary.clone(), &client()).await.get().await;
    assert_fault(&reply, 502, "upstream_response_body_read_error");
    assert_eq!(reply.header("set-cookie"), None);
    let list =
        Failover::builder().upstream(primary).upstream(named("spare", &Fake::always(200, "spare")));
    assert_eq!(Gateway::new(list.build(), &client()).await.get().await.text(), "spare");
}

#[tokio::test(start_paused = true)]
async fn a_200_that_outlasts_the_error_body_timeout_goes_on_unexamined() {
    let (feed, body) = pipe(r#"{"error":"#);
    let upstream = wrap(
        api().errors_in_success(true),
        &Fake::once(reply(200, &[("content-type", "application/json")], body)),
    );
    let start = tokio::time::Instant::now();
    let Ok(response) = upstream.oneshot(bare("GET")).await;
    assert_eq!((response.status().as_u16(), start.elapsed()), (200, 5 * SECOND));
    feed.send(r#""late"}"#);
    drop(feed);
    assert_eq!(Reply::read(response).await.text(), r#"{"error":"late"}"#);
}
