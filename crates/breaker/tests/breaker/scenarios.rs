use std::time::Duration;

use tower_faultline_breaker::{
    Breaker, BreakerBuilder, BreakerCounts,
    BreakerState::{Closed, ForcedOpen, HalfOpen, Open},
    BreakerVerdict::{Failure, Success},
};

use crate::support::*;

fn by_rate() -> BreakerBuilder {
    let builder = Breaker::builder().consecutive_failures(None).minimum_calls(5);
    builder.slow_call_after(secs(4)).open_for(secs(5)).probes(4)
}

fn closed() -> Breaker {
    by_rate().build().unwrap()
}

async fn half_open() -> Breaker {
    let breaker = closed();
    run(&breaker, "FFFFF");
    pass(5).await;
    breaker
}

async fn succeed_in(breaker: &Breaker, seconds: u64) {
    let permit = breaker.permit().unwrap();
    pass(seconds).await;
    permit.record(Success);
}

#[tokio::test(start_paused = true)]
async fn the_defaults_open_after_five_failures_for_thirty_seconds_and_admit_one_probe() {
    let breaker = Breaker::new();
    run(&breaker, "FFFFSFFIFF");
    assert_eq!(breaker.state(), Closed);
    run(&breaker, "F");
    assert_eq!(wait(&breaker), Some(secs(30)));
    pass(30).await;
    let admitted: Vec<_> = (0..100).filter_map(|_| breaker.permit().ok()).collect();
    assert_eq!(admitted.len(), 1);
    assert_eq!(wait(&breaker), Some(secs(1)));
}

#[test]
fn the_defaults_open_at_half_of_twenty_calls() {
    let breaker = Breaker::new();
    run(&breaker, &"FS".repeat(10)[..19]);
    assert_eq!(breaker.state(), Closed);
    run(&breaker, "S");
    assert_eq!(breaker.state(), Open);
}

#[test]
fn a_long_healthy_past_weighs_no_more_than_one_window() {
    let breaker = Breaker::new();
    run(&breaker, &"S".repeat(100_000));
    run(&breaker, &"FS".repeat(49));
    assert_eq!((breaker.state(), tally(&breaker)), (Closed, (100, 49)));
    run(&breaker, "F");
    assert_eq!(breaker.state(), Open);
}

#[test]
fn the_success_that_reaches_the_minimum_can_open_it() {
    let breaker = closed();
    run(&breaker, "FFFS");
    assert_eq!(breaker.state(), Closed);
    run(&breaker, "S");
    assert_eq!(breaker.state(), Open);
}

#[test]
fn it_opens_at_exactly_the_rate() {
    let breaker = closed();
    run(&breaker, "SSSFF");
    assert_eq!(breaker.state(), Closed);
    run(&breaker, "F");
    assert_eq!(breaker.state(), Open);

    let breaker = by_rate().failure_rate(0.07).build().unwrap();
    run(&breaker, &("S".repeat(93) + "FFFFFFF"));
    assert_eq!(breaker.state(), Open);
}

