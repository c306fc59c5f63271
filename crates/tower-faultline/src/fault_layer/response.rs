//! The future and the body of [`FaultService`](crate::FaultService): the rendering layer's own, with the stream guard.

use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::Response;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::opaque_debug;
use tower_faultline_problem::{ProblemBody, ProblemFuture};
use tower_faultline_sse::Plan;

use crate::{BoxError, Fault};

pin_project! {
    /// The response future of [`FaultService`](crate::FaultService).
    pub struct FaultFuture<F, R> {
        #[pin]
        future: ProblemFuture<F, R, Plan>,
    }
}

impl<F, R> FaultFuture<F, R> {
    #[inline]
    pub(super) fn new(future: ProblemFuture<F, R, Plan>) -> Self {
        Self { future }
    }
}

impl<F, R, E> Future for FaultFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<RenderedBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().future.poll(cx).map_ok(|response| response.map(|body| RenderedBody { body }))
    }
}

opaque_debug!(FaultFuture<F, R>);

pin_project! {
    /// The response body of [`FaultService`](crate::FaultService).
    pub struct RenderedBody<R> {
        #[pin]
        body: ProblemBody<R>,
    }
}

impl<R> Body for RenderedBody<R>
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
        self.project().body.poll_frame(cx)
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
impl<R> Default for RenderedBody<R> {
    fn default() -> Self {
        Self { body: ProblemBody::default() }
    }
}

/// Lets a layer of your own answer with this body type, without calling the service.
impl<R> From<crate::FaultBody<R>> for RenderedBody<R> {
    fn from(body: crate::FaultBody<R>) -> Self {
        Self { body: body.into() }
    }
}

opaque_debug!(RenderedBody<R>);
