//! A request is sent again exactly when that is safe, and the log says why when it is not.

use std::sync::Arc;

use http::StatusCode;
use hyper_util::{
    client::legacy::{
        self,
        connect::{HttpConnector, dns::Name},
    },
    rt::TokioExecutor,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::Instant,
};

use crate::support::*;

fn post(headers: &[(&str, &str)]) -> Request<Body> {
    request("POST", "/charges", headers, "amount=5")
}

fn then_spare(primary: impl Into<Upstream<Body>>) -> FailoverBuilder<Body> {
    Failover::builder().upstream(primary).upstream(named("spare", &Fake::always(200, "spare")))
}

/// Waits for the request on stream 1, sends a GOAWAY with `last_stream` and `code`, and closes.
async fn going_away(last_stream: u8, code: u8) -> String {
    raw_upstream(move |mut socket| async move {
        socket.read_exact(&mut [0; 24]).await.unwrap();
        socket.write_all(&[0, 0, 0, 4, 0, 0, 0, 0, 0]).await.unwrap();
        loop {
            let mut frame = [0; 9];
            socket.read_exact(&mut frame).await.unwrap();
            socket.read_exact(&mut vec![0; frame[2].into()]).await.unwrap();
            if frame[3] == 0 && frame[4] & 1 == 1 {
                break;
            }
        }
        socket
            .write_all(&[0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, last_stream, 0, 0, 0, code])
            .await
            .unwrap();
        socket.shutdown().await.unwrap();
        let _ = socket.read_to_end(&mut Vec::new()).await;
    })
    .await
}

#[tokio::test]
async fn only_a_post_above_the_last_stream_of_a_goaway_goes_again() {
    for (last_stream, code, status, counted) in
        [(0, 0, 200, 0), (0, 2, 200, 1), (1, 0, 502, 1), (1, 2, 502, 1)]
    {
        let breaker = Breaker::new();
        let primary = proxy(
            api().breaker(breaker.clone()),
            [going_away(last_stream, code).await],
            &h2_client(),
        );
        let reply = ask(&then_spare(primary).build(), post(&[])).await;
        assert_eq!(
            (reply.status.as_u16(), tally(&breaker).1),
            (status, counted),
            "{last_stream} {code}"
        );
    }
}

struct NeverResolves;

impl reqwest::dns::Resolve for NeverResolves {
    fn resolve(&self, _: reqwest::dns::Name) -> reqwest::dns::Resolving {
        Box::pin(std::future::pending())
    }
}

#[tokio::test]
async fn a_post_whose_connect_timed_out_goes_again() {
    let limit = Duration::from_millis(50);
    // Linux ignores a SYN once a listener's queue is full.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, _listener) = (socket.local_addr().unwrap(), socket.listen(1).unwrap());
    let _queued: Vec<_> = (0..200)
        .map_while(|_| std::net::TcpStream::connect_timeout(&address, limit).ok())
        .collect();
    let mut tcp = HttpConnector::new();
    tcp.set_connect_timeout(Some(limit));
    let full = proxy(
        api(),
        [format!("http://{address}")],
        &legacy::Client::builder(TokioExecutor::new()).build(tcp),
    );

    let stub = || api().endpoints(Endpoints::new(["http://slow.test"]).unwrap()).build();
    let resolver = tower::service_fn(|_: Name| {
        std::future::pending::<std::io::Result<std::vec::IntoIter<std::net::SocketAddr>>>()
    });
    let timed = tower::timeout::Timeout::new(HttpConnector::new_with_resolver(resolver), limit);
    let timed = tower::service_fn(move |uri| Box::pin(timed.clone().oneshot(uri)));
    let wrapped =
        stub().layer(legacy::Client::builder(TokioExecutor::new()).build::<_, Body>(timed));

    #[allow(deprecated, reason = "the client uses no TLS")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let reqwest = reqwest::Client::builder()
        .no_proxy()
        .dns_resolver(Arc::new(NeverResolves))
        .connect_timeout(limit);
    let reqwest = stub().layer(ReqwestService::new(reqwest.build().unwrap()));

    for primary in [Upstream::from(full), wrapped.into(), reqwest.into()] {
        let log = Log::capture();
        assert_eq!(ask(&then_spare(primary).build(), post(&[])).await.text(), "spare");
        assert!(log.text().contains("api: timeout 504"), "{}", log.text());
    }
}

fn skips(log: &Log) -> Vec<String> {
    let events = log.events().into_iter().filter(|event| event.get("why").is_some());
    events
        .map(|event| {
            format!("{}: {}", event["message"].as_str().unwrap(), event["why"].as_str().unwrap())
        })
        .collect()
}

#[tokio::test]
async fn a_key_repeats_a_post_at_the_same_upstream_only() {
    let (log, primary) = (Log::capture(), Fake::always(503, ""));
    let layer = api().retry(RetryPolicy::new().attempts(2));
    let list = then_spare(primary.behind(layer, &client()).await).build();
    assert_eq!(ask(&list, post(&[("idempotency-key", "k")])).await.status, 503);
    assert_eq!(primary.calls(), 2);
    assert!(
        matches!(&skips(&log)[..], [one] if one.starts_with("failover skipped") && one.contains("not idempotent"))
    );
}

