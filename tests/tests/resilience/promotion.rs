use crate::support::*;

fn promoting() -> StreamPolicy {
    StreamPolicy::new().protocol(Protocol::Anthropic).promote_first_error(true)
}

#[tokio::test]
async fn a_first_error_is_an_http_error_with_only_the_preserved_headers() {
    for (client, on_error) in versions().iter().flat_map(|c| ON_ERRORS.map(|e| (c, e))) {
        for (first, told) in [(OVERLOADED, true), (": only a comment\n\n", false)] {
            let (log, breaker) = (Log::capture(), Breaker::new());
            let layer = api().on_error(on_error).stream(promoting()).breaker(breaker.clone());
            let upstream = Fake::new(move |_| events(first)).behind(layer, client).await;
            let reply = Gateway::new(upstream, client).await.get().await;
            let status = match on_error {
                OnError::Hide => 500,
                OnError::BadGateway => 502,
                _ if told => 529,
                _ => 502,
            };
            assert_fault(&reply, status, if told { "upstream_error" } else { "stream_truncated" });
            let hidden = matches!(on_error, OnError::Hide | OnError::StatusOnly);
            assert_eq!(reply.text().contains("shard seven"), told && !hidden, "{on_error:?}");
            assert_eq!((reply.header("set-cookie"), reply.header("server")), (None, None));
            if told || on_error != OnError::StatusOnly {
                assert_eq!(reply.header("x-request-id").is_none(), hidden, "{on_error:?} {first}");
            }
            assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_head_is_held_until_the_first_event_or_the_bound() {
    for (first, held) in [(CHUNK, 0), (": waiting\n\n", 10)] {
        let (feed, body) = pipe(first);
        let app =
            FaultLayer::new().layer(wrap(api().stream(promoting()), &Fake::once(events(body))));
        let start = tokio::time::Instant::now();
        let Ok(response) = app.oneshot(bare("GET")).await;
        assert_eq!(start.elapsed(), held * SECOND);
        feed.send(OVERLOADED);
        drop(feed);
        let reply = Reply::read(response).await;
        assert_eq!((reply.status.as_u16(), reply.text()), (200, format!("{first}{OVERLOADED}")));
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_fails_before_its_first_event_is_retried_and_fails_over() {
    let failures: [fn() -> Body; 3] = [|| OVERLOADED.into(), || breaking("data: ha"), Body::empty];
    let stop = "event: message_stop\ndata: {\"type\":\"message_stop\"}\n\n";
    for failure in failures {
        let flaky = Fake::new(move |n| events(if n == 0 { failure() } else { stop.into() }));
        let retried = wrap(api().stream(promoting()).retry(RetryPolicy::new()), &flaky);
        assert_eq!(ask(&retried, bare("GET")).await.text(), stop);

        let list = Failover::builder()
            .upstream(wrap(api().stream(promoting()), &Fake::new(move |_| events(failure()))))
            .upstream(named("spare", &Fake::new(move |_| events(stop))))
            .build();
        let keyed = request("POST", "/", &[("idempotency-key", "k")], "prompt");
        assert_eq!(ask(&list, keyed).await.text(), stop);
        assert!(ask(&list, bare("POST")).await.status.is_server_error());
    }
}

#[tokio::test]
async fn a_promoted_failure_names_its_endpoint_at_full_detail() {
    for first in [OVERLOADED, ""] {
        let layer =
            api().stream(promoting()).endpoints(Endpoints::new(["https://a.test"]).unwrap());
        let upstream = wrap(layer, &Fake::new(move |_| events(first)));
        let reply =
            ask_with(FaultLayer::builder().detail(Detail::Full), &upstream, bare("GET")).await;
        assert_eq!(reply.json()["endpoint"], "a.test:443");
    }
}
