use crate::support::*;

/// Leaves once each of `hanging` has a call, and waits until none has.
async fn leave(app: impl App, hanging: &[&Fake], client: &Client) {
    let gateway = Gateway::new(app, client).await;
    tokio::select! {
        reply = gateway.get() => panic!("{reply:?}"),
        () = until(|| hanging.iter().all(|fake| fake.in_flight() == 1)) => {}
    }
    until(|| hanging.iter().all(|fake| fake.in_flight() == 0)).await;
}

#[tokio::test]
async fn a_client_that_disconnects_cancels_every_call_made_for_it() {
    for client in versions() {
        let [a, b, spare] = [(); 3].map(|()| Fake::hanging());
        let retried = proxy(api().retry(RetryPolicy::new()), [dead_port(), a.url().await], &client);
        let list = Failover::builder()
            .upstream(proxy(api(), [dead_port()], &client))
            .upstream(b.behind(api(), &client).await)
            .upstream(named("spare", &spare));
        let merge =
            Merge::builder().upstream(retried).upstream(Upstream::new("list", list.build()));
        leave(merge.timeout(HOUR).build(), &[&a, &b], &client).await;
        assert_eq!([a.calls(), b.calls(), spare.calls()], [1, 1, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_leaves_during_the_backoff_causes_no_more_attempts() {
    let fake = Fake::new(|_| reply(503, &[("retry-after", "5")], ""));
    let upstream = wrap(api().retry(RetryPolicy::new()), &fake);
    assert!(tokio::time::timeout(SECOND, ask(&upstream, bare("GET"))).await.is_err());
    tokio::time::sleep(HOUR).await;
    assert_eq!(fake.calls(), 1);
}
