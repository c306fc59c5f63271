//! The two layers and their services.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_classify::OnErrorLayer;
use tower_faultline_core::{BoxError, FaultBody};
use tower_layer::Layer;
use tower_service::Service;

use crate::{Plan, StreamFuture, StreamPolicy, stream::Settings};

/// Ends a `text/event-stream` response that fails with one error event and a clean end.
///
/// `FaultLayer` contains it. Alone, it writes the `openai` error object at standard detail.
///
/// ```
/// # use http_body_util::BodyExt;
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_core::BoxBody;
/// use tower_faultline_sse::{Protocol, SseLayer};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let cut_short = service_fn(|_: http::Request<String>| async {
///     http::Response::builder()
///         .header("content-type", "text/event-stream")
///         .body(BoxBody::from("data: {\"choices\":[]}\n\ndata: {\"cho"))
/// });
/// let service = SseLayer::with_policy(Protocol::OpenAiChat.into()).layer(cut_short);
///
/// let body = service.oneshot(http::Request::default()).await?.collect().await?.to_bytes();
/// assert!(body.starts_with(b"data: {\"choices\":[]}\n\nevent: error\n"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct SseLayer {
    settings: Option<Arc<Settings>>,
}

impl SseLayer {
    /// Creates a layer with no protocol and no timeouts. It acts only when a body fails.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a layer that also applies the protocol and timeouts of `policy`.
    pub fn with_policy(policy: StreamPolicy) -> Self {
        Self { settings: Some(Arc::new(Settings { policy, ..Settings::default() })) }
    }

    #[doc(hidden)]
    #[inline]
    pub fn plan<B: Body + 'static>(&self, request: &mut Request<B>) -> Plan {
        Plan::new(request, self.settings.as_ref(), true)
    }
}

/// Checks an upstream's streams against a [`StreamPolicy`].
///
/// A stream that stalls or ends early fails with a fault as its body's error. A circuit breaker
/// further out counts that, and an [`SseLayer`] turns it into an error event. `UpstreamLayer`
/// contains this layer.
///
/// ```
/// # use http_body_util::BodyExt;
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_core::{BoxBody, Kind};
/// use tower_faultline_sse::{Protocol, StreamCheckLayer};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let cut_short = service_fn(|_: http::Request<String>| async {
///     http::Response::builder()
///         .header("content-type", "text/event-stream")
///         .body(BoxBody::from("event: message_start\ndata: {}\n\n"))
/// });
/// let service = StreamCheckLayer::new(Protocol::Anthropic.into()).layer(cut_short);
///
/// let fault = service.oneshot(http::Request::default()).await?.collect().await.unwrap_err();
/// assert_eq!(fault.kind(), Kind::StreamTruncated);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct StreamCheckLayer {
    settings: Arc<Settings>,
}

impl StreamCheckLayer {
    /// Creates a layer that applies `policy`.
    pub fn new(policy: StreamPolicy) -> Self {
        let settings = Settings { policy, checks_only: true, ..Settings::default() };
        Self { settings: Arc::new(settings) }
    }

    /// Makes this layer read error events with the same limits and body readers as `on_error`,
    /// which is the [`OnErrorLayer`] further out in your stack.
    #[must_use]
    pub fn read_errors_like(mut self, on_error: &OnErrorLayer) -> Self {
        Arc::make_mut(&mut self.settings).reader = on_error.reader().clone();
        self
    }

    #[doc(hidden)]
    #[inline]
    pub fn plan<B: Body + 'static>(&self, request: &mut Request<B>) -> Plan {
        Plan::new(request, Some(&self.settings), false)
    }
}

macro_rules! service {
    ($(#[$doc:meta])* $service:ident, $layer:ident) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $service<S> {
            inner: S,
            layer: $layer,
        }

        tower_faultline_core::opaque_debug!($service<S>);

        impl<S> Layer<S> for $layer {
            type Service = $service<S>;

            fn layer(&self, inner: S) -> Self::Service {
                $service { inner, layer: self.clone() }
            }
        }

        impl<S, B, R> Service<Request<B>> for $service<S>
        where
            S: Service<Request<B>, Response = Response<R>>,
            B: Body + 'static,
            R: Body<Data = Bytes> + Send + 'static,
            R::Error: Into<BoxError>,
        {
            type Response = Response<FaultBody<R>>;
            type Error = S::Error;
            type Future = StreamFuture<S::Future, R>;

            #[inline]
            fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
                self.inner.poll_ready(cx)
            }

            #[inline]
            fn call(&mut self, mut request: Request<B>) -> Self::Future {
                let plan = self.layer.plan(&mut request);
                StreamFuture::new(self.inner.call(request), plan)
            }
        }
    };
}

service! {
    /// The service of [`SseLayer`].
    SseService, SseLayer
}

service! {
    /// The service of [`StreamCheckLayer`].
    StreamCheckService, StreamCheckLayer
}
