use std::{
    convert::Infallible,
    mem,
    task::{Context, Poll, Waker, ready},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::{BoxError, Fault, plumbing};
use tower_service::Service;

use super::{Admission, BreakerBody, BreakerFuture, BreakerLayer, Source};
use crate::{
    Breaker,
    machine::{Refused, WAIT_FOR_PROBES},
};

/// The service that [`BreakerLayer`] makes.
pub struct BreakerService<S> {
    inner: S,
    layer: BreakerLayer,
    readiness: Readiness,
}

tower_faultline_core::opaque_debug!(BreakerService<S>);

/// Why `poll_ready` last said yes.
#[derive(Default)]
enum Readiness {
    #[default]
    Inner,
    /// The breaker was open, so the inner service was not asked, and must not be called.
    Refusing,
    Failed(Fault),
}

impl<S> BreakerService<S> {
    pub(super) fn new(inner: S, layer: BreakerLayer) -> Self {
        Self { inner, layer, readiness: Readiness::Inner }
    }

    /// As `call`, where another breaker has given leave and is the one to judge.
    #[doc(hidden)]
    #[inline]
    pub fn call_admitted<B>(
        &mut self,
        admission: Admission,
        request: Request<B>,
    ) -> BreakerFuture<S::Future>
    where
        S: Service<Request<B>>,
        B: Body + 'static,
    {
        match mem::take(&mut self.readiness) {
            Readiness::Failed(fault) => BreakerFuture::refused(admission.fail(fault)),
            _ => admission.call(&mut self.inner, request),
        }
    }
}

impl<S: Clone> Clone for BreakerService<S> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone(), self.layer.clone())
    }
}

impl<S, B, R> Service<Request<B>> for BreakerService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Response = Response<BreakerBody<R>>;
    type Error = Infallible;
    type Future = BreakerFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if matches!(self.readiness, Readiness::Failed(_)) {
            return Poll::Ready(Ok(()));
        }
        if self.layer.breaker().is_some_and(|breaker| breaker.0.refusal().is_some()) {
            self.readiness = Readiness::Refusing;
            return Poll::Ready(Ok(()));
        }
        self.readiness = Readiness::Inner;
        if let Err(error) = ready!(self.inner.poll_ready(cx)) {
            let fault = plumbing::classify(error.into(), plumbing::Context::UPSTREAM);
            self.readiness = Readiness::Failed(fault.noting(|notes| notes.unsent = true));
        }
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        if let (Readiness::Refusing, Some(breaker)) = (&self.readiness, self.layer.breaker()) {
            if let Some(refusal) = breaker.refusal() {
                return BreakerFuture::refused(refusal.into_fault());
            }
            // The wait has ended since `poll_ready`.
            let mut cx = Context::from_waker(Waker::noop());
            if Service::<Request<B>>::poll_ready(self, &mut cx).is_pending() {
                self.readiness = Readiness::Refusing;
            }
        }
        let readiness = mem::take(&mut self.readiness);
        match &self.layer.0 {
            Source::Off => match readiness {
                Readiness::Failed(fault) => BreakerFuture::refused(fault),
                _ => BreakerFuture::unguarded(self.inner.call(request)),
            },
            Source::One(breaker) => guard(breaker, readiness, &mut self.inner, request),
            Source::Keyed(keyed) => {
                let (head, body) = request.into_parts();
                let breaker = keyed.0.select(&head);
                guard(&breaker, readiness, &mut self.inner, Request::from_parts(head, body))
            }
        }
    }
}

#[inline(always)]
fn guard<S, B>(
    breaker: &Breaker,
    readiness: Readiness,
    inner: &mut S,
    request: Request<B>,
) -> BreakerFuture<S::Future>
where
    S: Service<Request<B>>,
    B: Body + 'static,
{
    let fault = match readiness {
        Readiness::Inner => match breaker.admit() {
            Ok(admission) => return admission.call(inner, request),
            Err(refusal) => refusal.into_fault(),
        },
        Readiness::Refusing => {
            let refused = breaker.0.refusal().unwrap_or(Refused { wait: Some(WAIT_FOR_PROBES) });
            breaker.explain(refused).into_fault()
        }
        Readiness::Failed(fault) => match breaker.admit() {
            Ok(admission) => admission.fail(fault),
            Err(refusal) => refusal.into_fault(),
        },
    };
    BreakerFuture::refused(fault)
}
