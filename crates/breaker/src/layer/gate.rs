//! Letting a call through to a service, or refusing it without waiting for that service.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use http::{HeaderMap, Request};
use http_body::Body;
use tower_faultline_core::{
    BoxError, Fault,
    chain::{self, Readiness},
};
use tower_service::Service;

use super::{BreakerFuture, Call, admission::Admission};

/// Decides whether a call may be made: one breaker, keyed ones, or those of several endpoints.
pub trait Admit {
    /// Whether every call would be refused now.
    fn refuses(&self) -> bool;

    /// The fault for that, if so.
    fn refusal(&self) -> Option<Fault>;

    /// The fault where the wait has just ended, and the service has had no time to get ready.
    fn busy(&self) -> Fault;

    /// Acquires a permit for one call, and points `request` at where it is to go.
    fn admit<B>(&self, request: &mut Request<B>) -> Result<Admitted, Fault>;
}

/// Undoes, in a response's headers, what [`Admit::admit`] did to the request.
pub trait Rewrite: Send + Sync {
    /// Changes the headers.
    fn rewrite(&self, headers: &mut HeaderMap);
}

/// A call that may go ahead.
#[derive(Default)]
#[must_use]
pub struct Admitted {
    /// Absent where no breaker judges it.
    pub(super) admission: Option<Admission>,
    /// What its response needs.
    pub rewrite: Option<Arc<dyn Rewrite>>,
}

tower_faultline_core::opaque_debug!(Admitted);

/// The readiness of a service behind breakers. A clone has to get ready by itself.
#[derive(Debug, Default)]
pub struct Gate {
    inner: Readiness,
    /// The breakers were open, so the inner service was not asked, and must not be called.
    refusing: bool,
}

impl Clone for Gate {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Gate {
    /// Is ready once `inner` is, has failed, or is not needed.
    #[inline]
    pub fn poll_ready<B, S: Service<Request<B>, Error: Into<BoxError>>>(
        &mut self,
        breakers: &impl Admit,
        inner: &mut S,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Infallible>> {
        self.refusing = breakers.refuses();
        match self.refusing {
            true => Poll::Ready(Ok(())),
            false => self.inner.poll(chain::Context::UPSTREAM, || inner.poll_ready(cx)),
        }
    }

    /// Admits or refuses a call. An admitted one comes with the failure of `inner` to get ready,
    /// if there was one, and `inner` must not then be called.
    #[inline]
    pub fn enter<B: Body + 'static, S: Service<Request<B>, Error: Into<BoxError>>>(
        &mut self,
        breakers: &impl Admit,
        inner: &mut S,
        request: &mut Request<B>,
    ) -> Result<(Call, Option<Fault>), Fault> {
        if self.refusing {
            if let Some(fault) = breakers.refusal() {
                return Err(fault);
            }
            let cx = &mut Context::from_waker(Waker::noop());
            if self.inner.poll(chain::Context::UPSTREAM, || inner.poll_ready(cx)).is_pending() {
                return Err(breakers.busy());
            }
            self.refusing = false;
        }
        let unready = self.inner.take();
        Ok((Call::new(breakers.admit(request)?, request), unready))
    }

    /// Calls `inner`, unless the call is refused, and judges the whole response.
    #[inline]
    pub fn call<B: Body + 'static, S: Service<Request<B>, Error: Into<BoxError>>>(
        &mut self,
        breakers: &impl Admit,
        inner: &mut S,
        mut request: Request<B>,
    ) -> BreakerFuture<S::Future> {
        match self.enter(breakers, inner, &mut request) {
            Ok((call, None)) => BreakerFuture::called(inner.call(request), call),
            Ok((call, Some(unready))) => BreakerFuture::failed(call.fail(unready, None)),
            Err(refusal) => BreakerFuture::failed(refusal),
        }
    }
}
