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
use tower_faultline_problem::ProblemFuture;
use tower_layer::Layer;
use tower_service::Service;

pub use self::{
    builder::FaultLayerBuilder,
    response::{FaultFuture, RenderedBody},
};
use crate::{
    BoxError, Kind,
    layers::{HeaderLimitLayer, ProblemLayer, SseLayer},
};

/// Makes every failure of the service inside it reach the client in one format.
///
/// Add it to a router after the last route. It writes the reply for errors, panics,
/// [`Fault`](crate::Fault)s, unmatched routes, extractor rejections and error statuses that have
/// plain text or no body, and logs each of them once. It also ends a failed event stream with an
/// error event. Healthy responses pass untouched, and so does an error that has a JSON or HTML body
/// of its own.
///
/// A route can have a layer of its own inside the router's, for example to use another format.
/// [`FaultLayerBuilder`] says how the settings of the two combine.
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
    /// Creates a layer with no settings of its own. It writes RFC 9457 problem details at
    /// `standard` detail, unless a layer around it sets something else.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Returns a builder, with which you can choose the format, the detail level and hooks.
    pub fn builder() -> FaultLayerBuilder {
        FaultLayerBuilder::default()
    }

    /// Describes this layer's errors in an OpenAPI document.
    ///
    /// Every operation of `api` gets a response for `4XX`, for `5XX` and for each status in
    /// `catalogue`. Responses and components that are already there stay as they are.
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
        let Self { inner, parts, readiness } = self;
        let admit = |request: &mut Request<B>| match parts.limit.is_kept_by(request) {
            true => Ok(parts.sse.plan(request)),
            false => Err(Kind::RequestHeadersTooLarge.into()),
        };
        FaultFuture::new(ProblemFuture::new(&parts.problem, readiness, inner, request, admit))
    }
}

/// These methods convert the service for `axum::serve`, which takes only axum's own body type.
#[cfg(feature = "axum")]
impl<S, R> FaultService<S>
where
    S: Service<axum::extract::Request, Response = Response<R>> + Clone + Send + Sync + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    /// Returns a router that hands every request to this service.
    pub fn into_router(self) -> axum::Router {
        axum::Router::new().fallback_service(self)
    }

    /// Converts this service into what `axum::serve` takes.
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
