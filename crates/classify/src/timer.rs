//! Waiting with a limit.

use std::{
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::time::{Instant, Sleep};

/// A wait that starts when it is first polled, so work that never waits pays for no timer.
///
/// With no limit, or outside a tokio runtime, it never ends.
#[derive(Debug, Default)]
pub struct Timer {
    limit: Option<Duration>,
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Timer {
    /// A timer that has not started.
    #[inline]
    pub fn new(limit: Option<Duration>) -> Self {
        Self { limit, sleep: None }
    }

    /// A timer that ends at `deadline`, or after `limit` if that is sooner.
    pub fn until(deadline: Instant, limit: Option<Duration>) -> Self {
        let left = deadline.saturating_duration_since(Instant::now());
        match limit {
            Some(limit) if limit < left => Self::new(Some(limit)),
            _ => Self {
                limit: Some(left),
                sleep: Some(Box::pin(tokio::time::sleep_until(deadline))),
            },
        }
    }

    /// Its length.
    pub fn limit(&self) -> Option<Duration> {
        self.limit
    }

    /// Stops it, so that the next poll starts the whole wait again.
    #[inline]
    pub fn restart(&mut self) {
        self.sleep = None;
    }

    /// Starts it if need be, and says whether it has ended.
    pub fn poll_elapsed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(limit) = self.limit else { return Poll::Pending };
        if self.sleep.is_none() && tokio::runtime::Handle::try_current().is_err() {
            return Poll::Pending;
        }
        self.sleep.get_or_insert_with(|| Box::pin(tokio::time::sleep(limit))).as_mut().poll(cx)
    }
}
