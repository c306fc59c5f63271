//! Holds the head until the first event, so that an early failure can be a real HTTP error.

use std::{
    mem,
    task::{Context, Poll},
};

use http::{Response, response::Parts};
use tower_faultline_core::{Fault, FaultBody, future::Timer, marks::StreamLink};

use crate::{
    checker::{Checker, Outcome},
    ending::LastEnding,
    event::Block,
    framing::blocks,
    policy::DEFAULT_PROMOTE_TIMEOUT,
    source::{FRAMES_PER_POLL, Step},
    stream::Stream,
};

/// It only looks ahead. What it has read is checked again once the head has gone out, since the
/// layers further out have yet to say what is concealed, and who reports.
pub(crate) struct Promotion {
    pub(crate) head: Parts,
    pub(crate) stream: Stream,
    checker: Checker,
    read: Vec<u8>,
    bound: Timer,
}

impl Promotion {
    pub(crate) fn new(head: Parts, stream: Stream) -> Self {
        let bound = stream.settings.policy.promote_timeout.unwrap_or(DEFAULT_PROMOTE_TIMEOUT);
        let bound = Timer::new(Some(bound));
        Self { head, checker: stream.checker(), stream, read: Vec::new(), bound }
    }

    /// Waits until the stream has begun, or has failed to.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Fault>> {
        for frames in 1..=FRAMES_PER_POLL {
            let Poll::Ready(step) = self.stream.source.poll(cx) else { break };
            let ends = !matches!(step, Step::Data(_));
            if let Step::Data(data) = &step {
                self.read.extend_from_slice(data);
            }
            let outcome = self.checker.step(step.clone(), true);
            if self.has_begun(outcome)? || ends || self.read.len() > self.checker.framer.cap {
                self.rewind(ends.then_some(step));
                return Poll::Ready(Ok(()));
            }
            if frames == FRAMES_PER_POLL {
                cx.waker().wake_by_ref();
            }
        }
        self.bound.poll_elapsed(cx).map(|()| {
            self.rewind(None);
            Ok(())
        })
    }

    fn has_begun(&self, outcome: Outcome) -> Result<bool, Fault> {
        let link = &self.stream.link;
        let mut events = blocks(&outcome.bytes).filter_map(|block| Block::parse(block).event);
        let Some(first) = events.find(|event| !event.is_keep_alive()) else {
            return outcome.failure.map_or(Ok(false), |f| Err(f.into_fault(link.is_concealed())));
        };
        // A layer further in that follows the protocol has forwarded an error. Is it this event?
        let named = matches!(first.name(), "error" | "response.failed");
        let is_error = || self.stream.reader().error(first.data().as_bytes(), named).is_some();
        match link.fault() {
            Some(fault) if is_error() => Err(fault.clone().noting(|notes| notes.reported = true)),
            _ => Ok(true),
        }
    }

    fn rewind(&mut self, end: Option<Step>) {
        let read = Step::Data(mem::take(&mut self.read).into());
        self.stream.source.replay.extend([read].into_iter().chain(end));
    }

    /// The reply for a stream that failed before its first event.
    pub(crate) fn refuse<B>(self, fault: Fault) -> Response<FaultBody<B>> {
        let Self { mut head, mut stream, .. } = self;
        let fault = stream.named(fault);
        // For a breaker further in. The reply is what gets logged.
        if stream.link.reporter().is_none() {
            stream.link.record(fault.clone());
        }
        stream.source.close();

        head.extensions.remove::<StreamLink>();
        head.extensions.remove::<LastEnding>();
        fault.noting(|notes| notes.has_upstream_headers = true).replace_in(head)
    }
}
