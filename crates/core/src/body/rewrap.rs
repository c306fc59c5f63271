//! Wrapping a request body while keeping its type, which only the boxed types allow.

use std::any::{Any, TypeId};

use bytes::Bytes;
use http_body::Body;
use http_body_util::{BodyExt, Empty, Full, combinators::UnsyncBoxBody};

use crate::{BoxBody, BoxError};

type Unsync = UnsyncBoxBody<Bytes, BoxError>;
type Shared = http_body_util::combinators::BoxBody<Bytes, BoxError>;

/// Whether `B` is a type that [`take`] and [`make`] know.
#[inline]
pub fn is_boxed<B: 'static>() -> bool {
    let id = TypeId::of::<B>();
    #[cfg(feature = "axum")]
    if id == TypeId::of::<axum::body::Body>() {
        return true;
    }
    [TypeId::of::<BoxBody>(), TypeId::of::<Unsync>(), TypeId::of::<Shared>()].contains(&id)
}

/// Takes the content out of a boxed body, and leaves it empty.
pub fn take<B: 'static>(body: &mut B) -> Option<BoxBody> {
    let body: &mut dyn Any = body;
    #[cfg(feature = "axum")]
    if let Some(body) = body.downcast_mut::<axum::body::Body>() {
        // axum looks only so deep for a length limit's error, so add no level to it.
        return Some(BoxBody::new(std::mem::take(body).map_err(axum::Error::into_inner)));
    }
    if let Some(body) = body.downcast_mut::<BoxBody>() {
        return Some(std::mem::take(body));
    }
    if let Some(body) = body.downcast_mut::<Unsync>() {
        return Some(BoxBody::new(std::mem::take(body)));
    }
    body.downcast_mut::<Shared>().map(|body| BoxBody::new(std::mem::take(body)))
}

/// Boxes `content` as a `B`.
pub fn make<B: 'static>(
    content: impl Body<Data = Bytes, Error = BoxError> + Send + Sync + 'static,
) -> Option<B> {
    let mut made: Option<B> = None;
    let slot: &mut dyn Any = &mut made;
    #[cfg(feature = "axum")]
    if let Some(slot) = slot.downcast_mut::<Option<axum::body::Body>>() {
        *slot = Some(axum::body::Body::new(content));
        return made;
    }
    if let Some(slot) = slot.downcast_mut::<Option<BoxBody>>() {
        *slot = Some(BoxBody::new(content));
    } else if let Some(slot) = slot.downcast_mut::<Option<Unsync>>() {
        *slot = Some(content.boxed_unsync());
    } else if let Some(slot) = slot.downcast_mut::<Option<Shared>>() {
        *slot = Some(content.boxed());
    }
    made
}

/// Replaces a boxed body with what `wrapper` makes of it. Returns whether it could.
pub fn wrap<B: 'static, W>(body: &mut B, wrapper: impl FnOnce(BoxBody) -> W) -> bool
where
    W: Body<Data = Bytes, Error = BoxError> + Send + Sync + 'static,
{
    take(body).and_then(|content| make(wrapper(content))).map(|made| *body = made).is_some()
}

/// A copy of a body that is wholly in memory.
pub fn copy<B: 'static>(body: &B) -> Option<B> {
    fn as_type<T: Clone + 'static, B: 'static>(body: &B) -> Option<B> {
        let mut copy: Option<T> = (body as &dyn Any).downcast_ref::<T>().cloned();
        (&mut copy as &mut dyn Any).downcast_mut::<Option<B>>()?.take()
    }
    as_type::<Full<Bytes>, B>(body)
        .or_else(|| as_type::<Empty<Bytes>, B>(body))
        .or_else(|| as_type::<String, B>(body))
}
