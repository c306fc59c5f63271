//! The body types that the layers return.

use std::{
    pin::Pin,
    sync::{Mutex, PoisonError},
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Empty, Full, combinators::UnsyncBoxBody};
use pin_project_lite::pin_project;

use crate::{BoxError, Fault, chain, plumbing::lock};

/// A boxed body that the layers can watch and replay.
///
/// Without axum, wrap hyper's `Incoming` in this before you hand a request to an upstream:
/// `request.map(BoxBody::new)`.
// The mutex only makes it `Sync`: polling goes through `get_mut`.
pub struct BoxBody(Mutex<UnsyncBoxBody<Bytes, BoxError>>);

impl BoxBody {
    /// Boxes any body.
    pub fn new<B>(body: B) -> Self
    where
        B: Body<Data = Bytes> + Send + 'static,
        B::Error: Into<BoxError>,
    {
        Self(Mutex::new(body.map_err(Into::into).boxed_unsync()))
    }
}

impl Default for BoxBody {
    fn default() -> Self {
        Self::new(Empty::new())
    }
}

macro_rules! box_body_from {
    ($($data:ty),*) => {$(
        impl From<$data> for BoxBody {
            fn from(data: $data) -> Self {
                Self::new(Full::<Bytes>::from(data))
            }
        }
    )*};
}

box_body_from!(Bytes, Vec<u8>, String, &'static str);

impl Body for BoxBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Pin::new(self.get_mut().0.get_mut().unwrap_or_else(PoisonError::into_inner)).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        lock(&self.0).is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        lock(&self.0).size_hint()
    }
}

crate::opaque_debug!(BoxBody);

pin_project! {
    /// A response body: the inner service's own, or one that a layer put in its place.
    ///
    /// When it breaks, its error is a [`Fault`].
    pub struct FaultBody<B = BoxBody> {
        #[pin]
        source: Source<B>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum Source<B> {
        Inner { #[pin] body: B },
        Whole { data: Bytes },
        // Written only if it is read, since a `FaultLayer` nearly always replaces it.
        Document { fault: Option<Fault> },
        Boxed { body: BoxBody },
    }
}

#[doc(hidden)]
impl<B> FaultBody<B> {
    #[inline]
    pub fn inner(body: B) -> Self {
        Self { source: Source::Inner { body } }
    }

    pub fn whole(data: impl Into<Bytes>) -> Self {
        Self { source: Source::Whole { data: data.into() } }
    }

    pub fn of_fault(fault: Fault) -> Self {
        Self { source: Source::Document { fault: Some(fault) } }
    }

    pub fn boxed(body: BoxBody) -> Self {
        Self { source: Source::Boxed { body } }
    }
}

impl<B> Default for FaultBody<B> {
    fn default() -> Self {
        Self::whole(Bytes::new())
    }
}

#[cold]
fn broken(error: impl Into<BoxError>) -> Fault {
    chain::classify(error.into(), chain::Context::BODY)
}

impl<B> Body for FaultBody<B>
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
        let data = match self.project().source.project() {
            SourceProjection::Inner { body } => return body.poll_frame(cx).map_err(broken),
            SourceProjection::Boxed { body } => {
                return Pin::new(body).poll_frame(cx).map_err(broken);
            }
            SourceProjection::Whole { data } => (!data.is_empty()).then(|| std::mem::take(data)),
            SourceProjection::Document { fault } => fault.take().map(|f| f.plain_document()),
        };
        Poll::Ready(data.map(|data| Ok(Frame::data(data))))
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Inner { body } => body.is_end_stream(),
            Source::Boxed { body } => body.is_end_stream(),
            Source::Whole { data } => data.is_empty(),
            Source::Document { fault } => fault.is_none(),
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        let length = match &self.source {
            Source::Inner { body } => return body.size_hint(),
            Source::Boxed { body } => return body.size_hint(),
            Source::Whole { data } => data.len(),
            Source::Document { fault } => fault.as_ref().map_or(0, |f| f.plain_document().len()),
        };
        SizeHint::with_exact(length as u64)
    }
}

crate::opaque_debug!(FaultBody<B>);
