//! Admitting or refusing one HTTP call.

use std::{sync::Arc, time::Duration};

use http::{Method, Request};
use http_body::Body;
use tower_faultline_core::{Fault, plumbing::Upload};
use tower_service::Service;

use super::{BreakerFuture, watch::Call};
use crate::{
    Breaker, BreakerOpen, BreakerVerdict,
    judge::Ruling,
    machine::{Mark, Refused, Ticket},
    observer::nanos,
};

#[doc(hidden)]
impl Breaker {
    /// What [`admit`](Self::admit) would refuse with. It takes no probe's slot.
    #[inline]
    pub fn refusal(&self) -> Option<Refusal> {
        self.0.refusal().map(|refused| self.explain(refused))
    }

    /// Asks leave for one HTTP call.
    #[inline]
    pub fn admit(&self) -> Result<Admission, Refusal> {
        match self.ticket() {
            Ok(ticket) => Ok(Admission { breaker: self.clone(), ticket: Some(ticket) }),
            Err(refused) => Err(self.explain(refused)),
        }
    }

    pub(super) fn explain(&self, refused: Refused) -> Refusal {
        let host = &self.0.host;
        let (upstream, endpoint) = (host.name().cloned(), host.identity.endpoint.clone());
        Refusal { open: BreakerOpen(refused), upstream, endpoint }
    }
}

/// A call that a breaker will not admit.
#[derive(Clone, Debug)]
pub struct Refusal {
    open: BreakerOpen,
    upstream: Option<Arc<str>>,
    endpoint: Option<Arc<str>>,
}

impl Refusal {
    /// As [`BreakerOpen::retry_after`].
    pub fn retry_after(&self) -> Option<Duration> {
        self.open.retry_after()
    }

    /// `circuit_open`, with the wait and the upstream.
    pub fn into_fault(self) -> Fault {
        let mut fault = Fault::from(self.open);
        if let Some(upstream) = self.upstream {
            fault = fault.with_upstream(upstream);
        }
        if let Some(endpoint) = self.endpoint {
            fault = fault.with_endpoint(endpoint);
        }
        fault
    }
}

/// Leave for one HTTP call. If it is dropped, the call counts for nothing.
#[derive(Debug)]
#[must_use]
pub struct Admission {
    pub(super) breaker: Breaker,
    /// `None` once the call has been counted.
    ticket: Option<Ticket>,
}

impl Admission {
    /// Calls `inner`, which must be ready, and judges the whole response.
    #[inline(always)]
    pub(super) fn call<S, B>(
        self,
        inner: &mut S,
        mut request: Request<B>,
    ) -> BreakerFuture<S::Future>
    where
        S: Service<Request<B>>,
        B: Body + 'static,
    {
        let upload = Upload::watch_and_share(&mut request);
        // A timeout's length says how much of it the upload may take before it gets the blame.
        let started = match request.extensions().get::<Upload>() {
            Some(_) => Some(self.breaker.now()),
            None => self.breaker.start_timing(),
        };
        let is_head = request.method() == Method::HEAD;
        let call = Call { admission: self, upload, started, is_head };
        BreakerFuture::guarded(inner.call(request), call)
    }

    /// Counts an error from `poll_ready`.
    pub(super) fn fail(mut self, fault: Fault) -> Fault {
        let ruling = self.breaker.settings().judge_fault(&fault, fault.headers());
        self.settle(ruling, false);
        fault
    }

    /// Counts the call. Only the first ruling has any effect.
    #[inline]
    pub(super) fn settle(&mut self, ruling: Ruling, slow: bool) {
        let Some(ticket) = self.ticket.take() else { return };
        let failed = match ruling.verdict {
            BreakerVerdict::Ignore => return self.breaker.0.release(ticket),
            BreakerVerdict::Success => false,
            BreakerVerdict::Failure => true,
        };
        self.breaker.0.record(ticket, Mark { failed, slow }, ruling.wait.map(nanos));
    }

    /// Notes that the body has yielded data, which may be all that a probe needs to pass.
    #[inline]
    pub(super) fn note_data(&mut self, slow: bool) {
        if let Some(ticket) = self.ticket
            && ticket.is_probe()
            && !self.breaker.0.flowing(ticket, Mark { failed: false, slow })
        {
            self.ticket = None;
        }
    }

    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        self.ticket.is_none()
    }
}

impl Drop for Admission {
    #[inline]
    fn drop(&mut self) {
        self.settle(BreakerVerdict::Ignore.into(), false);
    }
}
