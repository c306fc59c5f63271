use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::future::join_all;

use crate::support::*;

/// Every host whose name starts with `down` answers 503.
fn fleet() -> Fake {
    Fake::raw(|_, request| async move {
        reply(if request.uri().host().unwrap().starts_with("down") { 503 } else { 200 }, &[], "")
    })
}

fn urls(hosts: &[&str]) -> Vec<String> {
    hosts.iter().map(|host| format!("http://{host}.test")).collect()
}

fn over(hosts: &[&str]) -> UpstreamLayerBuilder {
    api().endpoints(Endpoints::new(urls(hosts)).unwrap())
}

fn calls_to(fake: &Fake, host: &str) -> usize {
    fake.seen().iter().filter(|seen| seen.uri.host() == Some(&format!("{host}.test"))).count()
}

async fn successes(upstream: &impl App, requests: usize) -> usize {
    let mut successes = 0;
    for _ in 0..requests {
        successes += usize::from(ask(upstream, bare("GET")).await.status == 200);
    }
    successes
}

#[tokio::test]
async fn requests_go_to_each_in_turn_beneath_its_path() {
    let fake = fleet();
    let set = Endpoints::new(["http://a.test", "https://b.test:8443/v2/"]).unwrap();
    let upstream = wrap(api().endpoints(set), &fake);
    for _ in 0..3 {
        ask(&upstream, request("GET", "/x?q=1", &[("host", "gateway.test")], ())).await;
    }
    let uris: Vec<_> = fake.seen().iter().map(|seen| seen.uri.to_string()).collect();
    assert_eq!(
        uris,
        ["http://a.test/x?q=1", "https://b.test:8443/v2/x?q=1", "http://a.test/x?q=1"]
    );
    assert!(fake.seen()[0].headers.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_retry_prefers_another_endpoint_and_a_failing_one_gets_only_its_share() {
    let fake = fleet();
    let upstream = wrap(over(&["down", "up"]).retry(RetryPolicy::new().attempts(2)), &fake);
    assert_eq!((successes(&upstream, 20).await, calls_to(&fake, "down")), (20, 10));
    let at_once = join_all((0..20).map(|_| successes(&upstream, 1))).await;
    assert_eq!((at_once.iter().sum(), calls_to(&fake, "down")), (20_usize, 20));
}

#[tokio::test(start_paused = true)]
async fn an_open_endpoint_is_skipped_the_rest_share_evenly_and_it_is_probed_again() {
    let fake = fleet();
    let upstream = wrap(over(&["a", "down", "b"]).breaker(Breaker::new()), &fake);
    assert_eq!(successes(&upstream, 45).await, 40);
    assert_eq!(["a", "down", "b"].map(|host| calls_to(&fake, host)), [20, 5, 20]);
    tokio::time::advance(30 * SECOND).await;
    assert_eq!((successes(&upstream, 10).await, calls_to(&fake, "down")), (9, 6));
}

#[tokio::test]
async fn with_none_left_the_fault_is_no_endpoint_and_a_lone_ones_is_circuit_open() {
    for (count, status, kind) in
        [(0, 502, "no_endpoint"), (1, 503, "circuit_open"), (3, 502, "no_endpoint")]
    {
        let layer = api().breaker(Breaker::builder().open_for(HOUR).build().unwrap());
        let upstream = proxy(layer, (0..count).map(|_| dead_port()), &client());
        let gateway = Gateway::new(upstream, &client()).await;
        for _ in 0..5 * count {
            assert_fault(&gateway.get().await, 502, "connection_refused");
        }
        let reply = gateway.get().await;
        assert_fault(&reply, status, kind);
        assert_eq!(reply.header("retry-after").map(|wait| wait.len()), (count > 0).then_some(4));
    }
}

#[tokio::test(start_paused = true)]
async fn the_upstreams_handle_stops_calls_to_all_its_endpoints() {
    let (fake, breaker) = (fleet(), Breaker::new());
    let upstream = wrap(over(&["a", "b"]).breaker(breaker.clone()), &fake);
    breaker.open_for(SECOND);
    assert_fault(&ask(&upstream, bare("GET")).await, 503, "circuit_open");
    tokio::time::advance(SECOND).await;
    assert_eq!((successes(&upstream, 4).await, fake.calls()), (4, 4));
}

#[tokio::test(start_paused = true)]
async fn after_a_replacement_a_new_endpoint_is_served_at_once_and_one_that_stays_is_still_open() {
    let changes: [(&[&str], &[&str]); 3] =
        [(&["down", "a"], &["b", "down"]), (&["down"], &["b"]), (&["down"], &["down", "b"])];
    for (before, after) in changes {
        let (fake, layer) = (fleet(), over(before).breaker(Breaker::new()).build());
        let upstream = layer.layer(fake.clone());
        successes(&upstream, 12).await;
        let set = layer.endpoints().unwrap();
        set.replace(urls(after)).unwrap();
        assert!(set.replace(["http://c.test", "nonsense"]).is_err());
        assert_eq!(successes(&upstream, 6).await, 6, "{before:?} to {after:?}");
        assert_eq!((calls_to(&fake, "down"), calls_to(&fake, "b")), (5, 6));
    }
}

#[tokio::test(start_paused = true)]
async fn a_replacement_undoes_no_forced_opening_and_the_same_set_changes_nothing() {
    let layer = over(&["down"]).breaker(Breaker::new()).build();
    let (set, breaker) = (layer.endpoints().unwrap(), layer.breaker().unwrap());
    successes(&layer.layer(fleet()), 5).await;
    set.replace(urls(&["down"])).unwrap();
    assert_eq!(breaker.state(), BreakerState::Open);
    breaker.force_open();
    set.replace(urls(&["b"])).unwrap();
    assert_eq!(breaker.state(), BreakerState::ForcedOpen);
}

#[tokio::test]
async fn only_full_detail_names_the_endpoint_that_failed() {
    let urls = [dead_port(), Fake::always(500, "").url().await];
    let upstream = proxy(api(), &urls, &client());
    for url in &urls {
        let reply =
            ask_with(FaultLayer::builder().detail(Detail::Full), &upstream, bare("GET")).await;
        assert_eq!(reply.json()["endpoint"].as_str(), url.strip_prefix("http://"));
    }
    for _ in &urls {
        assert!(!format!("{:?}", ask(&upstream, bare("GET")).await.json()).contains("127.0.0.1"));
    }
}

#[test]
fn a_bad_url_is_refused_without_its_secret() {
    for url in [
        "a.test:80",
        "ftp://a.test",
        "http://u:hunter2@a.test",
        "http://a.test:99999",
        "http://a.test/?key=hunter2",
        "",
    ] {
        let error = Endpoints::new([url]).unwrap_err().to_string();
        assert!(error.contains("endpoints") && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn no_client_sees_an_error_when_one_of_three_endpoints_stops() {
    let fakes = [(); 3].map(|()| Fake::always(200, "ok"));
    // Its own runtime, whose end closes the listener and every connection at once.
    let (doomed, (stop, stopped)) = (fakes[0].clone(), tokio::sync::oneshot::channel::<()>());
    let (tell, told) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            tell.send(doomed.url().await).unwrap();
            let _ = stopped.await;
        });
    });
    let urls = [told.await.unwrap(), fakes[1].url().await, fakes[2].url().await];
    let upstream = proxy(api().retry(RetryPolicy::new()).breaker(Breaker::new()), urls, &client());
    let gateway = Gateway::new(upstream, &client()).await;
    let (sent, stop) = (AtomicUsize::new(0), std::sync::Mutex::new(Some(stop)));
    let run = async |_| {
        for _ in 0..200 {
            if sent.fetch_add(1, SeqCst) == 5000 {
                stop.lock().unwrap().take();
            }
            assert_eq!(gateway.get().await.text(), "ok");
        }
    };
    join_all((0..50).map(run)).await;
    assert!((1500..3000).contains(&fakes[0].calls()), "{}", fakes[0].calls());
}

#[tokio::test]
async fn a_request_cannot_climb_out_of_an_endpoints_path() {
    let fake = fleet();
    let at = |url| wrap(api().endpoints(Endpoints::new([url]).unwrap()), &fake);
    let (tenant, whole) = (at("http://a.test/tenant-a"), at("http://a.test"));
    for path in [
        "/../b",
        "/..",
        "/x/../../b",
        "/%2e%2E/b",
        "/.%2e/b",
        "/..%2Fb",
        "/..\\b",
        "/x%5c..%5cb",
        "/..;/b",
    ] {
        assert_fault(&ask(&tenant, request("GET", path, &[], ())).await, 400, "bad_request");
        assert_eq!(ask(&whole, request("GET", path, &[], ())).await.status, 200);
    }
    assert!(fake.seen().iter().all(|seen| !seen.uri.path().contains("tenant-a")));
    for path in ["/compare/a..b", "/.well-known/./x", "/...", "/x?next=/../y"] {
        assert_eq!(ask(&tenant, request("GET", path, &[], ())).await.status, 200, "{path}");
    }
}
