use std::{convert::Infallible, task::Poll};

use super::{Context, classify};
use crate::{BoxError, Fault, panic::catch};

/// Holds an inner service's failure to get ready, until a call can answer with it.
#[derive(Debug, Default)]
pub struct Readiness {
    fault: Option<Fault>,
}

impl Readiness {
    /// Runs the inner `poll_ready`. An error or a panic counts as ready.
    #[inline]
    pub fn poll<E: Into<BoxError>>(
        &mut self,
        context: Context,
        poll_ready: impl FnOnce() -> Poll<Result<(), E>>,
    ) -> Poll<Result<(), Infallible>> {
        if self.fault.is_none() {
            let fault = match catch(|| poll_ready().map_err(|e| classify(e.into(), context))) {
                Ok(Poll::Pending) => return Poll::Pending,
                Ok(Poll::Ready(Ok(()))) => return Poll::Ready(Ok(())),
                Ok(Poll::Ready(Err(fault))) | Err(fault) => fault,
            };
            self.fault = Some(fault.with_unsent(true));
        }
        Poll::Ready(Ok(()))
    }

    /// The failure that the next call must answer with, in place of calling the service.
    #[inline]
    pub fn take(&mut self) -> Option<Fault> {
        self.fault.take()
    }
}

/// A clone of a service has to get ready by itself.
impl Clone for Readiness {
    fn clone(&self) -> Self {
        Self::default()
    }
}
