//! Admitting or refusing one HTTP call.

use std::{sync::Arc, time::Duration};

use tower_faultline_core::Fault;

use super::Admitted;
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

    /// Acquires a permit for one HTTP call.
    #[inline]
    pub fn admit(&self) -> Result<Admitted, Refusal> {
        match self.ticket() {
            Ok(ticket) => {
                let admission = Some(Admission { breaker: self.clone(), ticket: Some(ticket) });
                Ok(Admitted { admission, rewrite: None })
            }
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

/// A permit for one HTTP call. If it is dropped, the call counts for nothing.
#[derive(Debug)]
#[must_use]
pub(super) struct Admission {
    pub(super) breaker: Breaker,
    /// `None` once the call has been counted.
    ticket: Option<Ticket>,
}

impl Admission {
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
        let Some(probe) = self.ticket.filter(|ticket| ticket.is_probe()) else { return };
        if !self.breaker.0.flowing(probe, Mark { failed: false, slow }) {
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
