//! A stream's idle timeout and total deadline.

use std::{
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::Instant;
use tower_faultline_core::{Fault, Kind, future::Timer};

pub(crate) struct Clock {
    idle: Option<Duration>,
    deadline: Option<Instant>,
    /// When we began to wait for the upstream. Time that the client takes to read is not silence.
    silent_since: Option<Instant>,
    /// Frames only ever put the timeout off, so this is left to ring early and is then set again.
    alarm: Option<Timer>,
}

impl Clock {
    pub(crate) fn start(idle: Option<Duration>, total: Option<Duration>) -> Self {
        let deadline = total.and_then(|total| Instant::now().checked_add(total));
        Self { idle, deadline, silent_since: None, alarm: None }
    }

    pub(crate) fn heard(&mut self) {
        self.silent_since = None;
    }

    pub(crate) fn overdue(&self) -> Option<Fault> {
        self.deadline.filter(|deadline| Instant::now() >= *deadline).map(|_| timeout(TOTAL))
    }

    /// Waits for a timeout, while the upstream has nothing to give.
    pub(crate) fn poll_silence(&mut self, cx: &mut Context<'_>) -> Poll<Fault> {
        let idle =
            self.idle.map(|idle| (idle, *self.silent_since.get_or_insert_with(Instant::now)));
        loop {
            if let Some(alarm) = &mut self.alarm {
                ready!(alarm.poll_elapsed(cx));
            }
            let idle = idle.and_then(|(idle, since)| Some((since.checked_add(idle)?, IDLE)));
            let total = self.deadline.map(|deadline| (deadline, TOTAL));
            let Some((due, cause)) = idle.into_iter().chain(total).min() else {
                return Poll::Pending;
            };
            match due.saturating_duration_since(Instant::now()) {
                Duration::ZERO => return Poll::Ready(timeout(cause)),
                left => self.alarm = Some(Timer::new(Some(left))),
            }
        }
    }
}

const IDLE: &str = "the stream was silent for its idle_timeout";
const TOTAL: &str = "the stream outlasted its total_timeout";

fn timeout(cause: &'static str) -> Fault {
    Fault::new(Kind::Timeout).with_cause(cause)
}
