use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_silent_body_is_aborted_and_counts_in_the_breaker() {
    let (breaker, (feed, body)) = (Breaker::new(), pipe("a"));
    let layer = api().body_idle_timeout(2 * SECOND).breaker(breaker.clone());
    let (app, started) = (wrap(layer, &Fake::once(reply(200, &[], body))), Instant::now());
    let drip = async {
        for _ in 0..3 {
            sleep(SECOND).await;
            feed.send("b");
        }
    };
    let (reply, ()) = tokio::join!(ask(&app, bare("GET")), drip);
    assert_eq!((&*reply.text(), reply.aborted, started.elapsed()), ("abbb", true, 5 * SECOND));
    assert_eq!(tally(&breaker), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_reads_slowly_is_not_a_silent_body() {
    let (feed, body) = pipe("a");
    let app = wrap(api().body_idle_timeout(SECOND), &Fake::once(reply(200, &[], body)));
    let Ok(mut response) = app.oneshot(bare("GET")).await;
    response.frame().await.unwrap().unwrap();
    sleep(HOUR).await;
    tokio::spawn(async move {
        sleep(SECOND / 2).await;
        feed.send("b");
    });
    assert_eq!(response.collect().await.unwrap().to_bytes(), "b");
}
