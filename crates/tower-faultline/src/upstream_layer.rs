//! The layer around an upstream's client.

mod body;
mod builder;
mod config;
mod future;

use std::{
    borrow::Cow,
    convert::Infallible,
    mem,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_breaker::{Admit, Admitted, Gate};
use tower_faultline_classify as classify;
use tower_faultline_core::panic::catch;
use tower_layer::Layer;
use tower_service::Service;

use self::future::Attempt;
pub use self::{body::UpstreamBody, builder::UpstreamLayerBuilder, future::UpstreamFuture};
use crate::{
    BoxError, Breaker, Endpoints, Fault, Kind, Upstream,
    layers::{
        BreakerLayer, ClassifyLayer, EndpointsLayer, OnErrorLayer, PreserveHeadersLayer,
        RetryLayer, StreamCheckLayer,
    },
};

/// Wraps the client of an upstream, which is a service that you call, and turns each failed call
/// into a response that carries a [`Fault`](crate::Fault). A [`FaultLayer`](crate::FaultLayer)
/// further out then writes that fault in your format.
///
/// The client can be hyper-util's, a `ReqwestService`, an axum proxy handler or any other service
/// that is `Clone`. The timeout, breaker, retries and stream checks are off until you set them.
/// Build the layer once and clone it, since it holds the state of the breaker.
///
/// ```
/// use std::time::Duration;
///
/// use axum::{Router, body::Body};
/// use hyper_util::{client::legacy::Client, rt::TokioExecutor};
/// use tower::Layer;
/// use tower_faultline::{Breaker, Endpoints, FaultLayer, UpstreamLayer};
///
/// let client = Client::builder(TokioExecutor::new()).build_http::<Body>();
/// let billing = UpstreamLayer::builder("billing")
///     .endpoints(Endpoints::new(["http://127.0.0.1:9000"])?)
///     .timeout(Duration::from_secs(5))
///     .breaker(Breaker::new())
///     .build()
///     .layer(client);
///
/// let app: Router = Router::new().route_service("/invoices", billing).layer(FaultLayer::new());
/// # Ok::<(), tower_faultline::ConfigError>(())
/// ```
///
/// The inner service gets the same request type as the layer. The layer can retry a request, and
/// can tell a slow upload from a slow upstream, only if the body is axum's `Body`, a
/// [`BoxBody`](crate::BoxBody), or wholly in memory. Wrap any other with
/// `request.map(BoxBody::new)`.
#[derive(Clone, Debug)]
pub struct UpstreamLayer(Arc<Parts>);

/// The single layers, outermost first. They make the decisions, and this one drives them.
#[derive(Debug)]
struct Parts {
    name: Arc<str>,
    capabilities: Vec<Cow<'static, str>>,
    handles: (Option<Breaker>, Option<Endpoints>),
    headers: PreserveHeadersLayer,
    on_error: OnErrorLayer,
    retry: Option<RetryLayer>,
    endpoints: Option<EndpointsLayer>,
    /// Absent where the endpoints have the breakers.
    breaker: Option<BreakerLayer>,
    stream: Option<StreamCheckLayer>,
    classify: ClassifyLayer,
}

impl Admit for Parts {
    #[inline]
    fn refuses(&self) -> bool {
        self.endpoints.as_ref().is_some_and(Admit::refuses)
            || self.breaker.as_ref().is_some_and(Admit::refuses)
    }

    fn refusal(&self) -> Option<Fault> {
        self.endpoints
            .as_ref()
            .and_then(Admit::refusal)
            .or_else(|| self.breaker.as_ref()?.refusal())
    }

    fn busy(&self) -> Fault {
        let busy = self
            .endpoints
            .as_ref()
            .map(Admit::busy)
            .or_else(|| self.breaker.as_ref().map(Admit::busy));
        busy.unwrap_or_else(|| Kind::CircuitOpen.into())
    }

    #[inline]
    fn admit<B>(&self, request: &mut Request<B>) -> Result<Admitted, Fault> {
        let routed =
            self.endpoints.as_ref().map(|endpoints| endpoints.admit(request)).transpose()?;
        let Some(breaker) = &self.breaker else { return Ok(routed.unwrap_or_default()) };
        let mut admitted = breaker.admit(request)?;
        admitted.rewrite = routed.and_then(|routed| routed.rewrite);
        Ok(admitted)
    }
}

impl UpstreamLayer {
    /// Creates a layer with the default settings for the upstream called `name`.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self::builder(name).build()
    }

    /// Returns a builder for the upstream called `name`. The name appears in logs and metrics, and
    /// at `full` detail as an error's `destination`.
    pub fn builder(name: impl Into<Arc<str>>) -> UpstreamLayerBuilder {
        UpstreamLayerBuilder::default().name(name)
    }

    /// The upstream's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Returns the breaker, so that you can watch it or open it by hand. This is `None` if the
    /// layer has no breaker, or has keyed ones.
    pub fn breaker(&self) -> Option<&Breaker> {
        self.0.handles.0.as_ref()
    }

    /// Returns the endpoints, if the layer has any, so that you can replace them while it runs.
    pub fn endpoints(&self) -> Option<&Endpoints> {
        self.0.handles.1.as_ref()
    }
}

