//! The layer around an upstream's client.

mod builder;
mod config;

use std::{
    borrow::Cow,
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;

pub use self::builder::UpstreamLayerBuilder;
use crate::{
    BoxError, Breaker, Endpoints, FaultBody, Upstream,
    body::{BreakerBody, ClassifiedBody},
    future::{
        BreakerFuture, ClassifyFuture, OnErrorFuture, PreserveHeadersFuture, RetryFuture,
        StreamFuture,
    },
    layers::{
        ClassifyLayer, ClassifyService, EndpointsLayer, EndpointsService, OnErrorLayer,
        OnErrorService, PreserveHeadersLayer, PreserveHeadersService, RetryLayer, RetryService,
        StreamCheckLayer, StreamCheckService,
    },
    opaque::opaque,
};

/// Turns every failure of an upstream into a response with a [`Fault`](crate::Fault), for a
/// [`FaultLayer`](crate::FaultLayer) further out to render.
///
/// It wraps a hyper-util client, a `ReqwestService`, an axum proxy handler or any other service
/// that is `Clone`. The timeout, breaker, retries and stream checks are off until they are set.
///
/// The inner service gets the request type that the layer was given. To tell a client's slow
/// upload from a slow upstream, and to retry, the body has to be axum's `Body`, a
/// [`BoxBody`](crate::BoxBody), or wholly in memory. Wrap any other with `request.map(BoxBody::new)`.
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
#[derive(Clone, Debug)]
pub struct UpstreamLayer(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    name: Arc<str>,
    capabilities: Vec<Cow<'static, str>>,
    handles: (Option<Breaker>, Option<Endpoints>),
    /// Outermost first. The breaker is inside the endpoints' layer.
    stack: (
        PreserveHeadersLayer,
        OnErrorLayer,
        RetryLayer,
        EndpointsLayer,
        StreamCheckLayer,
        ClassifyLayer,
    ),
}

impl UpstreamLayer {
    /// A layer for the upstream called `name`, with the defaults.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self::builder(name).build()
    }

    /// Starts to build a layer for the upstream called `name`: the `destination` of its faults.
    pub fn builder(name: impl Into<Arc<str>>) -> UpstreamLayerBuilder {
        UpstreamLayerBuilder::default().name(name)
    }

    /// The upstream's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The handle of its breaker, unless it has none or keyed ones.
    pub fn breaker(&self) -> Option<&Breaker> {
        self.0.handles.0.as_ref()
    }

    /// The handle of its endpoints, if it has them.
    pub fn endpoints(&self) -> Option<&Endpoints> {
        self.0.handles.1.as_ref()
    }
}

impl<S> Layer<S> for UpstreamLayer {
    type Service = UpstreamService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        UpstreamService { stack: self.0.stack.layer(inner), parts: self.0.clone() }
    }
}

type AttemptService<S> = EndpointsService<StreamCheckService<ClassifyService<S>>>;

/// The service of [`UpstreamLayer`].
#[derive(Clone)]
pub struct UpstreamService<S> {
    stack: PreserveHeadersService<OnErrorService<RetryService<AttemptService<S>>>>,
    parts: Arc<Parts>,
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
        self.stack.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        UpstreamFuture { stack: self.stack.call(request) }
    }
}

/// For a failover list or a merge, with the layer's name and capabilities.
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

type Classified<R> = FaultBody<ClassifiedBody<R>>;
type AttemptBody<R> = BreakerBody<FaultBody<Classified<R>>>;
type AttemptFuture<F, R> = BreakerFuture<StreamFuture<ClassifyFuture<F, R>, Classified<R>>>;

opaque! {
    /// The response future of [`UpstreamService`].
    UpstreamFuture = PreserveHeadersFuture<
        OnErrorFuture<RetryFuture<AttemptFuture<F, R>, AttemptBody<R>>, FaultBody<AttemptBody<R>>>,
    >;
    /// The response body of [`UpstreamService`].
    UpstreamBody = FaultBody<FaultBody<AttemptBody<R>>>;
}
