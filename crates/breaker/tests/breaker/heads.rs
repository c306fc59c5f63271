//! What a response head counts as.

use http::{Request, StatusCode};
use tower_faultline_breaker::{Breaker, BreakerBuilder, BreakerState, BreakerVerdict};
use tower_faultline_core::{Blame, BoxBody, Fault, Kind, marks::Origin};

use crate::support::*;

fn rewritten(upstream: u16, shown: u16) -> Fault {
    let fault = Fault::new(Kind::UpstreamError).with_status(shown.try_into().unwrap());
    fault.with_upstream_status(StatusCode::from_u16(upstream).unwrap())
}

fn counting_429() -> BreakerBuilder {
    Breaker::builder().count_429(true)
}

#[test]
fn only_a_5xx_is_a_failure_and_a_4xx_is_nothing() {
    for code in 200..600 {
        let class = if matches!(code, 501 | 505) { 4 } else { usize::from(code) / 100 };
        let expected = [SUCCESS, SUCCESS, NOTHING, FAILURE][class - 2];
        assert_eq!(counted(Breaker::builder(), text(status(code))), expected, "{code}");
    }
}

#[test]
fn a_5xx_that_is_not_the_upstreams_doing_is_nothing() {
    let origin = Origin { upstream: "api".into(), endpoint: None, read: None, waited: secs(0) };
    for (head, expected) in [
        (status(500).extension(Blame::Local), NOTHING),
        (status(500).extension(origin.clone()).extension(Blame::Client), NOTHING),
        (status(500).extension(origin), FAILURE),
    ] {
        assert_eq!(counted(Breaker::builder(), text(head)), expected);
    }
}

#[test]
fn a_fault_counts_by_its_blame_whatever_status_the_client_gets() {
    for (fault, expected) in [
        (Kind::ConnectionRefused.into(), FAILURE),
        (Kind::Timeout.into(), FAILURE),
        (rewritten(503, 500), FAILURE),
        (rewritten(404, 502), NOTHING),
        (rewritten(429, 429), NOTHING),
        (Kind::InternalError.into(), NOTHING),
        (Kind::Overloaded.into(), NOTHING),
        (Kind::CircuitOpen.into(), NOTHING),
        (Fault::new(Kind::Timeout).with_blame(Blame::Client), NOTHING),
    ] {
        assert_eq!(counted(Breaker::builder(), faulty(fault.clone())), expected, "{fault:?}");
    }
}

#[test]
fn a_429_counts_when_asked_to() {
    assert_eq!(counted(counting_429(), text(status(429))), FAILURE);
    assert_eq!(counted(counting_429(), faulty(rewritten(429, 502))), FAILURE);
    assert_eq!(counted(counting_429(), text(status(429).extension(Blame::Local))), NOTHING);
    assert_eq!(counted(counting_429(), text(status(404))), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn the_429_that_opens_it_sets_the_wait_up_to_the_cap() {
    let asking = |code, wait| text(status(code).header("retry-after", wait));
    for (response, seconds) in [
        (asking(429, "7"), 7),
        (asking(429, "45"), 45),
        (asking(429, "1e30"), 60),
        (asking(429, "0"), 30),
        (asking(429, "soon"), 30),
        (asking(503, "7"), 30),
        (faulty(rewritten(429, 502).with_header("retry-after", "8")), 8),
    ] {
        let builder = counting_429().consecutive_failures(2).max_retry_after(secs(60));
        let breaker = builder.build().unwrap();
        answer(&breaker, asking(429, "50"));
        answer(&breaker, response);
        assert_eq!(wait(&breaker), Some(secs(seconds)));
    }
}

#[test]
fn a_response_without_a_body_to_wait_for_counts_at_its_head() {
    for (method, head) in [
        ("HEAD", status(200).header("content-length", 9)),
        ("GET", status(101)),
        ("GET", status(204)),
        ("GET", status(304)),
        ("GET", status(200).header("content-length", 0)),
    ] {
        let (breaker, (_feed, body)) = (Breaker::new(), fed());
        let request = Request::builder().method(method).body(BoxBody::default()).unwrap();
        let _unread = exchange(&breaker.clone().into(), request, head.body(body).unwrap());
        assert_eq!(tally(&breaker), SUCCESS);
    }
    let breaker = Breaker::new();
    let _unread = answer(&breaker, http::Response::default());
    assert_eq!(tally(&breaker), SUCCESS);
}

#[test]
fn a_judge_goes_first_and_may_decline_or_panic() {
    let judged = Breaker::builder().judge(|outcome| match outcome.status().as_u16() {
        _ if outcome.headers().contains_key("x-degraded") => Some(BreakerVerdict::Failure),
        _ if outcome.fault().is_some_and(|fault| fault.kind() == Kind::Timeout) => {
            Some(BreakerVerdict::Ignore)
        }
        404 => Some(BreakerVerdict::Success),
        502 => panic!("in the judge"),
        _ => None,
    });
    let (feed, broken) = fed();
    feed.cut();
    for (response, expected) in [
        (text(status(200).header("x-degraded", "1")), FAILURE),
        (faulty(Kind::Timeout.into()), NOTHING),
        (text(status(404)), SUCCESS),
        (faulty(rewritten(404, 500)), SUCCESS),
        (status(404).body(broken).unwrap(), FAILURE),
        (text(status(502)), FAILURE),
        (text(status(500)), FAILURE),
        (text(status(200)), SUCCESS),
    ] {
        assert_eq!(counted(judged.clone(), response), expected);
    }
}

#[test]
fn a_judge_is_not_asked_about_the_clients_upload() {
    let harsh = Breaker::builder().judge(|_| Some(BreakerVerdict::Failure));
    let excused = Fault::new(Kind::Timeout).with_blame(Blame::Client);
    for fault in [excused, Fault::request_timeout()] {
        assert_eq!(counted(harsh.clone(), faulty(fault)), NOTHING);
    }
}

#[tokio::test(start_paused = true)]
async fn an_open_breaker_answers_circuit_open_with_the_wait_rounded_up() {
    let breaker = Breaker::builder().name("api").build().unwrap();
    for _ in 0..5 {
        answer(&breaker, text(status(500)));
    }
    assert_eq!(breaker.state(), BreakerState::Open);
    tokio::time::advance(std::time::Duration::from_millis(1900)).await;
    let mut reply = answer(&breaker, text(status(200)));
    assert_eq!(reply.status(), 503);
    assert_eq!(reply.headers()["retry-after"], "29");
    assert_eq!(reply.extensions().get::<Fault>().unwrap().upstream(), Some("api"));
    let document = read(&mut reply).unwrap().unwrap().into_data().unwrap();
    assert!(String::from_utf8_lossy(&document).contains(r#""kind":"circuit_open""#));

    breaker.force_open();
    assert_eq!(answer(&breaker, text(status(200))).headers().get("retry-after"), None);
}
