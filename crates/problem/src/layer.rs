//! The rendering layer.

mod body;
mod exchange;
mod future;
mod handover;
mod nested;
mod nesting;
mod own_text;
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
    BoxError, RequestInfo,
    chain::{self, Readiness},
    config::Hook,
    panic::catch,
};
use tower_layer::Layer;
use tower_service::Service;

use self::exchange::Exchange;
pub use self::{
    body::ProblemBody,
    future::{ProblemFuture, StreamGuard, Unguarded},
};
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
    /// Creates a layer with no settings of its own. It writes RFC 9457 problem details at
    /// `standard` detail, unless a layer around it sets something else.
    pub fn new() -> Self {
        Self::default()
    }

    /// Returns a builder, with which you can choose the format, the detail level and hooks.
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

    /// Notes what a fault of `request` would need, unless `only_when` rules the request out.
    #[inline]
    fn begin<B: Body + 'static>(&self, request: &mut Request<B>) -> Option<Box<Exchange>> {
        let applies = self.settings.only_when.as_ref().is_none_or(|Hook(applies)| {
            RequestInfo::lend_head(request, |head| catch(|| applies(head))).unwrap_or(true)
        });
        applies.then(|| Exchange::begin(&self.settings, request))
    }
}

impl<S> Layer<S> for ProblemLayer {
    type Service = ProblemService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        ProblemService { inner, layer: self.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`ProblemLayer`].
#[derive(Clone)]
pub struct ProblemService<S> {
    inner: S,
    layer: ProblemLayer,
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
        self.readiness.poll(chain::Context::HANDLER, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let Self { inner, layer, readiness } = self;
        ProblemFuture::new(layer, readiness, inner, request, |_| Ok(Unguarded))
    }
}
