//! Retries.

mod attempts;
mod budget;
mod policy;
mod waits;

use std::{
    convert::Infallible,
    marker::PhantomData,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::{
    BoxError, BoxFuture, FaultBody,
    chain::{self, Readiness},
};
use tower_layer::Layer;
use tower_service::Service;

use self::budget::ShareBudget;
pub use self::policy::RetryPolicy;

/// Retries failed calls, as a [`RetryPolicy`] says. All the services that it makes share one retry
/// budget.
///
/// ```
/// use std::sync::atomic::{AtomicU16, Ordering};
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_failover::{RetryLayer, RetryPolicy};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// static STATUS: AtomicU16 = AtomicU16::new(503);
/// let flaky = service_fn(|_| async {
///     http::Response::builder().status(STATUS.swap(200, Ordering::SeqCst)).body(String::new())
/// });
/// let upstream = RetryLayer::new(RetryPolicy::new().attempts(2)).layer(flaky);
///
/// let Ok(response) = upstream.oneshot(http::Request::new(String::new())).await;
/// assert_eq!(response.status(), 200);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct RetryLayer(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    policy: RetryPolicy,
    budget: ShareBudget,
    timeout: Option<Duration>,
    /// A `ClassifyLayer` further in enforces each attempt's deadline.
    inner_keeps_time: bool,
}

impl RetryLayer {
    /// Creates a layer that follows `policy`.
    pub fn new(policy: RetryPolicy) -> Self {
        Self::build(policy, None, false)
    }

    /// Creates a layer that follows `policy`, and waits at most `timeout` for the response's status
    /// and headers, over all attempts.
    pub fn with_timeout(policy: RetryPolicy, timeout: Duration) -> Self {
        Self::build(policy, Some(timeout), false)
    }

    /// Lets a `ClassifyLayer` further in enforce the timeouts, so that a breaker between the two
    /// layers counts an attempt that times out.
    ///
    /// Call this only if there is such a layer, since otherwise no attempt is timed.
    #[must_use]
    pub fn delegate_timeouts(self) -> Self {
        Self::build(self.0.policy.clone(), self.0.timeout, true)
    }

    /// Makes the attempts at one request. `service` must be ready.
    #[doc(hidden)]
    pub fn attempts<S, B, R>(
        &self,
        service: S,
        request: Request<B>,
    ) -> impl Future<Output = Response<FaultBody<R>>> + use<S, B, R>
    where
        S: Service<Request<B>, Response = Response<R>>,
        S::Error: Into<BoxError>,
        B: Body + 'static,
    {
        attempts::run(self.0.clone(), service, request)
    }

    fn build(policy: RetryPolicy, timeout: Option<Duration>, inner_keeps_time: bool) -> Self {
        let budget = ShareBudget::new(policy.budget_percent, policy.budget_min_per_second);
        Self(Arc::new(Shared { policy, budget, timeout, inner_keeps_time }))
    }
}

impl<S> Layer<S> for RetryLayer {
    type Service = RetryService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        RetryService { inner, layer: self.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`RetryLayer`].
#[derive(Clone)]
pub struct RetryService<S> {
    inner: S,
    layer: RetryLayer,
    readiness: Readiness,
}

tower_faultline_core::opaque_debug!(RetryService<S>);

impl<S, B, R> Service<Request<B>> for RetryService<S>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Body + Send + 'static,
    R: Send + 'static,
{
    type Response = Response<FaultBody<R>>;
    type Error = Infallible;
    type Future = RetryFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.readiness.poll(chain::Context::UPSTREAM, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let future: BoxFuture<_> = match self.readiness.take() {
            Some(fault) => Box::pin(async { fault.into() }),
            None => {
                // The clone has not been made ready, so it is the one that stays.
                let unready = self.inner.clone();
                Box::pin(self.layer.attempts(std::mem::replace(&mut self.inner, unready), request))
            }
        };
        RetryFuture { future, attempt: PhantomData }
    }
}

/// The response future of [`RetryService`].
pub struct RetryFuture<F, R> {
    future: BoxFuture<Response<FaultBody<R>>>,
    attempt: PhantomData<fn() -> F>,
}

impl<F, R, E> Future for RetryFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
{
    type Output = Result<Response<FaultBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().future.as_mut().poll(cx).map(Ok)
    }
}

tower_faultline_core::opaque_debug!(RetryFuture<F, R>);
