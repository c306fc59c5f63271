//! What a response body counts as.

use std::time::Duration;

use http_body::Body;
use tower_faultline_breaker::{
    Breaker,
    BreakerState::{Closed, HalfOpen, Open},
};
use tower_faultline_core::{Fault, Kind, marks::StreamLink};

use crate::support::*;

fn probing(probes: u32) -> Breaker {
    let breaker = Breaker::builder().probes(probes).build().unwrap();
    breaker.open_for(Duration::ZERO);
    breaker
}

fn relay(feed: &Feed, reply: &mut Reply) {
    feed.data("data");
    assert_eq!(read(reply).unwrap().unwrap().into_data().unwrap(), "data");
}

fn grpc() -> http::response::Builder {
    status(200).header("content-type", "application/grpc+proto")
}

#[test]
fn successes_that_die_in_the_body_open_it() {
    let breaker = Breaker::new();
    for _ in 0..5 {
        let (feed, mut reply) = streaming(&breaker, status(200));
        relay(&feed, &mut reply);
        feed.cut();
        let fault = read(&mut reply).unwrap().unwrap_err();
        assert_eq!(fault.kind(), Kind::UpstreamResponseBodyReadError);
        drop(feed);
        assert!(read(&mut reply).is_none());
    }
    assert_eq!((breaker.state(), tally(&breaker)), (Open, (5, 5)));
}

#[test]
fn the_verdict_waits_for_the_end_of_the_body() {
    let breaker = Breaker::new();
    let (feed, mut reply) = streaming(&breaker, status(200));
    relay(&feed, &mut reply);
    assert_eq!(tally(&breaker), NOTHING);
    drop(feed);
    read(&mut reply);
    assert_eq!(tally(&breaker), SUCCESS);
}

#[test]
fn client_disconnect_does_not_count_as_failure() {
    let breaker = Breaker::new();
    let (feed, mut reply) = streaming(&breaker, status(200).header("content-length", 5));
    relay(&feed, &mut reply);
    drop(reply);
    assert_eq!(tally(&breaker), NOTHING);
}

#[test]
fn a_body_error_of_our_own_does_not_count() {
    let (feed, body) = fed();
    feed.fail(Fault::stream_translation_error("bad event"));
    assert_eq!(counted(Breaker::builder(), status(200).body(body).unwrap()), NOTHING);
}

