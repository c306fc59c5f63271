use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering::SeqCst},
};

use axum::Router;
use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use tokio::sync::Semaphore;

use crate::support::*;

fn lasting() -> Breaker {
    Breaker::builder().open_for(HOUR).build().unwrap()
}

#[tokio::test]
async fn after_five_failures_the_upstream_sees_no_more_under_every_on_error() {
    for (client, on_error) in versions().iter().flat_map(|c| ON_ERRORS.map(|e| (c, e))) {
        for fake in [Fake::always(500, "down"), Fake::new(|_| Err(connection_reset()))] {
            let layer = api().on_error(on_error).breaker(lasting());
            let gateway = Gateway::new(fake.behind(layer, client).await, client).await;
            for _ in 0..5 {
                assert_eq!(gateway.get().await.header("retry-after"), None);
            }
            for _ in 0..3 {
                let reply = gateway.get().await;
                assert_fault(
                    &reply,
                    if on_error == OnError::Hide { 500 } else { 503 },
                    "circuit_open",
                );
                let wait: u64 = reply.header("retry-after").unwrap().parse().unwrap();
                assert!((3000..=3600).contains(&wait), "{wait}");
            }
            assert_eq!(fake.calls(), 5, "{on_error:?}");
        }
    }
}

#[tokio::test]
async fn a_4xx_counts_for_nothing_whatever_status_on_error_gives_it() {
    for on_error in ON_ERRORS {
        let fake = Fake::new(|n| reply([400, 404, 408, 429][n % 4], &[], "no"));
        let breaker = lasting();
        let upstream =
            fake.behind(api().on_error(on_error).breaker(breaker.clone()), &client()).await;
        for _ in 0..12 {
            ask(&upstream, bare("GET")).await;
        }
        assert_eq!((fake.calls(), tally(&breaker)), (12, (0, 0)), "{on_error:?}");
    }
}

#[tokio::test]
async fn of_100_callers_at_half_open_one_gets_through_and_its_success_closes_it() {
    for client in versions() {
        let gate = Arc::new(Semaphore::new(0));
        let waiting = gate.clone();
        let fake = Fake::raw(move |n, _| {
            let gate = waiting.clone();
            async move {
                if n >= 5 {
                    let _ = gate.acquire().await;
                }
                reply(if n < 5 { 503 } else { 200 }, &[], "hello")
            }
        });
        let breaker = Breaker::builder().open_for(SECOND / 20).probe_timeout(HOUR).build().unwrap();
        let upstream = fake.behind(api().breaker(breaker.clone()), &client).await;
        let gateway = Gateway::new(upstream, &client).await;
        for _ in 0..5 {
            gateway.get().await;
        }
        until(|| breaker.state() == BreakerState::HalfOpen).await;

        let mut callers: FuturesUnordered<_> = (0..100).map(|_| gateway.get()).collect();
        for _ in 0..99 {
            let reply = callers.next().await.unwrap();
            assert_fault(&reply, 503, "circuit_open");
            assert_eq!(reply.header("retry-after"), Some("1"));
        }
        gate.close();
        assert_eq!(callers.next().await.unwrap().text(), "hello");
        assert_eq!((fake.calls(), breaker.state()), (6, BreakerState::Closed));
        assert_eq!(gateway.get().await.status, 200);
    }
}

#[tokio::test]
async fn replies_that_die_in_the_body_open_it_under_every_on_error() {
    for (client, on_error) in versions().iter().flat_map(|c| ON_ERRORS.map(|e| (c, e))) {
        let (feeds, bodies): (Vec<_>, Vec<_>) = (0..5).map(|_| pipe("half")).unzip();
        let bodies = std::sync::Mutex::new(bodies.into_iter());
        let fake = Fake::new(move |_| reply(200, &[], bodies.lock().unwrap().next().unwrap()));
        let layer = api().on_error(on_error).breaker(lasting());
        let gateway = Gateway::new(fake.behind(layer, client).await, client).await;
        for feed in feeds {
            let response = gateway.begin("half").await;
            feed.fail();
            assert!(Reply::read(response).await.aborted);
        }
        assert_eq!(verdict(&gateway.get().await).1, "circuit_open", "{on_error:?}");
    }
}

