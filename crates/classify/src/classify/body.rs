use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, Fault, plumbing};

use super::call::Call;

pin_project! {
    /// An upstream's response body, whose error is a [`Fault`] that names the upstream.
    pub struct ClassifiedBody<R> {
        #[pin]
        body: R,
        call: Call,
    }
}

impl<R> ClassifiedBody<R> {
    #[inline]
    pub(super) fn new(body: R, call: Call) -> Self {
        Self { body, call }
    }
}

impl<R> Body for ClassifiedBody<R>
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
        let this = self.project();
        this.body.poll_frame(cx).map_err(|error| {
            this.call.judge_body(plumbing::classify(error.into(), plumbing::Context::UPSTREAM_BODY))
        })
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

impl<R> fmt::Debug for ClassifiedBody<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClassifiedBody").finish_non_exhaustive()
    }
}