#[tokio::test]
async fn one_endpoints_long_wait_does_not_keep_a_request_from_another() {
    let limited = Fake::new(|_| reply(429, &[("retry-after", "3600")], ()));
    for (other, status, calls) in [(200, 200, 1), (503, 503, 1)] {
        let (before, other) = (limited.calls(), Fake::always(other, ""));
        let upstream = proxy(
            api().retry(RetryPolicy::new()),
            [limited.url().await, other.url().await],
            &client(),
        );
        assert_eq!(ask(&upstream, bare("GET")).await.status, status);
        // The third attempt could only go back to the one that asked for an hour.
        assert_eq!((limited.calls() - before, other.calls()), (1, calls));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_in_the_body_is_honoured() {
    let body = r#"{"error":{"code":429,"message":"slow down","details":[{"@type":"type.googleapis.com/google.rpc.RetryInfo","retryDelay":"3s"}]}}"#;
    for on_error in ON_ERRORS {
        let fake = Fake::new(move |n| reply(if n == 0 { 429 } else { 200 }, &[], body));
        let start = Instant::now();
        let reply =
            ask(&wrap(api().on_error(on_error).retry(RetryPolicy::new()), &fake), bare("GET"))
                .await;
        assert_eq!((reply.status.as_u16(), start.elapsed()), (200, 3 * SECOND));
    }
}

#[tokio::test]
async fn the_log_of_a_failover_names_the_reason() {
    let empty = Fake::always(429, r#"{"error":{"message":"no","code":"insufficient_quota"}}"#);
    let list = then_spare(empty.behind(api(), &client()).await).repeat_non_idempotent(true);
    let log = Log::capture();
    assert_eq!(ask(&list.build(), post(&[])).await.status, 200);
    assert!(log.text().contains("upstream_error 429 quota_exhausted at "), "{}", log.text());
}

#[tokio::test]
async fn failover_on_moves_a_post_on_for_a_status_or_a_reason_and_counts_nothing() {
    let listed: Vec<FailoverOn> = serde_json::from_str(
        r#"[402, "Context-Window-Exceeded", "bad_credentials", "content_policy"]"#,
    )
    .unwrap();
    assert_eq!(
        listed[..2],
        [StatusCode::PAYMENT_REQUIRED.into(), Reason::ContextWindowExceeded.into()]
    );
    for (status, body, moves_on) in [
        (402, "", true),
        (400, r#"{"error":{"message":"no","code":"context_length_exceeded"}}"#, true),
        (401, r#"{"error":{"message":"no","code":"invalid_api_key"}}"#, true),
        (400, r#"{"error":{"message":"no","code":"content_filter"}}"#, true),
        (400, r#"{"error":{"message":"no","code":"invalid_value"}}"#, false),
    ] {
        for on_error in ON_ERRORS {
            let breaker = Breaker::new();
            let primary = Fake::always(status, body)
                .behind(api().on_error(on_error).breaker(breaker.clone()), &client())
                .await;
            assert_ne!(ask(&then_spare(primary.clone()).build(), post(&[])).await.status, 200);
            let reply =
                ask(&then_spare(primary).failover_on(listed.clone()).build(), post(&[])).await;
            assert_eq!(
                (reply.status == 200, tally(&breaker)),
                (moves_on, (0, 0)),
                "{body} {on_error:?}"
            );
        }
    }
    for (bad, said) in [
        ("200", "from 400 to 599"),
        (r#""too_long""#, "context_window_exceeded"),
        ("true", "a status"),
    ] {
        let error = serde_json::from_str::<FailoverOn>(bad).unwrap_err().to_string();
        assert!(error.contains(said), "{error}");
    }
}

#[tokio::test]
async fn the_log_says_why_a_retry_or_a_failover_was_skipped() {
    let new = RetryPolicy::new;
    for (policy, method, header, why) in [
        (new(), "POST", ("a", "b"), "not idempotent"),
        (new().max_replay_bytes(2), "PUT", ("a", "b"), "max_replay_bytes"),
        (new(), "PUT", ("retry-after", "60"), "max_retry_after"),
        (new(), "PUT", ("retry-after", "9"), "no time is left"),
        (new().budget_percent(0).budget_min_per_second(0), "PUT", ("a", "b"), "budget"),
        (new(), "PUT", ("x-should-retry", "false"), "x-should-retry"),
    ] {
        let (log, fake) = (Log::capture(), Fake::new(move |_| reply(503, &[header], ())));
        ask(
            &fake.behind(api().retry(policy).timeout(8 * SECOND), &client()).await,
            request(method, "/", &[], "data"),
        )
        .await;
        assert!(
            matches!(&skips(&log)[..], [one] if one.starts_with("retry skipped") && one.contains(why)),
            "{}",
            log.text()
        );
    }
    let primary = Fake::always(503, "").behind(api().capabilities(["tools"]), &client()).await;
    for (list, why) in [
        (then_spare(primary.clone()).max_replay_bytes(2), "max_replay_bytes"),
        (then_spare(primary).requires(["tools"]), "capabilities"),
    ] {
        let log = Log::capture();
        ask(&list.build(), request("PUT", "/", &[], "data")).await;
        assert!(
            matches!(&skips(&log)[..], [one] if one.starts_with("failover skipped") && one.contains(why)),
            "{}",
            log.text()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn log_limit_covers_retries_and_failovers() {
    let (log, primary) = (Log::capture(), Fake::always(503, ""));
    let list =
        then_spare(wrap(api().retry(RetryPolicy::new().backoff(Duration::ZERO)), &primary)).build();
    let app = FaultLayer::builder().log_limit(4).build().layer(list);
    for _ in 0..10 {
        assert_eq!(app.clone().oneshot(bare("GET")).await.unwrap().status(), 200);
    }
    assert_eq!(log.events().len(), 4);
}
