use futures_util::future::join_all;
use tokio::time::Instant;

use crate::support::*;

fn retrying(policy: RetryPolicy, fake: &Fake) -> UpstreamService<Fake> {
    wrap(api().retry(policy), fake)
}

fn gaps(fake: &Fake) -> Vec<u128> {
    fake.seen().windows(2).map(|pair| (pair[1].at - pair[0].at).as_millis()).collect()
}

#[tokio::test(start_paused = true)]
async fn only_passing_statuses_are_retried_under_every_on_error() {
    let statuses =
        [(429, 3), (502, 3), (503, 3), (504, 3), (529, 3), (200, 1), (404, 1), (408, 1), (500, 1)];
    for (on_error, (status, calls)) in ON_ERRORS.into_iter().flat_map(|e| statuses.map(|s| (e, s)))
    {
        let fake = Fake::always(status, "");
        ask(&wrap(api().on_error(on_error).retry(RetryPolicy::new()), &fake), bare("GET")).await;
        assert_eq!(fake.calls(), calls, "{on_error:?} {status}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_client_gets_the_last_attempts_reply_and_the_log_one_fault() {
    let log = Log::capture();
    let fake = Fake::new(|n| reply(503, &[], format!(r#"{{"message":"attempt {n}"}}"#)));
    let reply = ask(&retrying(RetryPolicy::new().attempts(4), &fake), bare("GET")).await;
    assert_eq!((&reply.json()["detail"], log.faults().len()), (&json!("attempt 3"), 1));
}

#[tokio::test]
async fn a_post_that_was_received_is_repeated_only_with_a_key_or_by_choice() {
    let quick = RetryPolicy::new().backoff(Duration::ZERO);
    let answers: [fn(usize) -> Answer; 2] =
        [|_| reply(503, &[("x-should-retry", "true")], ""), |_| Err(connection_reset())];
    for (client, answer) in versions().iter().flat_map(|c| answers.map(|a| (c, a))) {
        for (method, key, opted_in, calls) in [
            ("POST", None, false, 1),
            ("PATCH", None, false, 1),
            ("POST", Some(""), false, 1),
            ("POST", Some("k"), false, 3),
            ("POST", None, true, 3),
            ("PUT", None, false, 3),
            ("DELETE", None, false, 3),
        ] {
            let fake = Fake::new(answer);
            let upstream = fake
                .behind(api().retry(quick.clone().repeat_non_idempotent(opted_in)), client)
                .await;
            let headers = Vec::from_iter(key.map(|key| ("idempotency-key", key)));
            Gateway::new(upstream, client)
                .await
                .send(request(method, "/", &headers, "order"))
                .await;
            let bodies: Vec<_> = fake.seen().into_iter().map(|seen| seen.body).collect();
            assert_eq!(bodies, vec!["order"; calls], "{method} {key:?} {opted_in}");
        }
    }
}

#[tokio::test]
async fn a_post_that_was_never_sent_is_retried() {
    for client in versions() {
        let fake = Fake::always(201, "");
        let upstream =
            proxy(api().retry(RetryPolicy::new()), [dead_port(), fake.url().await], &client);
        let reply =
            Gateway::new(upstream, &client).await.send(request("POST", "/", &[], "order")).await;
        assert_eq!(
            (reply.status.as_u16(), fake.calls(), &fake.seen()[0].body[..]),
            (201, 1, &b"order"[..])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn each_attempt_has_its_timeout_inside_the_overall_one_and_counts_in_the_breaker() {
    for (method, overall, calls, took) in
        [("GET", 25, 3, 25), ("GET", 60, 3, 30), ("GET", 5, 1, 5), ("POST", 60, 1, 10)]
    {
        let (fake, breaker, start) = (Fake::hanging(), Breaker::new(), Instant::now());
        let policy = RetryPolicy::new().attempt_timeout(10 * SECOND);
        let upstream =
            wrap(api().timeout(overall * SECOND).retry(policy).breaker(breaker.clone()), &fake);
        assert_fault(&ask(&upstream, bare(method)).await, 504, "timeout");
        assert_eq!((tally(&breaker), start.elapsed().as_secs()), ((calls, calls), took));
        assert_eq!(fake.in_flight(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn the_backoff_doubles_up_to_its_cap_and_every_wait_has_jitter() {
    let policy = RetryPolicy::new().attempts(5).backoff(SECOND).max_backoff(4 * SECOND);
    let mut runs = Vec::new();
    for _ in 0..20 {
        let fake = Fake::always(503, "");
        ask(&retrying(policy.clone(), &fake), bare("GET")).await;
        runs.push(gaps(&fake));
    }
    for (step, most) in [1000, 2000, 4000, 4000].into_iter().enumerate() {
        assert!(runs.iter().any(|run| run[step] != runs[0][step]), "{runs:?}");
        assert!(runs.iter().all(|run| (most / 2..=most + 1).contains(&run[step])), "{runs:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_upstreams_advice_is_followed_where_it_fits() {
    type Headers<'a> = &'a [(&'a str, &'a str)];
    let cases: [(u16, Headers, Option<u32>, &[u128]); 7] = [
        (429, &[("retry-after", "2")], None, &[2000, 2000]),
        (429, &[("retry-after", "2"), ("retry-after-ms", "250")], None, &[250, 250]),
        (429, &[("retry-after", "2")], Some(3), &[2000]),
        (429, &[("retry-after", "11")], None, &[]),
        (429, &[("retry-after", "1e300")], None, &[]),
        (503, &[("x-should-retry", "false")], None, &[]),
        (409, &[("x-should-retry", "true"), ("retry-after", "1")], None, &[1000, 1000]),
    ];
    for (status, headers, overall, waits) in cases {
        let (fake, start) = (Fake::new(move |_| reply(status, headers, "")), Instant::now());
        let layer =
            overall.into_iter().fold(api(), |layer, seconds| layer.timeout(seconds * SECOND));
        let reply = ask(&wrap(layer.retry(RetryPolicy::new()), &fake), bare("GET")).await;
        assert_eq!(
            (gaps(&fake), start.elapsed().as_millis()),
            (waits.to_vec(), waits.iter().sum())
        );
        assert_eq!(
            (reply.status.as_u16(), reply.header(headers[0].0)),
            (status, Some(headers[0].1))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_retried_once_the_client_has_a_head() {
    let fake = Fake::new(|_| reply(200, &[], breaking("half")));
    let reply = ask(&retrying(RetryPolicy::new(), &fake), bare("GET")).await;
    assert_eq!((reply.aborted, fake.calls()), (true, 1));
}

#[tokio::test(start_paused = true)]
async fn an_open_breaker_is_not_retried() {
    let fake = Fake::always(503, "");
    let upstream =
        wrap(api().retry(RetryPolicy::new().attempts(10)).breaker(Breaker::new()), &fake);
    assert_fault(&ask(&upstream, bare("GET")).await, 503, "circuit_open");
    let start = Instant::now();
    assert_fault(&ask(&upstream, bare("GET")).await, 503, "circuit_open");
    assert_eq!((fake.calls(), start.elapsed()), (5, Duration::ZERO));
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_not_multiplied_however_many_clients_share_the_requests() {
    for clients in [1, 50, 1000] {
        let fake = Fake::always(503, "");
        let layer =
            api().on_error(OnError::StatusOnly).retry(RetryPolicy::new().attempts(3)).build();
        let run = async |_| {
            for _ in 0..10_000 / clients {
                let Ok(response) = layer.layer(fake.clone()).oneshot(bare("GET")).await;
                assert_eq!(response.status(), 503);
                tokio::time::advance(Duration::from_micros(1000 / clients)).await;
            }
        };
        join_all((0..clients).map(run)).await;
        assert!((11_500..=12_500).contains(&fake.calls()), "{clients}: {}", fake.calls());
    }
}

#[tokio::test(start_paused = true)]
async fn extreme_settings_do_not_panic() {
    let most = RetryPolicy::new().attempt_timeout(Duration::MAX).budget_percent(u32::MAX);
    let most = most.budget_min_per_second(u32::MAX).max_retry_after(Duration::MAX);
    for (policy, calls) in [
        (most.clone(), 3),
        (most.backoff(Duration::MAX).max_backoff(Duration::MAX), 3),
        (RetryPolicy::new().attempts(70).max_backoff(Duration::ZERO), 70),
        (RetryPolicy::new().attempts(0), 1),
        (RetryPolicy::new().budget_percent(0).budget_min_per_second(0), 1),
    ] {
        let fake = Fake::always(503, "");
        ask(&retrying(policy, &fake), bare("GET")).await;
        assert_eq!(fake.calls(), calls);
    }
}

#[test]
fn the_retry_table_is_the_same_as_the_setters_and_names_a_bad_key() {
    let table =
        "attempts = 2\nattempt_timeout = '1s'\nmax_replay_kb = 2\nrepeat_non_idempotent = true";
    let policy = RetryPolicy::new().attempts(2).attempt_timeout(SECOND).max_replay_bytes(2048);
    assert_eq!(toml::from_str(table), Ok(policy.repeat_non_idempotent(true)));
    for (key, value) in [("attempts", "0"), ("attempt_timeout", "'0s'"), ("tries", "2")] {
        let error = toml::from_str::<RetryPolicy>(&format!("{key} = {value}")).unwrap_err();
        assert!(error.message().contains(key), "{error}");
    }
}
