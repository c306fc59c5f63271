use std::{
    cell::Cell,
    fmt::Debug,
    future::{Ready, ready},
    io,
    task::{Context, Poll, Waker},
    time::Duration,
};

use futures_util::FutureExt;
use http::{Request, Response};
use tower::{Layer, Service};
use tower_faultline_breaker::{Breaker, BreakerBody, BreakerLayer, BreakerService, KeyedBreakers};
use tower_faultline_core::{BoxBody, Fault, Kind};

use crate::support::*;

#[derive(Default)]
struct Script {
    busy: Cell<bool>,
    broken: Cell<bool>,
    reserved: Cell<bool>,
    polls: Cell<u32>,
    calls: Cell<u32>,
}

/// Holds its caller to Tower's contract, and is not `Clone`.
struct Strict<'a>(&'a Script);

impl Service<Request<BoxBody>> for Strict<'_> {
    type Response = Response<BoxBody>;
    type Error = io::Error;
    type Future = Ready<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.polls.set(self.0.polls.get() + 1);
        if self.0.broken.get() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionRefused.into()));
        }
        self.0.reserved.set(!self.0.busy.get());
        if self.0.busy.get() { Poll::Pending } else { Poll::Ready(Ok(())) }
    }

    fn call(&mut self, _: Request<BoxBody>) -> Self::Future {
        assert!(self.0.reserved.take(), "called before it was ready");
        self.0.calls.set(self.0.calls.get() + 1);
        ready(Ok(Response::default()))
    }
}

fn is_ready(service: &mut BreakerService<Strict<'_>>) -> bool {
    service.poll_ready(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn call(service: &mut BreakerService<Strict<'_>>) -> Option<Kind> {
    let reply = service.call(Request::default()).now_or_never().unwrap().unwrap();
    reply.extensions().get().map(Fault::kind)
}

#[test]
fn a_closed_breaker_passes_backpressure_on_and_an_open_one_leaves_the_service_alone() {
    let (breaker, script) = (Breaker::new(), Script::default());
    let mut service = BreakerLayer::new(breaker.clone()).layer(Strict(&script));
    script.busy.set(true);
    assert!(!is_ready(&mut service));
    breaker.force_open();
    assert!(is_ready(&mut service));
    assert_eq!(call(&mut service), Some(Kind::CircuitOpen));
    assert_eq!((script.polls.get(), script.calls.get()), (1, 0));
}

#[test]
fn a_change_of_state_between_poll_ready_and_call_breaks_no_contract() {
    let (breaker, script) = (Breaker::new(), Script::default());
    let mut service = BreakerLayer::new(breaker.clone()).layer(Strict(&script));
    assert!(is_ready(&mut service));
    breaker.force_open();
    assert_eq!(call(&mut service), Some(Kind::CircuitOpen));

    assert!(is_ready(&mut service));
    breaker.reset();
    script.busy.set(true);
    assert_eq!((call(&mut service), script.calls.get()), (Some(Kind::CircuitOpen), 0));

    breaker.force_open();
    assert!(is_ready(&mut service));
    breaker.reset();
    script.busy.set(false);
    assert_eq!(call(&mut service), None);
}

#[test]
fn a_ready_service_holds_no_probe_slot_and_a_dropped_future_frees_its_own() {
    let (breaker, scripts) = (Breaker::new(), <[Script; 2]>::default());
    let layer = BreakerLayer::new(breaker.clone());
    let [mut first, mut second] = scripts.each_ref().map(|script| layer.layer(Strict(script)));
    breaker.open_for(Duration::ZERO);
    assert!(is_ready(&mut first) && is_ready(&mut second));
    let probe = second.call(Request::default());
    assert_eq!(call(&mut first), Some(Kind::CircuitOpen));
    drop(probe);
    assert!(is_ready(&mut first));
    assert_eq!(call(&mut first), None);
}

#[test]
fn an_error_from_poll_ready_is_a_reply_and_a_failure() {
    let (breaker, keyed) = (Breaker::new(), KeyedBreakers::default());
    let per_key = BreakerLayer::keyed(keyed.clone(), |_| ());
    for layer in [breaker.clone().into(), per_key] {
        let script = Script { broken: true.into(), ..Script::default() };
        let mut service = layer.layer(Strict(&script));
        assert!(is_ready(&mut service) && is_ready(&mut service));
        assert_eq!(call(&mut service), Some(Kind::ConnectionRefused));
        assert_eq!((script.polls.get(), script.calls.get()), (1, 0));
    }
    assert_eq!([tally(&breaker), tally(&keyed.get(&()))], [FAILURE; 2]);
}

const _: fn() = || {
    fn shareable<T: Clone + Send + Sync + Debug>() {}
    fn sendable<T: Send + Sync + Unpin>() {}
    shareable::<(Breaker, BreakerLayer, BreakerService<()>, KeyedBreakers<String>)>();
    sendable::<BreakerBody<BoxBody>>();
};
