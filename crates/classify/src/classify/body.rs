use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, Fault};

use super::{Call, ClassifyLayer};

pin_project! {
    /// An upstream's response body, whose error is a [`Fault`] that names the upstream.
    pub struct ClassifiedBody<R> {
        #[pin]
        body: R,
        call: Call,
        layer: ClassifyLayer,
    }
}

impl<R> ClassifiedBody<R> {
    #[inline]
    pub(super) fn new(body: R, layer: ClassifyLayer, call: Call) -> Self {
        Self { body, call, layer }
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
        this.call.poll_body(this.layer, this.body, cx)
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

tower_faultline_core::opaque_debug!(ClassifiedBody<R>);
