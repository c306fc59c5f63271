use std::{
    future::{pending, ready},
    io,
    sync::{Arc, Mutex, OnceLock},
};

use futures_util::FutureExt;
use tower_faultline_breaker::{
    Breaker, BreakerCause::*, BreakerError, BreakerState::*, BreakerTransition, BreakerVerdict,
};
use tower_faultline_core::{Fault, Kind};

use crate::support::*;

fn reentrant(listener: impl Fn(&Breaker, &BreakerTransition) + Send + Sync + 'static) -> Breaker {
    let own = Arc::<OnceLock<Breaker>>::default();
    let handle = own.clone();
    let builder = Breaker::builder().on_transition(move |t| listener(handle.get().unwrap(), t));
    own.get_or_init(|| builder.build().unwrap()).clone()
}

#[test]
fn forced_closed_admits_everything_and_counts_nothing_until_reset() {
    let breaker = Breaker::new();
    breaker.force_closed();
    run(&breaker, &"F".repeat(50));
    assert_eq!((breaker.state(), tally(&breaker)), (ForcedClosed, NOTHING));
    breaker.reset();
    run(&breaker, "FFFFF");
    assert_eq!(breaker.state(), Open);
}

#[test]
fn reset_forgets_the_calls_under_way() {
    let breaker = Breaker::new();
    run(&breaker, "FFFF");
    let permits = [breaker.permit().unwrap(), breaker.permit().unwrap()];
    breaker.reset();
    for (permit, verdict) in
        permits.into_iter().zip([BreakerVerdict::Failure, BreakerVerdict::Success])
    {
        permit.record(verdict);
    }
    assert_eq!(tally(&breaker), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn the_listener_hears_each_transition_with_its_cause_and_wait() {
    let (breaker, heard) = listened(Breaker::builder().name("db"));
    run(&breaker, "FFFFF");
    pass(30).await;
    run(&breaker, "F");
    pass(30).await;
    run(&breaker, "S");
    breaker.reset();
    run(&breaker, &"SF".repeat(10));
    breaker.force_open();
    breaker.open_for(secs(7));
    let heard = heard.lock().unwrap();
    assert!(heard.iter().all(|t| t.name() == Some("db")));
    assert_eq!(
        heard.iter().map(|t| (t.to(), t.cause(), t.open_for())).collect::<Vec<_>>(),
        [
            (Open, ConsecutiveFailures, Some(secs(30))),
            (HalfOpen, WaitOver, None),
            (Open, ProbesFailed, Some(secs(30))),
            (HalfOpen, WaitOver, None),
            (Closed, ProbesPassed, None),
            (Open, FailureRate, Some(secs(30))),
            (ForcedOpen, Manual, None),
            (Open, Manual, Some(secs(7))),
        ]
    );
}

#[test]
fn a_listener_that_panics_still_hears_the_next_transition() {
    let heard = Arc::<Mutex<Vec<_>>>::default();
    let log = heard.clone();
    let breaker = reentrant(move |_, change| {
        log.lock().unwrap().push(change.to());
        panic!("in the listener");
    });
    run(&breaker, "FFFFF");
    breaker.reset();
    assert_eq!(*heard.lock().unwrap(), [Open, Closed]);
}

#[test]
fn a_listener_may_use_its_breaker_and_hears_the_result_afterwards() {
    let heard = Arc::<Mutex<Vec<_>>>::default();
    let log = heard.clone();
    let breaker = reentrant(move |breaker, change| {
        let failures = breaker.counts().failures();
        if change.to() == Open {
            breaker.force_closed();
        }
        log.lock().unwrap().push((change.to(), failures));
    });
    run(&breaker, "FFFFF");
    assert_eq!(*heard.lock().unwrap(), [(Open, 5), (ForcedClosed, 0)]);
}

#[test]
fn a_listener_that_never_stops_changing_the_state_lets_its_caller_go() {
    let heard = Arc::<Mutex<usize>>::default();
    let count = heard.clone();
    let breaker = reentrant(move |breaker, change| {
        *count.lock().unwrap() += 1;
        if change.to() == Closed { breaker.force_open() } else { breaker.reset() }
    });
    breaker.force_open();
    assert_eq!(*heard.lock().unwrap(), 1024);
}

#[test]
fn transitions_behind_a_busy_listener_are_merged_into_an_unbroken_chain() {
    let heard = Arc::<Mutex<Vec<_>>>::default();
    let log = heard.clone();
    let breaker = reentrant(move |breaker, change| {
        log.lock().unwrap().push((change.from(), change.to()));
        if change.to() == ForcedClosed {
            for _ in 0..500 {
                breaker.reset();
                breaker.force_open();
            }
        }
    });
    breaker.force_closed();
    let heard = heard.lock().unwrap();
    assert_eq!((heard.len(), heard[64].1), (65, ForcedOpen));
    assert!(heard.windows(2).all(|pair| pair[0].1 == pair[1].0));
}

#[tokio::test(start_paused = true)]
async fn a_fork_has_its_own_state_and_says_which_endpoint_it_is() {
    let (pattern, heard) = listened(Breaker::builder().consecutive_failures(1));
    pattern.set_default_name("api".into());
    pattern.set_default_name("other".into());
    let (a, b) = (pattern.fork("a:80".into()), pattern.fork("b:80".into()));
    run(&a, "F");
    assert_eq!([a.state(), b.state(), pattern.state()], [Open, Closed, Closed]);
    assert_eq!(heard.lock().unwrap()[0].endpoint(), Some("a:80"));

    let fault = a.refusal().unwrap().into_fault();
    assert_eq!((fault.kind(), fault.upstream()), (Kind::CircuitOpen, Some("api")));
    assert_eq!((fault.retry_after(), fault.is_unsent()), (Some(secs(30)), true));
}

#[tokio::test(start_paused = true)]
async fn looking_for_a_refusal_takes_no_slot() {
    let breaker = Breaker::new();
    breaker.open_for(secs(1));
    pass(1).await;
    assert!(breaker.refusal().is_none() && breaker.refusal().is_none());
    let admission = breaker.admit().unwrap();
    assert_eq!(breaker.refusal().unwrap().retry_after(), Some(secs(1)));
    drop(admission);
    assert!(breaker.refusal().is_none());
}

#[tokio::test(start_paused = true)]
async fn any_future_is_guarded() {
    let breaker = Breaker::builder().consecutive_failures(1).build().unwrap();
    assert_eq!(breaker.call(ready(Ok::<_, ()>(7))).await, Ok(7));
    assert!(breaker.call(pending::<Result<(), ()>>()).now_or_never().is_none());
    assert_eq!(tally(&breaker), SUCCESS);

    let refused = io::Error::from(io::ErrorKind::ConnectionRefused);
    let error = breaker.call(ready(Err::<(), _>(refused))).await.unwrap_err();
    assert_eq!(Fault::from(error).kind(), Kind::ConnectionRefused);

    let error: BreakerError<Fault> =
        breaker.call::<(), _>(async { panic!("polled while open") }).await.unwrap_err();
    assert_eq!(Fault::from(error).retry_after(), Some(secs(30)));
}