#[test]
fn a_consumer_need_not_poll_past_the_last_byte() {
    let breaker = Breaker::new();
    let mut reply = answer(&breaker, text(status(200)));
    assert_eq!((reply.size_hint().exact(), reply.is_end_stream()), (Some(4), false));
    read(&mut reply);
    assert_eq!((reply.is_end_stream(), tally(&breaker)), (true, SUCCESS));

    let (feed, mut reply) = streaming(&breaker, status(200).header("content-length", 8));
    relay(&feed, &mut reply);
    assert_eq!(tally(&breaker), (1, 0));
    relay(&feed, &mut reply);
    assert_eq!(tally(&breaker), (2, 0));

    let (feed, mut reply) = streaming(&breaker, status(200));
    feed.trailer("grpc-status", "14");
    assert_eq!(read(&mut reply).unwrap().unwrap().trailers_ref().unwrap()["grpc-status"], "14");
    assert_eq!(tally(&breaker), (3, 0));
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_does_not_make_a_slow_call() {
    let breaker = Breaker::builder().slow_call_after(secs(1)).build().unwrap();
    let mut reply = answer(&breaker, text(status(200)));
    pass(60).await;
    read(&mut reply);
    assert_eq!((tally(&breaker), breaker.counts().slow_calls()), (SUCCESS, 0));
}

#[test]
fn a_stream_is_judged_by_what_it_reported() {
    for (fault, complete, read_to_end, expected) in [
        (Some(Kind::StreamTruncated), false, true, FAILURE),
        (Some(Kind::StreamTruncated), true, false, FAILURE),
        (Some(Kind::StreamTranslationError), false, true, NOTHING),
        (None, true, false, SUCCESS),
        (None, false, false, NOTHING),
        (None, false, true, SUCCESS),
    ] {
        let (breaker, link) = (Breaker::new(), StreamLink::default());
        let (feed, mut reply) = streaming(&breaker, status(200).extension(link.clone()));
        relay(&feed, &mut reply);
        link.set_complete(complete);
        if let Some(kind) = fault {
            link.record(kind.into());
        }
        drop(feed);
        if read_to_end {
            read(&mut reply);
        }
        drop(reply);
        assert_eq!(tally(&breaker), expected, "{fault:?} {complete} {read_to_end}");
    }
}

#[test]
fn an_event_stream_of_its_declared_length_can_still_be_cut_short() {
    for (truncated, expected) in [(true, FAILURE), (false, SUCCESS)] {
        let breaker = Breaker::new();
        let head = status(200).header("content-length", 4).extension(StreamLink::default());
        let (feed, mut reply) = streaming(&breaker, head);
        relay(&feed, &mut reply);
        if truncated {
            feed.fail(Fault::new(Kind::StreamTruncated));
            read(&mut reply);
        }
        drop(reply);
        assert_eq!(tally(&breaker), expected);
    }
}

#[test]
fn a_grpc_status_is_read_from_the_headers_or_the_trailers() {
    for code in 0..=17 {
        let expected = match code {
            0 => SUCCESS,
            2 | 13 | 14 | 15 => FAILURE,
            _ => NOTHING,
        };
        let (_feed, body) = fed();
        let breaker = Breaker::new();
        let _unread = answer(&breaker, grpc().header("grpc-status", code).body(body).unwrap());
        assert_eq!(tally(&breaker), expected, "{code}");

        let (feed, body) = fed();
        feed.data("data");
        feed.trailer("grpc-status", &code.to_string());
        drop(feed);
        let response = grpc().header("content-length", 4).body(body).unwrap();
        assert_eq!(counted(Breaker::builder(), response), expected, "{code}");
    }
    assert_eq!(counted(Breaker::builder(), text(grpc())), NOTHING);
    let web = status(200).header("content-type", "application/grpc-web");
    assert_eq!(counted(Breaker::builder(), text(web)), SUCCESS);
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_is_still_flowing_at_its_deadline_is_a_success() {
    let breaker = probing(1);
    let (feed, mut reply) = streaming(&breaker, status(200));
    for _ in 0..5 {
        relay(&feed, &mut reply);
        assert_eq!(answer(&breaker, text(status(200))).status(), 503);
        pass(2).await;
    }
    assert_eq!(breaker.state(), Closed);
    feed.cut();
    read(&mut reply);
    assert_eq!(tally(&breaker), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_has_stalled_only_frees_its_slot_until_it_flows_again() {
    let breaker = probing(1);
    let (feed, mut reply) = streaming(&breaker, status(200));
    relay(&feed, &mut reply);
    pass(10).await;
    assert_eq!(breaker.state(), HalfOpen);
    assert!(breaker.permit().is_ok());
    relay(&feed, &mut reply);
    assert_eq!(breaker.state(), Closed);
}

#[tokio::test(start_paused = true)]
async fn a_flowing_probe_is_counted_once() {
    let breaker = probing(2);
    let (feed, mut reply) = streaming(&breaker, status(200));
    for _ in 0..3 {
        pass(6).await;
        relay(&feed, &mut reply);
    }
    drop(feed);
    read(&mut reply);
    assert_eq!((breaker.state(), tally(&breaker)), (HalfOpen, SUCCESS));
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_reports_an_error_and_keeps_flowing_is_a_failure() {
    let (breaker, link) = (probing(1), StreamLink::default());
    let (feed, mut reply) = streaming(&breaker, status(200).extension(link.clone()));
    pass(9).await;
    link.record(Kind::UpstreamError.into());
    relay(&feed, &mut reply);
    pass(1).await;
    assert_eq!(breaker.state(), Open);
}