#[tokio::test]
async fn a_hundred_aborted_uploads_and_a_hundred_disconnects_count_for_nothing() {
    for (front, back) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let (fake, breaker) = (Fake::hanging(), lasting());
        let upstream = fake.behind(api().breaker(breaker.clone()), &versions()[back]).await;
        let gateway = Gateway::new(upstream, &versions()[front]).await;
        for n in 1..=100 {
            let (feed, body) = pipe("start");
            let abort = async {
                until(|| fake.calls() == n).await;
                feed.fail();
            };
            tokio::join!(gateway.open(request("POST", "/", &[], body)), abort);
            until(|| fake.in_flight() == 0).await;
        }
        for n in 101..=200 {
            tokio::select! {
                reply = gateway.get() => panic!("{reply:?}"),
                () = until(|| fake.calls() == n) => {}
            }
        }
        until(|| fake.in_flight() == 0).await;
        assert_eq!((breaker.state(), tally(&breaker)), (BreakerState::Closed, (0, 0)));
    }
}

#[tokio::test]
async fn a_slow_upload_that_ends_in_our_timeout_is_a_408_and_counts_for_nothing() {
    let run = async |(front, back, retry): (usize, usize, Option<RetryPolicy>)| {
        let (fake, breaker) = (Fake::hanging(), lasting());
        let layer = api().timeout(3 * SECOND).breaker(breaker.clone());
        let layer = retry.into_iter().fold(layer, UpstreamLayerBuilder::retry);
        let upstream = fake.behind(layer, &versions()[back]).await;
        let gateway = Gateway::new(upstream, &versions()[front]).await;
        let upload = async |_| {
            let (_feed, body) = pipe("start");
            gateway.send(request("PUT", "/", &[], body)).await
        };
        for reply in join_all((0..6).map(upload)).await {
            assert_fault(&reply, 408, "request_timeout");
        }
        assert_eq!(
            (fake.calls(), breaker.state(), tally(&breaker)),
            (6, BreakerState::Closed, (0, 0))
        );
    };
    let retry = Some(RetryPolicy::new().attempt_timeout(2 * SECOND));
    let cases = [(0, 0, None), (1, 1, None), (0, 1, retry.clone()), (1, 0, retry)];
    join_all(cases.map(run)).await;
}

#[tokio::test(start_paused = true)]
async fn our_timeout_counts_once_the_upload_is_whole() {
    let breaker = lasting();
    let upstream = wrap(api().timeout(SECOND).breaker(breaker.clone()), &Fake::hanging());
    assert_fault(&ask(&upstream, request("PUT", "/", &[], "whole")).await, 504, "timeout");
    assert_eq!(tally(&breaker), (1, 1));
}

#[tokio::test]
async fn a_reader_that_takes_an_hour_is_neither_a_failure_nor_a_slow_call() {
    for client in versions() {
        let fake = Fake::new(|_| reply(200, &[], vec![b'x'; 16 << 20]));
        let breaker = Breaker::builder().slow_call_after(60 * SECOND).build().unwrap();
        let layer = api().timeout(60 * SECOND).breaker(breaker.clone());
        let gateway = Gateway::new(fake.behind(layer, &client).await, &client).await;
        let response = gateway.begin("").await;
        assert_eq!(tally(&breaker), (0, 0));
        tokio::time::pause();
        tokio::time::advance(HOUR).await;
        tokio::time::resume();
        assert_eq!(response.collect().await.unwrap().to_bytes().len(), 16 << 20);
        assert_eq!((tally(&breaker), breaker.counts().slow_calls()), ((1, 0), 0));
    }
}

