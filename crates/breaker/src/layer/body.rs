use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, Fault, FaultBody, chain};

use super::watch::Watch;

pin_project! {
    /// The response body of a [`BreakerService`](super::BreakerService). The call is counted when
    /// it ends.
    pub struct BreakerBody<B> {
        #[pin]
        source: Source<B>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum Source<B> {
        // The body is dropped first, so that whatever it reports on its way out is seen.
        Upstream { #[pin] body: B, watch: Option<Watch> },
        Own { body: FaultBody },
    }
}

impl<B> BreakerBody<B> {
    #[inline]
    pub(super) fn upstream(body: B, watch: Option<Watch>) -> Self {
        Self { source: Source::Upstream { body, watch } }
    }

    pub(super) fn own(body: FaultBody) -> Self {
        Self { source: Source::Own { body } }
    }
}

impl<B> Default for BreakerBody<B> {
    fn default() -> Self {
        Self::own(FaultBody::default())
    }
}

/// Lets a layer of your own answer with this body type, without calling the service.
impl<B> From<FaultBody<B>> for BreakerBody<B> {
    fn from(body: FaultBody<B>) -> Self {
        body.into_inner().map_or_else(Self::own, |body| Self::upstream(body, None))
    }
}

#[cold]
fn broken(error: impl Into<BoxError>) -> Fault {
    chain::classify(error.into(), chain::Context::UPSTREAM_BODY)
}

impl<B> Body for BreakerBody<B>
where
    B: Body<Data = Bytes>,
    B::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Fault;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let (mut body, watch) = match self.project().source.project() {
            SourceProjection::Upstream { body, watch } => (body, watch),
            SourceProjection::Own { body } => return Pin::new(body).poll_frame(cx),
        };
        let polled = body.as_mut().poll_frame(cx).map_err(broken);
        if let Some(watch) = watch {
            watch.observe(&polled, body.is_end_stream());
        }
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Upstream { body, .. } => body.is_end_stream(),
            Source::Own { body } => body.is_end_stream(),
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Source::Upstream { body, .. } => body.size_hint(),
            Source::Own { body } => body.size_hint(),
        }
    }
}

tower_faultline_core::opaque_debug!(BreakerBody<B>);