#[tokio::test(start_paused = true)]
async fn three_slow_successes_of_five_open_it() {
    for (times, state) in [([0, 5, 0, 5, 5], Open), ([4, 5, 4, 5, 4], Closed)] {
        let breaker = closed();
        for seconds in times {
            succeed_in(&breaker, seconds).await;
        }
        assert_eq!(breaker.state(), state);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_gives_the_rest_of_the_wait() {
    let breaker = closed();
    run(&breaker, "FFFFF");
    assert_eq!(wait(&breaker), Some(secs(5)));
    pass(3).await;
    assert_eq!(wait(&breaker), Some(secs(2)));
    pass(3).await;
    assert!(breaker.permit().is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_dropped_probe_frees_one_slot() {
    let breaker = half_open().await;
    let admit = || (0..6).filter_map(|_| breaker.permit().ok()).collect::<Vec<_>>();
    let mut probes = admit();
    assert_eq!(probes.len(), 4);
    probes.pop();
    assert_eq!(admit().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn probes_that_mostly_fail_open_it_again() {
    let breaker = half_open().await;
    run(&breaker, "FFSF");
    assert_eq!(breaker.state(), Open);
}

#[tokio::test(start_paused = true)]
async fn probes_that_mostly_pass_close_it_with_an_empty_window() {
    let breaker = half_open().await;
    run(&breaker, "FSSS");
    assert_eq!((breaker.state(), breaker.counts()), (Closed, BreakerCounts::default()));
}

#[tokio::test(start_paused = true)]
async fn an_ignored_probe_frees_its_slot() {
    let breaker = half_open().await;
    run(&breaker, "SSSI");
    assert_eq!(breaker.state(), HalfOpen);
    run(&breaker, "F");
    assert_eq!(breaker.state(), Closed);
}

#[tokio::test(start_paused = true)]
async fn a_result_from_before_the_trip_is_discarded() {
    let breaker = closed();
    let (old, older) = (breaker.permit().unwrap(), breaker.permit().unwrap());
    run(&breaker, "FFFFF");
    pass(5).await;
    run(&breaker, "FSS");
    old.record(Failure);
    assert_eq!((breaker.state(), tally(&breaker)), (HalfOpen, (3, 1)));
    run(&breaker, "S");
    older.record(Failure);
    assert_eq!((breaker.state(), tally(&breaker)), (Closed, NOTHING));
}

#[tokio::test(start_paused = true)]
async fn a_doubling_wait_starts_again_once_it_has_closed() {
    let breaker = by_rate().open_growth(2.0).build().unwrap();
    run(&breaker, "FFFFF");
    for (seconds, probes) in [(5, "FFFF"), (10, "FFFF"), (20, "SSSS")] {
        assert_eq!(wait(&breaker), Some(secs(seconds)));
        pass(seconds).await;
        run(&breaker, probes);
    }
    run(&breaker, "FFFFF");
    assert_eq!(wait(&breaker), Some(secs(5)));
}

#[tokio::test(start_paused = true)]
async fn jitter_spreads_the_wait_below_its_cap() {
    let builder = Breaker::builder().open_growth(1e300).max_open_for(secs(100)).jitter(0.25);
    let breaker = builder.build().unwrap();
    fastrand::seed(1);
    run(&breaker, "FFFFF");
    let mut waits = Vec::new();
    for _ in 0..200 {
        pass(100).await;
        run(&breaker, "F");
        waits.push(wait(&breaker).unwrap().as_secs());
    }
    assert_eq!((waits.iter().min(), waits.iter().max()), (Some(&75), Some(&99)));
}

#[tokio::test(start_paused = true)]
async fn forced_open_outlasts_any_wait_and_promises_none() {
    let breaker = closed();
    breaker.force_open();
    pass(3600).await;
    assert_eq!((breaker.state(), wait(&breaker)), (ForcedOpen, None));
}

#[tokio::test(start_paused = true)]
async fn a_time_window_is_empty_after_exactly_its_length() {
    let breaker = by_rate().window_time(secs(10)).build().unwrap();
    tokio::time::advance(Duration::from_millis(1234)).await;
    run(&breaker, "FFSS");
    pass(9).await;
    assert_eq!(tally(&breaker), (4, 2));
    pass(1).await;
    assert_eq!(tally(&breaker), NOTHING);
}

#[test]
fn a_time_window_counts_past_a_million_successes() {
    let breaker = Breaker::builder().window_time(secs(1_000_000)).build().unwrap();
    run(&breaker, &"S".repeat(1_100_000));
    assert_eq!(tally(&breaker), (1_100_000, 0));
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_overflows_the_clock_saturates() {
    let builder = Breaker::builder().open_for(Duration::MAX).open_growth(f64::MAX);
    let breaker = builder.probe_timeout(Duration::MAX).window_time(Duration::MAX).build().unwrap();
    pass(1).await;
    run(&breaker, "FFFFF");
    pass(86_400 * 365).await;
    assert!(wait(&breaker).unwrap() > secs(86_400 * 365 * 500));

    breaker.open_for(Duration::ZERO);
    let probe = breaker.permit().unwrap();
    pass(3600).await;
    assert!(breaker.permit().is_err());
    probe.record(Failure);
    assert_eq!(breaker.state(), Open);
}

#[tokio::test(start_paused = true)]
async fn a_silent_probe_frees_its_slot_at_its_deadline() {
    let breaker = Breaker::new();
    breaker.open_for(Duration::ZERO);
    let _hung = breaker.permit().unwrap();
    pass(9).await;
    assert!(breaker.permit().is_err());
    pass(1).await;
    run(&breaker, "S");
    assert_eq!(breaker.state(), Closed);
}

#[tokio::test(start_paused = true)]
async fn an_upstream_that_is_slower_than_the_probe_deadline_still_closes_it() {
    let breaker = Breaker::new();
    breaker.open_for(Duration::ZERO);
    succeed_in(&breaker, 25).await;
    assert_eq!(breaker.state(), Closed);
}
