//! Guarding work that is not HTTP.

use std::{error::Error, fmt, mem::ManuallyDrop, time::Duration};

use tower_faultline_core::{Fault, Kind};

use crate::{
    Breaker, BreakerVerdict,
    machine::{Mark, Nanos, Refused, Ticket},
};

impl Breaker {
    /// Runs `future` unless the breaker is open, and counts any `Err` as a failure. Use it for work
    /// that is not HTTP, such as a database query.
    ///
    /// A call that is dropped or panics is not counted.
    pub async fn call<T, E>(
        &self,
        future: impl IntoFuture<Output = Result<T, E>>,
    ) -> Result<T, BreakerError<E>> {
        let permit = self.permit().map_err(BreakerError::Open)?;
        let result = future.await;
        permit.record(match result {
            Ok(_) => BreakerVerdict::Success,
            Err(_) => BreakerVerdict::Failure,
        });
        result.map_err(BreakerError::Inner)
    }

    /// Acquires a permit for one call. Use it in place of [`call`](Self::call) where only some
    /// errors are failures, and record the result on the permit.
    ///
    /// ```
    /// # use std::io::ErrorKind;
    /// # use tower_faultline_breaker::{Breaker, BreakerVerdict};
    /// let breaker = Breaker::new();
    /// let permit = breaker.permit()?;
    /// permit.record(match std::fs::read("no such file") {
    ///     Ok(_) => BreakerVerdict::Success,
    ///     Err(error) if error.kind() == ErrorKind::NotFound => BreakerVerdict::Ignore,
    ///     Err(_) => BreakerVerdict::Failure,
    /// });
    /// assert_eq!(breaker.counts().calls(), 0);
    /// # Ok::<(), tower_faultline_breaker::BreakerOpen>(())
    /// ```
    #[inline]
    pub fn permit(&self) -> Result<BreakerPermit<'_>, BreakerOpen> {
        let ticket = self.ticket().map_err(BreakerOpen)?;
        Ok(BreakerPermit { breaker: self, ticket, started: self.start_timing() })
    }
}

/// A permit for one call. If you drop it without recording a result, the call is not counted.
#[derive(Debug)]
#[must_use = "a call counts only if its verdict is recorded"]
pub struct BreakerPermit<'a> {
    breaker: &'a Breaker,
    ticket: Ticket,
    started: Option<Nanos>,
}

impl BreakerPermit<'_> {
    /// Records the call's result. The time since the permit was acquired decides whether it was
    /// slow.
    #[inline]
    pub fn record(self, verdict: BreakerVerdict) {
        if verdict != BreakerVerdict::Ignore {
            let Self { breaker, ticket, started } = *ManuallyDrop::new(self);
            let slow = breaker.was_slow(started, || Duration::ZERO);
            let mark = Mark { failed: verdict == BreakerVerdict::Failure, slow };
            breaker.0.record(ticket, mark, None);
        }
    }
}

impl Drop for BreakerPermit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.breaker.0.release(self.ticket);
    }
}

/// The breaker refused a call. As a [`Fault`] it is `circuit_open`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BreakerOpen(pub(crate) Refused);

impl BreakerOpen {
    /// Returns how long the breaker will stay open. This is 1 s while probes are under way, and
    /// `None` if it was forced open.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.wait.map(Duration::from_nanos)
    }
}

impl fmt::Display for BreakerOpen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("circuit breaker open")
    }
}

impl Error for BreakerOpen {}

impl From<BreakerOpen> for Fault {
    fn from(open: BreakerOpen) -> Self {
        let fault = Self::new(Kind::CircuitOpen).with_unsent(true);
        match open.retry_after() {
            Some(wait) => fault.with_retry_after(wait),
            None => fault,
        }
    }
}

/// Why [`Breaker::call`] gave no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BreakerError<E> {
    /// The breaker refused, and the future was never polled.
    Open(BreakerOpen),
    /// The future's own error.
    Inner(E),
}

impl<E: fmt::Display> fmt::Display for BreakerError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open(open) => open.fmt(f),
            Self::Inner(error) => write!(f, "guarded call failed: {error}"),
        }
    }
}

impl<E: Error + 'static> Error for BreakerError<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Open(_) => None,
            Self::Inner(error) => Some(error),
        }
    }
}

impl<E: Into<Fault>> From<BreakerError<E>> for Fault {
    fn from(error: BreakerError<E>) -> Self {
        match error {
            BreakerError::Open(open) => open.into(),
            BreakerError::Inner(error) => error.into(),
        }
    }
}
