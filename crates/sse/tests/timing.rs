//! Timeouts, and holding the head for the first event.
#![allow(clippy::unwrap_used)]

mod support;

use std::time::Duration;

use http::Response;
use http_body_util::{BodyExt, StreamBody};
use support::{Act::*, *};
use tokio::time::{Instant, sleep};
use tower_faultline_core::{BoxBody, Fault, Kind};
use tower_faultline_sse::{Protocol::*, StreamPolicy};

fn idle(seconds: u64) -> StreamPolicy {
    StreamPolicy::new().idle_timeout(secs(seconds))
}

fn promoting() -> StreamPolicy {
    StreamPolicy::from(OpenAiChat).promote_first_error(true)
}

fn fault(response: &Response<BoxBody>) -> &Fault {
    response.extensions().get().unwrap()
}

#[tokio::test(start_paused = true)]
async fn any_byte_puts_the_idle_timeout_off_but_an_empty_frame_does_not() {
    let start = Instant::now();
    let script = [Wait(9), send(":\n"), Wait(9), send("da"), Wait(9), send(""), Stall];
    assert_eq!(read(both(idle(10), script).await).await.error_after(":\n")["status"], 504);
    assert_eq!(start.elapsed(), secs(28));
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_is_not_a_silent_upstream() {
    let mut response = both(idle(10), [Wait(9), send(DELTA), Wait(9), send(DONE)]).await;
    sleep(secs(60)).await;
    response.frame().await.unwrap().unwrap();
    sleep(secs(60)).await;
    assert_eq!(read(response).await.text(), DONE);
}

#[tokio::test(start_paused = true)]
async fn the_total_timeout_ends_a_stream_that_is_never_idle() {
    let (start, policy) = (Instant::now(), idle(10).total_timeout(secs(12)));
    let script = [Wait(7), send(DELTA), Wait(7), send(DONE)];
    assert_eq!(read(both(policy.clone(), script).await).await.error_after(DELTA)["status"], 504);
    assert_eq!(start.elapsed(), secs(12));

    let always_ready = both(policy, [send(DELTA)]).await;
    sleep(secs(12)).await;
    assert_eq!(read(always_ready).await.error_after("")["status"], 504);
}

#[tokio::test(start_paused = true)]
async fn timeouts_too_long_for_the_clock_never_pass() {
    let never = Duration::MAX;
    let policy = promoting().idle_timeout(never).total_timeout(never).promote_timeout(never);
    assert_eq!(read(both(policy, [Wait(9999), send(DONE)]).await).await.text(), DONE);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_further_out_respects_the_protocol_further_in() {
    let inner = checked(OpenAiResponses, sse([send(CREATED), Stall])).await;
    let events = read(injected(idle(5), inner).await).await.after(CREATED);
    assert_eq!(events[1].1["response"]["error"]["code"], "timeout");

    for last in [DONE, OVERLOADED] {
        let inner = checked(OpenAiChat, sse([send(last), Stall])).await;
        assert_eq!(read(injected(idle(5), inner).await).await.text(), last);
    }
}

#[tokio::test]
async fn a_body_of_endless_empty_frames_does_not_hold_the_thread() {
    let empty = || Ok::<_, Fault>(http_body::Frame::data(bytes::Bytes::new()));
    let body = BoxBody::new(StreamBody::new(futures_util::stream::repeat_with(empty)));
    let policy = promoting().promote_timeout(Duration::from_millis(1));
    let response = injected(policy.idle_timeout(Duration::from_millis(500)), sse([]).map(|_| body));
    assert!(read(response.await).await.text().contains("504"));
}

#[tokio::test]
async fn a_first_error_becomes_the_reply_with_the_upstreams_headers() {
    let mut inner = sse([send(": hi\n\nevent: ping\ndata: {}\n\n"), send(OVERLOADED), Stall]);
    inner.headers_mut().insert("x-request-id", 7.into());
    inner.headers_mut().insert("etag", 8.into());
    let response = checked(promoting(), inner).await;
    assert_eq!(response.status(), 529);
    assert_eq!(fault(&response).message(), Some("secret rack is full"));
    assert_eq!(fault(&response).upstream_status(), Some(response.status()));
    assert_eq!(response.headers()["content-type"], "application/problem+json");
    assert!(response.headers()["x-request-id"] == "7" && !response.headers().contains_key("etag"));
}

#[tokio::test(start_paused = true)]
async fn a_death_before_the_first_event_becomes_the_reply() {
    for (end, kind) in [
        (Reset, Kind::UpstreamResponseBodyReadError),
        (send(""), Kind::StreamTruncated),
        (Stall, Kind::Timeout),
        (Panic, Kind::InternalError),
    ] {
        let policy = promoting().idle_timeout(secs(1));
        let response = both(policy, [send(":\n\ndata: {\"cho"), end]).await;
        assert_eq!((response.status(), fault(&response).kind()), (kind.status(), kind));
        assert!(fault(&response).upstream_status().is_none() && !fault(&response).notes().reported);
    }
}

#[tokio::test]
async fn an_outer_layer_promotes_what_the_checker_found_and_tells_the_breaker() {
    for (script, status) in [(send(OVERLOADED), 529), (Reset, 502)] {
        let mut inner = checked(OpenAiChat, sse([script])).await;
        let link = link(&mut inner);
        let response = injected(StreamPolicy::new().promote_first_error(true), inner).await;
        assert_eq!(response.status(), status);
        assert_eq!(link.fault().unwrap().status(), status);
    }
}

#[tokio::test(start_paused = true)]
async fn the_head_goes_out_with_the_first_event_and_nothing_is_lost() {
    let (start, sent) = (Instant::now(), [":\n", DELTA, OVERLOADED].concat());
    let script = [send(&sent[..9]), Wait(3), send(&sent[9..]), Wait(3)];
    let mut response = both(promoting(), script).await;
    assert_eq!((start.elapsed(), response.status().as_u16()), (secs(3), 200));
    let reports = Reports::on(&mut response);
    assert_eq!((read(response).await.text(), reports.all().len()), (sent, 1));

    let eventless = both(StreamPolicy::new().promote_first_error(true), [send(": bye")]).await;
    assert_eq!(read(eventless).await.text(), ": bye");
}

#[tokio::test(start_paused = true)]
async fn the_head_is_held_only_within_its_bounds() {
    let start = Instant::now();
    let response = both(promoting().idle_timeout(secs(15)), [send(":\n"), Stall]).await;
    assert_eq!((start.elapsed(), response.status().as_u16()), (secs(10), 200));
    assert_eq!(read(response).await.error_after(":\n")["status"], 504);
    assert_eq!(start.elapsed(), secs(15));

    let comments = ":\n".repeat(6);
    let response = both(promoting().max_event_bytes(10), [send(&comments), Reset]).await;
    assert_eq!(read(response).await.error_after(&comments)["type"], READ_ERROR);
}
