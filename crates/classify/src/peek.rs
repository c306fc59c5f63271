//! Reading the start of a body, within limits, without losing any of it.

use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use tower_faultline_core::{BoxBody, BoxError, panic::catch};

use crate::timer::Timer;

/// Why reading stopped.
#[derive(Debug)]
pub enum End {
    /// The body ended.
    Complete,
    /// More than the limit has arrived.
    TooLarge,
    /// The time ran out.
    TooSlow,
    /// The body failed or panicked.
    Broken(BoxError),
}

/// What was read of a body. It is also a body, which yields all that the original would have.
#[derive(Debug)]
pub struct Peeked {
    /// The bytes read: at most one frame more than the limit.
    pub data: Bytes,
    /// Why reading stopped.
    pub end: End,
    trailers: Option<HeaderMap>,
    rest: Option<BoxBody>,
}

/// Reads `body` until it ends, exceeds `max_bytes`, or has taken `max_wait`.
pub async fn peek(mut body: BoxBody, max_bytes: usize, max_wait: Option<Duration>) -> Peeked {
    let mut timer = Timer::new(max_wait);
    // Most bodies are one frame, which need not be copied.
    let (mut first, mut joined, mut trailers) = (Bytes::new(), Vec::new(), None);
    let end = poll_fn(|cx| {
        // A body that is always ready with empty frames must not hold the thread.
        for _ in 0..256 {
            match catch(|| Pin::new(&mut body).poll_frame(cx)) {
                Ok(Poll::Ready(Some(Ok(frame)))) => match frame.into_data() {
                    Ok(data) if first.is_empty() && joined.is_empty() => first = data,
                    Ok(more) => {
                        joined.extend_from_slice(&std::mem::take(&mut first));
                        joined.extend_from_slice(&more);
                    }
                    Err(frame) => trailers = frame.into_trailers().ok(),
                },
                Ok(Poll::Ready(None)) => return Poll::Ready(End::Complete),
                Ok(Poll::Ready(Some(Err(error)))) => return Poll::Ready(End::Broken(error)),
                Err(panic) => return Poll::Ready(End::Broken(panic.into())),
                Ok(Poll::Pending) => return timer.poll_elapsed(cx).map(|()| End::TooSlow),
            }
            if first.len() + joined.len() > max_bytes {
                return Poll::Ready(End::TooLarge);
            }
        }
        cx.waker().wake_by_ref();
        timer.poll_elapsed(cx).map(|()| End::TooSlow)
    })
    .await;
    let rest = matches!(end, End::TooLarge | End::TooSlow).then_some(body);
    Peeked { data: if joined.is_empty() { first } else { joined.into() }, end, trailers, rest }
}

impl Peeked {
    /// Takes the error out of a body that broke.
    pub fn take_error(&mut self) -> Option<BoxError> {
        match std::mem::replace(&mut self.end, End::Complete) {
            End::Broken(error) => return Some(error),
            other => self.end = other,
        }
        None
    }
}

impl Body for Peeked {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if !self.data.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.data)))));
        }
        if let Some(trailers) = self.trailers.take() {
            return Poll::Ready(Some(Ok(Frame::trailers(trailers))));
        }
        if let Some(rest) = &mut self.rest {
            return Pin::new(rest).poll_frame(cx);
        }
        Poll::Ready(self.take_error().map(Err))
    }

    fn size_hint(&self) -> SizeHint {
        let rest = match (&self.rest, &self.end) {
            (Some(rest), _) => rest.size_hint().exact(),
            // An exact length would let HTTP/1 drop the trailers, or hide the break.
            (None, End::Complete) if self.trailers.is_none() => Some(0),
            (None, _) => None,
        };
        rest.map_or_else(SizeHint::new, |rest| {
            SizeHint::with_exact(rest.saturating_add(self.data.len() as u64))
        })
    }
}
