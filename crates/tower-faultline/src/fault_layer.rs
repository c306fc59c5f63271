//! The layer that decides what clients see.

mod builder;
mod config;
mod response;

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::chain::{self, Readiness};
use tower_layer::Layer;
use tower_service::Service;

pub use self::{
    builder::FaultLayerBuilder,
    response::{FaultFuture, RenderedBody},
};
use crate::{
    BoxError, Fault, Kind,
    layers::{HeaderLimitLayer, ProblemLayer, SseLayer},
};

/// Makes every failure of the service inside it reach the client in one format.
///
/// It renders errors, panics, [`Fault`]s, unmatched routes, extractor rejections and
/// bare error statuses, logs each once, and ends a failed event stream with an error event. Healthy
/// responses pass untouched.
///
/// Layers nest. The one nearest the route wins for each setting that it sets, and the strictest
/// [`Detail`](crate::Detail) of all applies.
///
/// ```
/// use axum::{Router, body::Body, routing::get};
/// use tower::ServiceExt;
/// use tower_faultline::FaultLayer;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let app = Router::new().route("/", get(|| async { "hello" })).layer(FaultLayer::new());
///
/// let request = http::Request::get("/nowhere").body(Body::empty()).unwrap();
/// let Ok(response) = app.oneshot(request).await;
/// assert_eq!(response.status(), 404);
/// assert_eq!(response.headers()["content-type"], "application/problem+json");
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct FaultLayer(Arc<Parts>);

/// The single layers, outermost first. They make the decisions, and this one drives them.
#[derive(Debug)]
struct Parts {
    problem: ProblemLayer,
    sse: SseLayer,
    limit: HeaderLimitLayer,
}

impl FaultLayer {
    /// A layer that sets nothing: problem details at `standard` detail, unless it inherits others.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts to build a layer.
    pub fn builder() -> FaultLayerBuilder {
        FaultLayerBuilder::default()
    }

    /// Adds `4XX`, `5XX` and each status of `catalogue` to every operation of `api`, in this
    /// layer's format. Responses and components that are already there stay as they are.
    #[cfg(feature = "utoipa")]
    pub fn add_to_openapi(
        &self,
        api: &mut utoipa::openapi::OpenApi,
        catalogue: &[&'static crate::ErrorCode],
    ) {
        self.0.problem.add_to_openapi(api, catalogue);
    }

    /// Adds the same responses as `add_to_openapi`, to a document of utoipa 5.
    #[cfg(feature = "utoipa-5")]
    pub fn add_to_utoipa_5(
        &self,
        api: &mut utoipa_5::openapi::OpenApi,
        catalogue: &[&'static crate::ErrorCode],
    ) {
        self.0.problem.add_to_utoipa_5(api, catalogue);
    }
}

impl Default for FaultLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for FaultLayer {
    type Service = FaultService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        FaultService { inner, parts: self.0.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`FaultLayer`].
#[derive(Clone)]
pub struct FaultService<S> {
    inner: S,
    parts: Arc<Parts>,
    readiness: Readiness,
}

tower_faultline_core::opaque_debug!(FaultService<S>);

impl<S, B, R> Service<Request<B>> for FaultService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Response = Response<RenderedBody<R>>;
    type Error = Infallible;
    type Future = FaultFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.readiness.poll(chain::Context::HANDLER, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let Parts { problem, sse, limit } = &*self.parts;
        let within_limit = limit.is_kept_by(&request);
        let call = |request, applies: bool| match self.readiness.take() {
            Some(fault) => Err(fault),
            None if within_limit || !applies => Ok(self.inner.call(request)),
            None => Err(Fault::new(Kind::RequestHeadersTooLarge)),
        };
        FaultFuture::new(problem.serve(request, |request| sse.plan(request), call))
    }
}

/// `axum::serve` takes only axum's own body type, which these convert to.
#[cfg(feature = "axum")]
impl<S, R> FaultService<S>
where
    S: Service<axum::extract::Request, Response = Response<R>> + Clone + Send + Sync + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    /// A router that hands every request to this service.
    pub fn into_router(self) -> axum::Router {
        axum::Router::new().fallback_service(self)
    }

    /// This service, for `axum::serve`.
    ///
    /// ```no_run
    /// # use {tower::Layer, tower_faultline::{Detail, FaultLayer}};
    /// # async fn serve(app: axum::Router, listener: tokio::net::TcpListener) -> std::io::Result<()> {
    /// let public = FaultLayer::builder().detail(Detail::Minimal).build().layer(app);
    /// axum::serve(listener, public.into_make_service()).await
    /// # }
    /// ```
    pub fn into_make_service(self) -> axum::routing::IntoMakeService<axum::Router> {
        self.into_router().into_make_service()
    }
}
