//! The body types that the layers return, and how they wrap other bodies.

mod boxed;
pub mod rewrap;
mod upload;

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

pub use self::{
    boxed::BoxBody,
    upload::{Upload, is_hang_up},
};
use crate::{BoxError, Fault, chain};

pin_project! {
    /// A response body: the inner service's own, or one that a layer put in its place.
    ///
    /// When it breaks, its error is a [`Fault`]. A layer of your own can return it too:
    ///
    /// ```
    /// # use tower_faultline_core::{Fault, FaultBody};
    /// fn check<B>(response: http::Response<B>) -> http::Response<FaultBody<B>> {
    ///     match response.headers().contains_key("x-degraded") {
    ///         true => Fault::service_unavailable().into(),
    ///         false => response.map(FaultBody::new),
    ///     }
    /// }
    /// ```
    pub struct FaultBody<B = BoxBody> {
        #[pin]
        source: Source<B>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum Source<B> {
        Inner { #[pin] body: B },
        Boxed { body: BoxBody },
        // Written only if it is read, since a `FaultLayer` nearly always replaces it.
        Document { fault: Option<Fault> },
    }
}

impl<B> FaultBody<B> {
    /// Wraps the inner service's body, without boxing it.
    #[inline]
    pub fn new(body: B) -> Self {
        Self { source: Source::Inner { body } }
    }

    /// Creates a body that holds these bytes.
    pub fn from_bytes(data: impl Into<Bytes>) -> Self {
        Self::boxed(data.into().into())
    }

    /// Wraps a body of another type than the inner service's.
    pub fn boxed(body: BoxBody) -> Self {
        Self { source: Source::Boxed { body } }
    }

    /// The body of a response whose head has been replaced by that of `fault`.
    #[doc(hidden)]
    pub fn document(fault: Option<Fault>) -> Self {
        Self { source: Source::Document { fault } }
    }

    /// The inner service's body, or else this one under another type.
    #[doc(hidden)]
    pub fn into_inner<C>(self) -> Result<B, FaultBody<C>> {
        match self.source {
            Source::Inner { body } => Ok(body),
            Source::Boxed { body } => Err(FaultBody::boxed(body)),
            Source::Document { fault } => Err(FaultBody { source: Source::Document { fault } }),
        }
    }

    /// The inner service's body, if this still holds it.
    #[doc(hidden)]
    #[inline]
    pub fn inner_mut(self: Pin<&mut Self>) -> Option<Pin<&mut B>> {
        match self.project().source.project() {
            SourceProjection::Inner { body } => Some(body),
            _ => None,
        }
    }
}

impl<B> FaultBody<B>
where
    B: Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    /// The same content under another type. Only the inner service's body has to be boxed.
    #[doc(hidden)]
    pub fn erase<C>(self) -> FaultBody<C> {
        self.into_inner().map_or_else(|own| own, |body| FaultBody::boxed(BoxBody::new(body)))
    }
}

impl<B> Default for FaultBody<B> {
    fn default() -> Self {
        Self { source: Source::Document { fault: None } }
    }
}

#[cold]
fn broken(error: impl Into<BoxError>) -> Fault {
    chain::classify(error.into(), chain::Context::BODY)
}

#[inline]
fn poll_boxed(
    body: &mut BoxBody,
    cx: &mut Context<'_>,
) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
    Pin::new(body).poll_frame(cx).map_err(broken)
}

fn write_document(fault: &mut Option<Fault>) -> Option<Result<Frame<Bytes>, Fault>> {
    Some(Ok(Frame::data(fault.take()?.plain_document())))
}

impl<B> Body for FaultBody<B>
where
    B: Body<Data = Bytes>,
    B::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Fault;

    #[inline(always)]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        match self.project().source.project() {
            SourceProjection::Inner { body } => body.poll_frame(cx).map_err(broken),
            SourceProjection::Boxed { body } => poll_boxed(body, cx),
            SourceProjection::Document { fault } => Poll::Ready(write_document(fault)),
        }
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Inner { body } => body.is_end_stream(),
            Source::Boxed { body } => body.is_end_stream(),
            Source::Document { fault } => fault.is_none(),
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        let length = match &self.source {
            Source::Inner { body } => return body.size_hint(),
            Source::Boxed { body } => return body.size_hint(),
            Source::Document { fault } => fault.as_ref().map_or(0, |f| f.plain_document().len()),
        };
        SizeHint::with_exact(length as u64)
    }
}

crate::opaque_debug!(FaultBody<B>);
