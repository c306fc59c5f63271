//! Header preservation.

mod proxy_status;
mod rules;

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use http::{Extensions, HeaderMap, Request, Response, StatusCode, header, response::Parts};
use pin_project_lite::pin_project;
use tower_faultline_core::{Fault, Verbatim, headers, marks::Origin};
use tower_layer::Layer;
use tower_service::Service;

use self::rules::Rules;
use crate::hop_by_hop;

/// Removes the headers of an upstream's 4xx or 5xx that the client does not need.
///
/// It keeps those about when to retry, rate limits, request ids, authentication, CORS, HSTS and
/// deprecation. Other responses lose only their hop-by-hop headers.
///
/// ```
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_headers::PreserveHeadersLayer;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let client = service_fn(|_| async {
///     let reply = http::Response::builder().status(429).header("set-cookie", "id=1");
///     reply.header("retry-after", "7").header("x-quota-left", "0").body(())
/// });
/// let upstream = PreserveHeadersLayer::new().preserve_header("x-quota-*").layer(client);
///
/// let response = upstream.oneshot(http::Request::new(())).await.unwrap();
/// assert_eq!(response.headers().len(), 2);
/// assert!(!response.headers().contains_key("set-cookie"));
/// # }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PreserveHeadersLayer {
    /// Absent for the defaults, which then cost no reference count per call.
    rules: Option<Arc<Rules>>,
}

impl PreserveHeadersLayer {
    /// Creates a layer that keeps the default headers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also keeps this header. A name that ends in `*` is a prefix.
    #[must_use]
    pub fn preserve_header(mut self, pattern: &str) -> Self {
        self.rules().added.push(pattern.trim().to_ascii_lowercase());
        self
    }

    /// Stops keeping this header. A name that ends in `*` is a prefix.
    #[must_use]
    pub fn drop_header(mut self, pattern: &str) -> Self {
        self.rules().removed.push(pattern.trim().to_ascii_lowercase());
        self
    }

    /// Removes the headers of `response` that must not reach the client.
    #[doc(hidden)]
    #[inline]
    pub fn apply<R>(&self, response: &mut Response<R>) {
        let status = response.status();
        if status.as_u16() < 400 {
            hop_by_hop::remove(response.headers_mut(), status == StatusCode::SWITCHING_PROTOCOLS);
        } else {
            let mut map = std::mem::take(response.headers_mut());
            filter(self.rules.as_deref(), status, &mut map, response.extensions_mut());
            *response.headers_mut() = map;
        }
    }

    /// Does the same to a response's head.
    #[doc(hidden)]
    pub fn apply_to_head(&self, Parts { status, headers, extensions, .. }: &mut Parts) {
        match status.as_u16() {
            ..400 => hop_by_hop::remove(headers, *status == StatusCode::SWITCHING_PROTOCOLS),
            _ => filter(self.rules.as_deref(), *status, headers, extensions),
        }
    }

    fn rules(&mut self) -> &mut Rules {
        Arc::make_mut(self.rules.get_or_insert_default())
    }
}

impl<S> Layer<S> for PreserveHeadersLayer {
    type Service = PreserveHeadersService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        PreserveHeadersService { inner, layer: self.clone() }
    }
}

/// The service of [`PreserveHeadersLayer`].
#[derive(Clone)]
pub struct PreserveHeadersService<S> {
    inner: S,
    layer: PreserveHeadersLayer,
}

tower_faultline_core::opaque_debug!(PreserveHeadersService<S>);

impl<S, B, R> Service<Request<B>> for PreserveHeadersService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
{
    type Response = Response<R>;
    type Error = S::Error;
    type Future = PreserveHeadersFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        PreserveHeadersFuture { layer: self.layer.clone(), future: self.inner.call(request) }
    }
}

pin_project! {
    /// The response future of [`PreserveHeadersService`].
    pub struct PreserveHeadersFuture<F> {
        #[pin]
        future: F,
        layer: PreserveHeadersLayer,
    }
}

tower_faultline_core::opaque_debug!(PreserveHeadersFuture<F>);

impl<F, R, E> Future for PreserveHeadersFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
{
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let mut polled = this.future.poll(cx);
        if let Poll::Ready(Ok(response)) = &mut polled {
            this.layer.apply(response);
        }
        polled
    }
}

#[cold]
fn filter(rules: Option<&Rules>, status: StatusCode, map: &mut HeaderMap, marks: &mut Extensions) {
    let verbatim = marks.get::<Verbatim>().is_some();
    let fault = marks.get::<Fault>();
    // The headers of these are the application's own, or ours.
    let is_own = |fault: &Fault| !fault.notes().has_upstream_headers;
    if !verbatim && fault.map_or_else(|| Origin::is_local(marks), is_own) {
        return;
    }
    hop_by_hop::remove(map, status == StatusCode::UPGRADE_REQUIRED);
    if verbatim || headers::is_grpc(map) {
        return;
    }
    let defaults = Rules::default();
    let rules = rules.unwrap_or(&defaults);
    headers::retain(map, |name| match *name {
        header::CONTENT_TYPE | header::CONTENT_LENGTH | header::CONTENT_ENCODING => true,
        header::CONNECTION if rules.preserves(&header::UPGRADE, status) => true,
        _ => {
            rules.preserves(name, status)
                || fault.is_some_and(|fault| fault.headers().contains_key(name))
        }
    });
    let has_others = map.keys().any(|name| !headers::describes_body(name));
    if has_others && !rules.names(&proxy_status::NAME) {
        proxy_status::remove_internals(map);
    }
    if let Some(fault) = marks.get_mut::<Fault>() {
        // They go with the fault, so that a handler which returns it alone loses none.
        fault.notes_mut().has_upstream_headers = false;
        if has_others {
            headers::replace_all(fault.headers_mut(), map);
            headers::drop_body_headers(fault.headers_mut());
        }
    }
}
