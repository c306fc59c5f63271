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
        // Absent where the body is not the inner service's own.
        attempt: Option<Box<Attempt>>,
    }
}

impl<R> UpstreamBody<R> {
    #[inline]
    pub(super) fn watched(body: R, attempt: Box<Attempt>) -> Self {
        Self { body: FaultBody::new(body), attempt: Some(attempt) }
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
        let (Some(attempt), Some(mut body)) = (this.attempt, this.body.as_mut().inner_mut()) else {
            return this.body.poll_frame(cx);
        };
        let polled = attempt.call.poll_body(&attempt.parts.classify, body.as_mut(), cx);
        if let Some(watch) = &mut attempt.watch {
            watch.observe(&polled, body.is_end_stream());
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