impl<S> Layer<S> for UpstreamLayer {
    type Service = UpstreamService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        UpstreamService { inner, parts: self.0.clone(), gate: Gate::default(), is_attempt: false }
    }
}

/// The service of [`UpstreamLayer`].
#[derive(Clone)]
pub struct UpstreamService<S> {
    inner: S,
    parts: Arc<Parts>,
    gate: Gate,
    /// This clone makes single attempts for the retry loop, and leaves their replies as they are.
    is_attempt: bool,
}

impl<S, B, R> Service<Request<B>> for UpstreamService<S>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Body + Send + 'static,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Response = Response<UpstreamBody<R>>;
    type Error = Infallible;
    type Future = UpstreamFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.gate.poll_ready(&*self.parts, &mut self.inner, cx)
    }

    #[inline]
    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let parts = self.parts.clone();
        let on_error = (!self.is_attempt).then(|| parts.on_error.policy(&request));
        if let (Some(retry), Some(_)) = (&parts.retry, on_error) {
            let mut ready = mem::replace(self, self.clone());
            ready.is_attempt = true;
            return UpstreamFuture::retrying(retry.attempts(ready, request), parts, on_error);
        }
        let (judged, unready) = match self.gate.enter(&*parts, &mut self.inner, &mut request) {
            Ok(admitted) => admitted,
            Err(refusal) => return UpstreamFuture::failed(&parts, on_error, refusal),
        };
        let plan =
            parts.stream.as_ref().map(|stream| stream.plan(&mut request)).unwrap_or_default();
        let call = classify::Call::new::<B, R>(&parts.classify, &mut request);
        let attempt = Box::new(Attempt { parts, on_error, judged, watch: None, plan, call });
        match unready.map_or_else(|| catch(|| self.inner.call(request)), Err) {
            Ok(future) => UpstreamFuture::calling(future, attempt),
            Err(fault) => {
                let fault = attempt.call.judge(&attempt.parts.classify, fault);
                UpstreamFuture::failed(&attempt.parts, on_error, attempt.judged.fail(fault, None))
            }
        }
    }
}

/// Lets the service join a failover list or a merge, with its layer's name and capabilities.
impl<S, B, R> From<UpstreamService<S>> for Upstream<B>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + Sync + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Body + Send + 'static,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    fn from(service: UpstreamService<S>) -> Self {
        let parts = service.parts.clone();
        Self::new(parts.name.clone(), service).capabilities(parts.capabilities.iter().cloned())
    }
}

/// A client may hold credentials, so it is not printed.
impl<S> std::fmt::Debug for UpstreamService<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("UpstreamService").field("name", &self.parts.name).finish_non_exhaustive()
    }
}
