//! Retries, on tower's budget and backoff.

mod attempts;
mod budget;
mod policy;

use std::{
    convert::Infallible,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault, FaultBody,
    plumbing::{self, BoxFuture, Readiness},
};
use tower_layer::Layer;
use tower_service::Service;

use self::budget::ShareBudget;
pub use self::policy::RetryPolicy;

/// Makes a failed call again, as a [`RetryPolicy`] says. All its services share one budget.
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
pub struct RetryLayer(Option<Arc<Shared>>);

#[derive(Debug)]
struct Shared {
    policy: RetryPolicy,
    budget: ShareBudget,
    timeout: Option<Duration>,
    /// A `ClassifyLayer` further in enforces each attempt's deadline.
    inner_keeps_time: bool,
}

impl RetryLayer {
    /// A layer that follows `policy`.
    pub fn new(policy: RetryPolicy) -> Self {
        Self::build(policy, None, false)
    }

    /// A layer that follows `policy`, and gives up on the response head after `timeout` in all.
    pub fn with_timeout(policy: RetryPolicy, timeout: Duration) -> Self {
        Self::build(policy, Some(timeout), false)
    }

    #[doc(hidden)]
    pub fn for_upstream(policy: Option<RetryPolicy>, timeout: Option<Duration>) -> Self {
        policy.map_or(Self(None), |policy| Self::build(policy, timeout, true))
    }

    fn build(policy: RetryPolicy, timeout: Option<Duration>, inner_keeps_time: bool) -> Self {
        let budget = ShareBudget::new(policy.budget_percent, policy.budget_min_per_second);
        Self(Some(Arc::new(Shared { policy, budget, timeout, inner_keeps_time })))
    }
}

impl<S> Layer<S> for RetryLayer {
    type Service = RetryService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        RetryService { inner, shared: self.0.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`RetryLayer`].
#[derive(Clone)]
pub struct RetryService<S> {
    inner: S,
    shared: Option<Arc<Shared>>,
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
        self.readiness.poll(plumbing::Context::UPSTREAM, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        if let Some(fault) = self.readiness.take() {
            return RetryFuture { state: State::Failed { fault } };
        }
        let Some(shared) = &self.shared else {
            return RetryFuture { state: State::Once { future: self.inner.call(request) } };
        };
        // The clone has not been made ready, so it is the one that stays.
        let unready = self.inner.clone();
        let ready = std::mem::replace(&mut self.inner, unready);
        let future = Box::pin(attempts::run(shared.clone(), ready, request));
        RetryFuture { state: State::Retrying { future } }
    }
}

pin_project! {
    /// The response future of [`RetryService`].
    pub struct RetryFuture<F, R> {
        #[pin]
        state: State<F, R>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Once { #[pin] future: F },
        Retrying { future: BoxFuture<Response<FaultBody<R>>> },
        Failed { fault: Fault },
    }
}

impl<F, R, E> Future for RetryFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
{
    type Output = Result<Response<FaultBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().state.project() {
            StateProjection::Once { future } => future.poll(cx).map(|result| match result {
                Ok(response) => Ok(response.map(FaultBody::inner)),
                Err(error) => Ok(plumbing::classify(error.into(), plumbing::Context::UPSTREAM)
                    .into_response_of()),
            }),
            StateProjection::Retrying { future } => future.as_mut().poll(cx).map(Ok),
            StateProjection::Failed { fault } => Poll::Ready(Ok(fault.clone().into_response_of())),
        }
    }
}

tower_faultline_core::opaque_debug!(RetryFuture<F, R>);
