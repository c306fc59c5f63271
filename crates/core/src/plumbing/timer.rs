use std::{
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use pin_project_lite::pin_project;
use tokio::time::{Instant, Sleep};

pin_project! {
    /// A wait that starts when it is first polled, so work that never waits pays for no timer.
    ///
    /// With no limit, or outside a tokio runtime, it never ends.
    #[derive(Debug)]
    pub struct Timer {
        limit: Option<Duration>,
        #[pin]
        sleep: Option<Sleep>,
    }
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
            _ => Self { limit: Some(left), sleep: Some(tokio::time::sleep_until(deadline)) },
        }
    }

    /// Its length.
    pub fn limit(&self) -> Option<Duration> {
        self.limit
    }

    /// Stops it, so that the next poll starts the whole wait again.
    pub fn restart(self: Pin<&mut Self>) {
        self.project().sleep.set(None);
    }
}

impl Future for Timer {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        if let Some(limit) = *this.limit
            && this.sleep.is_none()
            && tokio::runtime::Handle::try_current().is_ok()
        {
            this.sleep.set(Some(tokio::time::sleep(limit)));
        }
        this.sleep.as_pin_mut().map_or(Poll::Pending, |sleep| sleep.poll(cx))
    }
}
