use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use super::future::Attempt;
use crate::{BoxError, Fault, FaultBody};

pin_project! {
    /// The response body of [`UpstreamService`](crate::UpstreamService).
    pub struct UpstreamBody<R> {
        // It is dropped first, so that the breaker sees whatever it reports on its way out.
        #[pin]
        body: FaultBody<R>,
        // Absent where the response is an error.
        attempt: Option<Box<Attempt>>,
    }
}

impl<R> UpstreamBody<R> {
    #[inline]
    pub(super) fn watched(body: FaultBody<R>, attempt: Box<Attempt>) -> Self {
        Self { body, attempt: Some(attempt) }
    }
}

impl<R> Body for UpstreamBody<R>
where
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Fault;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let mut this = self.project();
        let Some(attempt) = this.attempt else { return this.body.poll_frame(cx) };
        let polled = match this.body.as_mut().inner_mut() {
            Some(body) => attempt.call.poll_body(&attempt.parts.classify, body, cx),
            // The call has gone into the box with it.
            None => this.body.as_mut().poll_frame(cx),
        };
        if let Some(watch) = &mut attempt.watch {
            watch.observe(&polled, this.body.is_end_stream());
        }
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// An empty body, which some of tower-http's layers need of the service inside them.
impl<R> Default for UpstreamBody<R> {
    fn default() -> Self {
        FaultBody::default().into()
    }
}

/// Lets a layer of your own answer with this body type, without calling the service.
impl<R> From<FaultBody<R>> for UpstreamBody<R> {
    fn from(body: FaultBody<R>) -> Self {
        Self { body, attempt: None }
    }
}

tower_faultline_core::opaque_debug!(UpstreamBody<R>);
