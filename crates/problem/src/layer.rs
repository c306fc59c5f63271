//! The rendering layer.

mod body;
mod exchange;
mod future;
mod handover;
mod opening;
mod render;
mod triage;

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::{
    BoxError, Fault,
    plumbing::{self, Readiness, scope},
};
use tower_layer::Layer;
use tower_service::Service;

use self::opening::{Extras, Opening};
pub use self::{body::ProblemBody, future::ProblemFuture};
use crate::{ProblemLayerBuilder, settings::Settings};

/// Renders each error, panic, fault and bare error status in one format, and logs it once.
///
/// `FaultLayer` is this layer with stream guarding and the request header limit inside it.
///
/// ```
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_problem::{Format, ProblemLayer};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let app = service_fn(|_| async { Err::<http::Response<String>, _>("the disk is full") });
/// let app = ProblemLayer::builder().format(Format::Flat).build().layer(app);
///
/// let Ok(response) = app.oneshot(http::Request::new(String::new())).await;
/// let body = http_body_util::BodyExt::collect(response).await.unwrap().to_bytes();
/// assert_eq!(body, r#"{"error":"internal_error","status":500,"message":"internal error"}"#);
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct ProblemLayer {
    settings: Arc<Settings>,
}

impl ProblemLayer {
    /// A layer that sets nothing: problem details at `standard` detail, unless it inherits others.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts to build a layer.
    pub fn builder() -> ProblemLayerBuilder {
        ProblemLayerBuilder::default()
    }

    #[doc(hidden)]
    pub fn with_settings(settings: Settings) -> Self {
        Self { settings: Arc::new(settings) }
    }

    #[doc(hidden)]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}

impl<S> Layer<S> for ProblemLayer {
    type Service = ProblemService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        ProblemService { inner, settings: self.settings.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`ProblemLayer`].
#[derive(Clone)]
pub struct ProblemService<S> {
    inner: S,
    settings: Arc<Settings>,
    readiness: Readiness,
}

tower_faultline_core::opaque_debug!(ProblemService<S>);

impl<S, B, R> Service<Request<B>> for ProblemService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Response = Response<ProblemBody<R>>;
    type Error = Infallible;
    type Future = ProblemFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.readiness.poll(plumbing::Context::HANDLER, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        if let Some(fault) = self.readiness.take() {
            return self.refuse(request, fault);
        }
        let extras = Extras::new(&self.settings, &mut request);
        let opening = Opening::new(&self.settings, &request);
        let _inside = scope::enter(self.settings.detail);
        match plumbing::catch(|| self.inner.call(request)) {
            Ok(future) => ProblemFuture::calling(future, opening, extras),
            Err(panic) => ProblemFuture::failed(panic, opening, extras),
        }
    }
}

impl<S> ProblemService<S> {
    /// Answers `request` with `fault`, and does not call the inner service.
    #[doc(hidden)]
    #[cold]
    pub fn refuse<B: Body + 'static, F, R>(
        &self,
        mut request: Request<B>,
        fault: Fault,
    ) -> ProblemFuture<F, R> {
        let extras = Extras::new(&self.settings, &mut request);
        ProblemFuture::failed(fault, Opening::new(&self.settings, &request), extras)
    }
}
