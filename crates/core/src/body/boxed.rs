use std::{
    panic::{RefUnwindSafe, UnwindSafe},
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Empty, Full};
use pin_project_lite::pin_project;
use sync_wrapper::SyncWrapper;

use crate::BoxError;

type Polled = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

/// A boxed body that the layers can watch and replay.
///
/// Without axum, wrap hyper's `Incoming` in this before you hand a request to an upstream:
/// `request.map(BoxBody::new)`.
pub struct BoxBody(Pin<Box<dyn Body<Data = Bytes, Error = BoxError> + Send + Sync>>);

impl BoxBody {
    /// Boxes any body.
    pub fn new<B>(body: B) -> Self
    where
        B: Body<Data = Bytes> + Send + 'static,
        B::Error: Into<BoxError>,
    {
        let (hint, ended) = (body.size_hint(), body.is_end_stream());
        Self(Box::pin(Synced { body: SyncWrapper::new(body), hint, ended }))
    }

    /// Boxes a body that needs no wrapping, which would cost something for each frame.
    #[doc(hidden)]
    pub fn unwrapped(
        body: impl Body<Data = Bytes, Error = BoxError> + Send + Sync + 'static,
    ) -> Self {
        Self(Box::pin(body))
    }
}

impl Default for BoxBody {
    fn default() -> Self {
        Self(Box::pin(Empty::new().map_err(Into::into)))
    }
}

macro_rules! box_body_from {
    ($($data:ty),*) => {$(
        impl From<$data> for BoxBody {
            fn from(data: $data) -> Self {
                Self(Box::pin(Full::<Bytes>::from(data).map_err(Into::into)))
            }
        }
    )*};
}

box_body_from!(Bytes, Vec<u8>, String, &'static str);

impl Body for BoxBody {
    type Data = Bytes;
    type Error = BoxError;

    #[inline]
    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.0.as_mut().poll_frame(cx)
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

impl UnwindSafe for BoxBody {}
impl RefUnwindSafe for BoxBody {}

crate::opaque_debug!(BoxBody);

pin_project! {
    /// Makes a body `Sync` without a lock: what `&self` may ask is noted after each poll.
    struct Synced<B> {
        #[pin]
        body: SyncWrapper<B>,
        hint: SizeHint,
        ended: bool,
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>>> Body for Synced<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.project();
        let mut body = this.body.get_pin_mut();
        let polled = body.as_mut().poll_frame(cx);
        if polled.is_ready() {
            (*this.hint, *this.ended) = (body.size_hint(), body.is_end_stream());
        }
        polled.map_err(Into::into)
    }

    fn is_end_stream(&self) -> bool {
        self.ended
    }

    #[allow(clippy::clone_on_copy, reason = "it is not `Copy` in http-body 1.0")]
    fn size_hint(&self) -> SizeHint {
        self.hint.clone()
    }
}
