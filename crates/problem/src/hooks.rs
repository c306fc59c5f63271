//! The user's hooks, with their types erased.

use std::sync::Arc;

use bytes::Bytes;
use http::{Response, request::Parts};
use http_body::Body;
use tower_faultline_core::{BoxBody, BoxError, BoxFuture, Fault, RequestInfo, config::Hook};

/// Changes or observes a fault.
pub(crate) type FaultHook = dyn Fn(&Fault, &RequestInfo) -> Option<Fault> + Send + Sync;

/// Looks at a request before the inner service does.
pub(crate) type RequestHook<T> = dyn Fn(&Parts) -> T + Send + Sync;

/// Replaces a whole response.
pub(crate) type Handler =
    dyn Fn(Fault, RequestInfo) -> BoxFuture<Option<Response<BoxBody>>> + Send + Sync;

/// Erases the types of an error handler.
pub fn error_handler<H, F, B>(handler: H) -> Hook<Handler>
where
    H: Fn(Fault, RequestInfo) -> F + Send + Sync + 'static,
    F: Future<Output = Option<Response<B>>> + Send + 'static,
    B: Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    Hook(Arc::new(move |fault, request| {
        let answer = handler(fault, request);
        Box::pin(async move { answer.await.map(|response| response.map(BoxBody::new)) })
    }))
}

/// Erases the types of a not-found handler.
pub fn not_found_handler<H, F, B>(handler: H) -> Hook<Handler>
where
    H: Fn(RequestInfo) -> F + Send + Sync + 'static,
    F: Future<Output = Option<Response<B>>> + Send + 'static,
    B: Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    error_handler(move |_, request| handler(request))
}
