//! A client's upload cannot open the breaker.

use std::{future::pending, io};

use futures_util::future::join;
use http::{Request, Response};
use http_body_util::BodyExt;
use tokio::time::{sleep, timeout};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline_breaker::{Breaker, BreakerLayer};
use tower_faultline_core::{BoxBody, BoxError, Fault, Kind};

use crate::support::*;

enum Client {
    Prompt,
    Takes(u64),
    Aborts,
}

/// The status, where the upstream reads the upload and then does `then`, all within 30 s.
async fn post(
    breaker: &Breaker,
    client: Client,
    then: impl Future<Output = Result<Response<BoxBody>, BoxError>>,
) -> u16 {
    let (feed, body) = fed();
    let mut then = Some(then);
    let upstream = service_fn(move |request: Request<BoxBody>| {
        let then = then.take().unwrap();
        let work = async {
            let _ = request.into_body().collect().await;
            then.await
        };
        async { timeout(secs(30), work).await? }
    });
    let upload = async move {
        match client {
            Client::Prompt => feed.data("data"),
            Client::Takes(seconds) => sleep(secs(seconds)).await,
            Client::Aborts => feed.cut(),
        }
    };
    let call = BreakerLayer::new(breaker.clone()).layer(upstream).oneshot(Request::new(body));
    let (_, Ok(reply)) = join(upload, call).await;
    let status = reply.status().as_u16();
    let _ = reply.into_body().collect().await;
    status
}

#[tokio::test(start_paused = true)]
async fn a_transport_error_counts_unless_the_upload_broke() {
    for (client, expected) in [(Client::Prompt, (502, FAILURE)), (Client::Aborts, (400, NOTHING))] {
        let breaker = Breaker::new();
        let reset = async { Err(io::Error::from(io::ErrorKind::ConnectionReset).into()) };
        assert_eq!((post(&breaker, client, reset).await, tally(&breaker)), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_counts_unless_the_upload_used_up_the_time() {
    for (client, expected) in [
        (Client::Prompt, (504, FAILURE)),
        (Client::Takes(1), (504, FAILURE)),
        (Client::Takes(29), (504, NOTHING)),
    ] {
        let breaker = Breaker::new();
        assert_eq!((post(&breaker, client, pending()).await, tally(&breaker)), expected);
    }
    let breaker = Breaker::new();
    post(&breaker, Client::Takes(60), pending()).await;
    assert_eq!(tally(&breaker), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn an_error_reply_counts_unless_the_upload_was_broken_or_slow() {
    let replies: [fn() -> _; 2] = [|| text(status(500)), || faulty(Kind::UpstreamError.into())];
    for reply in replies {
        for (client, expected) in
            [(Client::Prompt, FAILURE), (Client::Takes(5), NOTHING), (Client::Aborts, NOTHING)]
        {
            let breaker = Breaker::new();
            post(&breaker, client, async { Ok(reply()) }).await;
            assert_eq!(tally(&breaker), expected);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_broken_body_or_grpc_error_counts_unless_the_upload_broke() {
    let endings: [fn(&Feed); 2] = [Feed::cut, |feed| feed.trailer("grpc-status", "13")];
    for ending in endings {
        for (client, expected) in [(Client::Takes(5), FAILURE), (Client::Aborts, NOTHING)] {
            let (breaker, (feed, body)) = (Breaker::new(), fed());
            ending(&feed);
            drop(feed);
            let response = status(200).header("content-type", "application/grpc").body(body);
            post(&breaker, client, async { Ok(response?) }).await;
            assert_eq!(tally(&breaker), expected);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_timeout_counts_unless_the_upstream_is_waiting_for_the_upload() {
    for (stalled, expected) in [(false, FAILURE), (true, NOTHING)] {
        let (breaker, (client, upload), (feed, body)) = (Breaker::new(), fed(), fed());
        let _client = stalled.then_some(client);
        let mut body = Some(body);
        let upstream = service_fn(move |request: Request<BoxBody>| {
            tokio::spawn(request.into_body().collect());
            std::future::ready(status(200).body(body.take().unwrap()))
        });
        let service = BreakerLayer::new(breaker.clone()).layer(upstream);
        let Ok(mut reply) = service.oneshot(Request::new(upload)).await;
        sleep(secs(120)).await;
        feed.fail(Fault::new(Kind::Timeout));
        read(&mut reply);
        assert_eq!(tally(&breaker), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn time_spent_waiting_for_the_upload_does_not_make_a_call_slow() {
    for (work, slow_calls) in [(3, 0), (5, 1)] {
        let breaker = Breaker::builder().slow_call_after(secs(4)).build().unwrap();
        let then = async {
            sleep(secs(work)).await;
            Ok(text(status(200)))
        };
        post(&breaker, Client::Takes(10), then).await;
        assert_eq!((tally(&breaker), breaker.counts().slow_calls()), (SUCCESS, slow_calls));
    }
}
