//! The body of a guarded stream.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tower_faultline_core::{BoxError, Fault, Kind};

use crate::{
    StreamError,
    checker::{Checker, Failure, Outcome},
    ending::Ending,
    policy::DEFAULT_MAX_EVENT_BYTES,
    source::{FRAMES_PER_POLL, Step},
    stream::{Stream, report},
};

type Item = Result<Frame<Bytes>, Fault>;

pub(crate) struct Guarded {
    stream: Stream,
    checker: Checker,
    state: State,
}

enum State {
    Unread,
    Open,
    /// With the trailers, the error event or the error, until that has been yielded.
    Over(Option<Item>),
}

impl Guarded {
    pub(crate) fn new(stream: Stream) -> Self {
        Self { checker: stream.checker(), stream, state: State::Unread }
    }

    /// Returns the bytes to forward, if any.
    fn advance(&mut self, step: Step) -> Bytes {
        let (ends, was_complete) = (matches!(step, Step::End), self.checker.is_complete());
        let conceal = self.stream.link.is_concealed();
        let Outcome { bytes, forwarded, failure } = match step {
            Step::Data(bytes) if self.stream.encoded => {
                // Nothing can tell content from a preamble here.
                self.stream.source.clock.content_came();
                return bytes;
            }
            step => self.checker.step(step, conceal),
        };
        if !self.checker.awaits_content {
            self.stream.source.clock.content_came();
        }
        if let Some(fault) = forwarded {
            report(&self.stream.link, self.stream.named(fault));
        }
        if self.checker.is_complete() != was_complete {
            self.stream.link.set_complete(!was_complete);
        }
        if let Some(failure) = failure {
            self.state = State::Over(self.fail(failure, conceal).or_else(|| self.owed()));
        } else if ends {
            self.stream.source.close();
            let trailers = self.stream.source.trailers.take().map(Frame::trailers).map(Ok);
            self.state = State::Over(self.owed().or(trailers));
        }
        bytes
    }

    fn owed(&self) -> Option<Item> {
        self.checker.owed().map(|event| Ok(Frame::data(event.into())))
    }

    #[cold]
    fn fail(&mut self, failure: Failure, conceal: bool) -> Option<Item> {
        let resumable = matches!(failure, Failure::Resumable(_));
        let mut fault = self.stream.named(failure.into_fault(conceal));
        let too_late = self.is_too_late(&fault);
        if too_late || resumable {
            // The end is a clean one, since an abort could lose the event with the id.
            if !too_late {
                report(&self.stream.link, fault);
            }
            self.stream.source.close();
            return None;
        }
        if self.checker.has_protocol() {
            fault.notes_mut().ending = self.checker.ending().map(|ending| Arc::new(ending) as _);
        }
        let Stream { link, source, settings, ticket, last_ending, .. } = &mut self.stream;
        if settings.checks_only {
            source.close();
            return Some(Err(fault));
        }
        if ticket.is_some_and(|ticket| !link.injects(ticket)) {
            return Some(Err(fault));
        }
        // In this order: a breaker further in looks for the report as it is dropped, and the layer
        // that follows the protocol leaves its ending.
        let object = report(link, fault.clone());
        source.close();
        if ticket.is_none() || self.checker.framer.is_spilling() {
            return Some(Err(fault.noting(|notes| notes.reported = true)));
        }
        let error = object.map_or_else(|| StreamError::plain(&fault), StreamError);
        let ending = Ending::of(&fault).or(last_ending.0.get());
        let event = Ending::write(ending, self.checker.framer.framing, &error);
        Some(Ok(Frame::data(event.into())))
    }

    /// Whether the client already knows how the stream turned out.
    fn is_too_late(&self, fault: &Fault) -> bool {
        let Stream { link, encoded, .. } = &self.stream;
        if self.checker.has_protocol() {
            return self.checker.is_settled();
        }
        // A layer further in that has seen the last event yields no failure itself. So any but a
        // timeout comes from code in between, which may not have passed that event on.
        !encoded && fault.kind() == Kind::Timeout && (link.is_complete() || link.fault().is_some())
    }
}

impl Body for Guarded {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        for _ in 0..FRAMES_PER_POLL {
            match &mut this.state {
                State::Unread => {
                    // Only now have the layers further out had their say.
                    this.checker.framer.cap = this.stream.link.max_event(DEFAULT_MAX_EVENT_BYTES);
                    this.state = State::Open;
                }
                State::Open => {
                    let step = ready!(this.stream.source.poll(cx));
                    let bytes = this.advance(step);
                    if !bytes.is_empty() {
                        return Poll::Ready(Some(Ok(Frame::data(bytes))));
                    }
                }
                State::Over(last) => return Poll::Ready(last.take()).map_err(Into::into),
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn is_end_stream(&self) -> bool {
        matches!(self.state, State::Over(None))
    }

    fn size_hint(&self) -> SizeHint {
        if self.stream.encoded { self.stream.source.size_hint() } else { SizeHint::new() }
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        if let Some(ending) = (!self.checker.is_settled()).then(|| self.checker.ending()).flatten()
        {
            let _ = self.stream.last_ending.0.set(ending);
        }
    }
}