#[tokio::test]
async fn its_state_is_shared_across_connections_clones_routes_and_servers() {
    let fake = Fake::always(500, "down");
    let layer =
        api().endpoints(Endpoints::new([fake.url().await]).unwrap()).breaker(lasting()).build();
    let router = Router::new()
        .route_service("/a", layer.layer(client()))
        .route_service("/b", layer.clone().layer(client()))
        .layer(FaultLayer::new());
    let with_axum = serve(router).await;
    let with_hyper = Gateway::new(layer.layer(h2_client()), &client()).await.url;
    let urls = [format!("{with_axum}/a"), format!("{with_axum}/b"), with_hyper];
    for (n, url) in urls.iter().cycle().take(8).enumerate() {
        assert_eq!(get(url).await.status, if n < 5 { 500 } else { 503 });
    }
    assert_eq!(fake.calls(), 5);
}

#[tokio::test]
async fn a_keyed_breaker_opens_for_its_own_key_alone() {
    let fake = Fake::raw(|_, request| async move {
        reply(if request.headers()["x-tenant"] == "sick" { 500 } else { 200 }, &[], "")
    });
    let keyed = BreakerLayer::keyed(KeyedBreakers::new(lasting()), |request| {
        request.headers.get("x-tenant").cloned()
    });
    let upstream = fake.behind(api().breaker(keyed), &client()).await;
    let full = FaultLayer::builder().detail(Detail::Full);
    let gateway = Gateway::with(full, upstream, &client()).await;
    let tenant = |name| gateway.send(request("GET", "/", &[("x-tenant", name)], ()));
    for _ in 0..5 {
        assert_eq!(
            (tenant("sick").await.status.as_u16(), tenant("well").await.status.as_u16()),
            (500, 200)
        );
    }
    let refused = tenant("sick").await;
    assert_fault(&refused, 503, "circuit_open");
    assert_eq!(refused.json()["destination"], "api");
    assert_eq!((tenant("well").await.status.as_u16(), fake.calls()), (200, 11));
}

/// An upstream without endpoints and one with, each with its breaker.
fn both_wirings(fake: &Fake) -> [(UpstreamService<Fake>, Breaker); 2] {
    [api(), api().endpoints(Endpoints::new(["http://a.test"]).unwrap())].map(|layer| {
        let breaker = Breaker::new();
        (wrap(layer.breaker(breaker.clone()), fake), breaker)
    })
}

#[tokio::test(start_paused = true)]
async fn retry_after_is_the_rest_of_the_wait_rounded_up_and_then_it_recovers() {
    let status = Arc::new(AtomicU16::new(0));
    let now = status.clone();
    for (upstream, breaker) in both_wirings(&Fake::new(move |_| reply(now.load(SeqCst), &[], ""))) {
        status.store(500, SeqCst);
        for _ in 0..5 {
            ask(&upstream, bare("GET")).await;
        }
        status.store(200, SeqCst);
        for (millis, wait) in
            [(0, Some("30")), (10_500, Some("20")), (19_499, Some("1")), (1, None)]
        {
            tokio::time::advance(Duration::from_millis(millis)).await;
            assert_eq!(ask(&upstream, bare("GET")).await.header("retry-after"), wait);
        }
        assert_eq!(breaker.state(), BreakerState::Closed);
        breaker.force_open();
        let refused = ask(&upstream, bare("GET")).await;
        assert_eq!((refused.status.as_u16(), refused.header("retry-after")), (503, None));
    }
}

#[tokio::test(start_paused = true)]
async fn a_service_made_ready_while_open_answers_by_the_state_at_the_call() {
    for (mut upstream, breaker) in both_wirings(&Fake::always(200, "")) {
        breaker.open_for(30 * SECOND);
        for (status, wait) in [(503, Some("10")), (200, None)] {
            let Ok(ready) = ServiceExt::<Request<Body>>::ready(&mut upstream).await;
            tokio::time::advance(20 * SECOND).await;
            let Ok(response) = ready.call(bare("GET")).await;
            let reply = Reply::read(response).await;
            assert_eq!((reply.status.as_u16(), reply.header("retry-after")), (status, wait));
        }
    }
}
