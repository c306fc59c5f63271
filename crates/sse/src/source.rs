//! The inner body, with its errors, panics and timeouts all turned into faults.

use std::{
    collections::VecDeque,
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, SizeHint};
use tower_faultline_classify::timer::Timer;
use tower_faultline_core::{
    BoxBody, Fault,
    chain::{self, classify},
    panic::catch,
};

use crate::clock::Clock;

/// How many frames are read in one poll, so that a body that is always ready cannot hold the thread.
pub(crate) const FRAMES_PER_POLL: usize = 256;

#[derive(Clone)]
pub(crate) enum Step {
    /// Possibly empty.
    Data(Bytes),
    End,
    Broke(Fault),
}

pub(crate) struct Source {
    body: Option<BoxBody>,
    context: chain::Context,
    pub(crate) clock: Clock,
    /// What was read while the head was held, and is to be read again.
    replay: VecDeque<Step>,
    pub(crate) trailers: Option<HeaderMap>,
}

impl Source {
    pub(crate) fn new(body: BoxBody, context: chain::Context, clock: Clock) -> Self {
        Self { body: Some(body), context, clock, replay: VecDeque::new(), trailers: None }
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        if let Some(step) = self.replay.pop_front() {
            return Poll::Ready(step);
        }
        catch(|| self.poll_body(cx)).unwrap_or_else(|panic| Poll::Ready(Step::Broke(panic)))
    }

    #[inline]
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        let Some(body) = &mut self.body else { return Poll::Ready(Step::End) };
        if let Some(timeout) = self.clock.overdue().filter(|_| !body.is_end_stream()) {
            return Poll::Ready(Step::Broke(timeout));
        }
        let frame = match Pin::new(body).poll_frame(cx) {
            Poll::Pending => return self.clock.poll_silence(cx).map(Step::Broke),
            Poll::Ready(None) => return Poll::Ready(Step::End),
            Poll::Ready(Some(Ok(frame))) => frame,
            Poll::Ready(Some(Err(error))) => {
                return Poll::Ready(Step::Broke(classify(error, self.context)));
            }
        };
        let data = frame.into_data().unwrap_or_else(|frame| {
            self.trailers = frame.into_trailers().ok();
            Bytes::new()
        });
        if !data.is_empty() {
            self.clock.heard();
        } else if let Poll::Ready(timeout) = self.clock.poll_silence(cx) {
            return Poll::Ready(Step::Broke(timeout));
        }
        Poll::Ready(Step::Data(data))
    }

    /// Reads until `judge` decides, the body stops or `limit` has passed, and then puts it all back.
    /// `judge` is given each step, and the bytes so far.
    pub(crate) async fn look_ahead<T>(
        &mut self,
        limit: Option<Duration>,
        mut judge: impl FnMut(&Step, &[u8]) -> Option<T>,
    ) -> Option<T> {
        let (mut read, mut end, mut timer) = (Vec::new(), None, Timer::new(limit));
        let verdict = poll_fn(|cx| {
            for frames in 1..=FRAMES_PER_POLL {
                let Poll::Ready(step) = self.poll(cx) else { break };
                match &step {
                    Step::Data(data) => read.extend_from_slice(data),
                    _ => end = Some(step.clone()),
                }
                let verdict = judge(&step, &read);
                if verdict.is_some() || end.is_some() {
                    return Poll::Ready(verdict);
                }
                if frames == FRAMES_PER_POLL {
                    cx.waker().wake_by_ref();
                }
            }
            timer.poll_elapsed(cx).map(|()| None)
        })
        .await;
        let read = (!read.is_empty()).then(|| Step::Data(read.into()));
        for step in end.into_iter().chain(read) {
            self.replay.push_front(step);
        }
        verdict
    }

    /// The bytes that [`look_ahead`](Self::look_ahead) has put back.
    pub(crate) fn ahead(&self) -> &[u8] {
        match self.replay.front() {
            Some(Step::Data(data)) => data,
            _ => &[],
        }
    }

    pub(crate) fn size_hint(&self) -> SizeHint {
        let rest = self.body.as_ref().map(Body::size_hint).unwrap_or_default();
        let read = self.ahead().len() as u64;
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower().saturating_add(read));
        if let Some(upper) = rest.upper() {
            hint.set_upper(upper.saturating_add(read));
        }
        hint
    }

    /// Lets go of the upstream call.
    pub(crate) fn close(&mut self) {
        let body = self.body.take();
        // A body that has panicked once may panic again as it is dropped.
        let _ = catch(|| drop(body));
    }
}
