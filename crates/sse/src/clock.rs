//! A stream's idle timeout and its deadlines.

use std::{
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::Instant;
use tower_faultline_classify::timer::Timer;
use tower_faultline_core::{Fault, Kind};

use crate::{StreamPolicy, source::FRAMES_PER_POLL};

/// The default has no limits.
#[derive(Default)]
pub(crate) struct Clock {
    idle: Option<Duration>,
    deadline: Option<Instant>,
    /// When the first content is due, until it has come.
    content_due: Option<Instant>,
    /// The frames read since it was due.
    late_frames: usize,
    /// When we began to wait for the upstream. Time that the client takes to read is not silence.
    silent_since: Option<Instant>,
    /// Frames only ever put the timeout off, so this is left to ring early and is then set again.
    alarm: Option<Timer>,
}

impl Clock {
    /// The deadlines count from the response head, which came `since_head` ago.
    pub(crate) fn start(policy: &StreamPolicy, since_head: Duration) -> Self {
        let after = |limit: Option<Duration>| {
            limit.and_then(|limit| Instant::now().checked_add(limit.saturating_sub(since_head)))
        };
        Self {
            idle: policy.idle_timeout,
            deadline: after(policy.total_timeout),
            content_due: after(policy.first_content_timeout),
            ..Self::default()
        }
    }

    pub(crate) fn heard(&mut self) {
        self.silent_since = None;
    }

    pub(crate) fn awaits_content(&self) -> bool {
        self.content_due.is_some()
    }

    pub(crate) fn content_came(&mut self) {
        self.content_due = None;
    }

    /// Asked before each frame, since an upstream may never fall silent.
    #[inline]
    pub(crate) fn overdue(&mut self) -> Option<Fault> {
        self.content_due.or(self.deadline)?;
        let has_passed = |due: Option<Instant>| due.is_some_and(|due| Instant::now() >= due);
        // The content may have come in time, and be waiting behind the preamble for a slow client.
        self.late_frames += usize::from(has_passed(self.content_due));
        if self.awaits_content() && self.late_frames > FRAMES_PER_POLL {
            return Some(timeout(CONTENT));
        }
        has_passed(self.deadline).then(|| timeout(TOTAL))
    }

    /// Waits for a timeout, while the upstream has nothing to give.
    #[inline]
    pub(crate) fn poll_silence(&mut self, cx: &mut Context<'_>) -> Poll<Fault> {
        match (self.idle, self.deadline, self.content_due) {
            (None, None, None) => Poll::Pending,
            _ => self.poll_alarm(cx),
        }
    }

    fn poll_alarm(&mut self, cx: &mut Context<'_>) -> Poll<Fault> {
        let idle =
            self.idle.map(|idle| (idle, *self.silent_since.get_or_insert_with(Instant::now)));
        loop {
            if let Some(alarm) = &mut self.alarm {
                ready!(alarm.poll_elapsed(cx));
            }
            let idle = idle.and_then(|(idle, since)| Some((since.checked_add(idle)?, IDLE)));
            let total = self.deadline.map(|deadline| (deadline, TOTAL));
            let content = self.content_due.map(|due| (due, CONTENT));
            let Some((due, cause)) = idle.into_iter().chain(total).chain(content).min() else {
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
const CONTENT: &str = "the stream had no content within its first_content_timeout";
const TOTAL: &str = "the stream outlasted its total_timeout";

fn timeout(cause: &'static str) -> Fault {
    Fault::new(Kind::Timeout).with_cause(cause)
}
