//! The request header limit.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_faultline_core::{Fault, FaultBody, Kind};
use tower_layer::Layer;
use tower_service::Service;

/// Answers 431 `request_headers_too_large` to a request whose header names and values add up to
/// more than a limit.
///
/// ```
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_headers::HeaderLimitLayer;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let app = service_fn(|_| async { http::Response::builder().body(String::new()) });
/// let request = http::Request::get("/").header("cookie", "x".repeat(2000)).body(()).unwrap();
///
/// let response = HeaderLimitLayer::new(1024).layer(app).oneshot(request).await.unwrap();
/// assert_eq!(response.status(), 431);
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeaderLimitLayer {
    max_bytes: usize,
}

impl HeaderLimitLayer {
    /// Creates a layer with a limit of `max_bytes`. `usize::MAX` turns the check off.
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes }
    }

    #[doc(hidden)]
    #[inline]
    pub fn is_kept_by<B>(self, request: &Request<B>) -> bool {
        let sizes = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
        self.max_bytes == usize::MAX || sizes.sum::<usize>() <= self.max_bytes
    }
}

impl<S> Layer<S> for HeaderLimitLayer {
    type Service = HeaderLimitService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        HeaderLimitService { inner, limit: *self }
    }
}

/// The service of [`HeaderLimitLayer`].
#[derive(Clone)]
pub struct HeaderLimitService<S> {
    inner: S,
    limit: HeaderLimitLayer,
}

tower_faultline_core::opaque_debug!(HeaderLimitService<S>);

impl<S, B, R> Service<Request<B>> for HeaderLimitService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
{
    type Response = Response<FaultBody<R>>;
    type Error = S::Error;
    type Future = HeaderLimitFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let future = self.limit.is_kept_by(&request).then(|| self.inner.call(request));
        HeaderLimitFuture { future }
    }
}

pin_project! {
    /// The response future of [`HeaderLimitService`].
    pub struct HeaderLimitFuture<F> {
        #[pin]
        future: Option<F>,
    }
}

tower_faultline_core::opaque_debug!(HeaderLimitFuture<F>);

impl<F, R, E> Future for HeaderLimitFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
{
    type Output = Result<Response<FaultBody<R>>, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().future.as_pin_mut() {
            Some(future) => future.poll(cx).map_ok(|response| response.map(FaultBody::new)),
            None => Poll::Ready(Ok(Fault::new(Kind::RequestHeadersTooLarge).into())),
        }
    }
}
