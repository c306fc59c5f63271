//! The common calls allocate nothing.
#![allow(clippy::unwrap_used)]

use std::{convert::Infallible, future::ready, time::Duration};

use bytes::Bytes;
use futures_util::FutureExt;
use http::{Request, Response};
use http_body_util::{BodyExt, Empty, Full};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline_breaker::{Breaker, BreakerLayer, BreakerVerdict, KeyedBreakers};

/// The first run may register the breaker with the metrics.
fn allocations(work: impl Fn()) -> u64 {
    work();
    allocation_counter::measure(|| (0..1000).for_each(|_| work())).count_total
}

#[test]
fn calls_through_a_closed_breaker_allocate_nothing() {
    let hour = Duration::from_secs(3600);
    for builder in [Breaker::builder(), Breaker::builder().window_time(hour).slow_call_after(hour)]
    {
        let breaker = builder.build().unwrap();
        let work = || {
            for _ in 0..3 {
                breaker.call(ready(Ok::<_, ()>(()))).now_or_never().unwrap().unwrap();
            }
            breaker.permit().unwrap().record(BreakerVerdict::Failure);
        };
        assert_eq!(allocations(work), 0);
    }
}

#[test]
fn a_refusal_allocates_nothing() {
    let breaker = Breaker::new();
    breaker.open_for(Duration::from_secs(3600));
    assert_eq!(allocations(|| assert!(breaker.permit().is_err())), 0);
}

#[test]
fn a_success_through_the_layer_allocates_nothing() {
    let upstream = service_fn(|_: Request<Empty<Bytes>>| {
        ready(Ok::<_, Infallible>(Response::new(Full::new(Bytes::from_static(b"text")))))
    });
    let keyed = BreakerLayer::keyed(KeyedBreakers::default(), |request| request.method.clone());
    for layer in [Breaker::new().into(), keyed] {
        let work = || {
            let call = layer.layer(upstream).oneshot(Request::default());
            let Ok(mut reply) = call.now_or_never().unwrap();
            assert!(reply.frame().now_or_never().unwrap().unwrap().is_ok());
        };
        assert_eq!(allocations(work), 0);
    }
}
