//! The layer that turns every way in which a call can fail into a response with a fault.

mod body;
mod call;
mod examine;
mod expect;
mod future;

use std::{
    convert::Infallible,
    error::Error,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::{
    BoxError, Fault, FaultBody,
    chain::{self, Classifier, Readiness},
    config::Hook,
    panic::catch,
};
use tower_layer::Layer;
use tower_service::Service;

pub use self::{body::ClassifiedBody, call::Call, future::ClassifyFuture};
use crate::{OnErrorLayer, Reader};

/// Goes right around an upstream's client. It applies a timeout, and turns errors and panics into
/// faults that name the upstream.
///
/// If the caller's own upload is broken, slow or too large, the fault is blamed on the caller and
/// not on the upstream. `UpstreamLayer` contains this layer.
///
/// ```
/// use std::{io, time::Duration};
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_classify::ClassifyLayer;
/// use tower_faultline_core::{Fault, Kind};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let client = service_fn(|_| async {
///     Err::<http::Response<String>, _>(io::Error::from(io::ErrorKind::ConnectionRefused))
/// });
/// let upstream = ClassifyLayer::new("billing").timeout(Duration::from_secs(5)).layer(client);
///
/// let Ok(response) = upstream.oneshot(http::Request::new(String::new())).await;
/// assert_eq!(response.status(), 502);
/// assert_eq!(response.extensions().get::<Fault>().unwrap().kind(), Kind::ConnectionRefused);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct ClassifyLayer(Arc<Settings>);

#[derive(Clone, Debug)]
struct Settings {
    name: Arc<str>,
    timeout: Option<Duration>,
    body_idle_timeout: Option<Duration>,
    classifiers: Vec<Hook<Classifier>>,
    errors_in_success: bool,
    reader: Reader,
    /// Error replies are read here, so that the breaker and retries know what they say.
    reads_errors: bool,
}

impl ClassifyLayer {
    /// Creates a layer for the upstream called `name`.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self(Arc::new(Settings {
            name: name.into(),
            timeout: None,
            body_idle_timeout: None,
            classifiers: Vec::new(),
            errors_in_success: false,
            reader: Reader::default(),
            reads_errors: false,
        }))
    }

    /// Sets how long to wait for the response's status and headers. There is no limit by default.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).timeout = Some(timeout);
        self
    }

    /// Sets how long the upstream may be silent in a response body. There is no limit by default.
    #[must_use]
    pub fn body_idle_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).body_idle_timeout = Some(timeout);
        self
    }

    /// Adds a function that turns the errors of your client into faults.
    ///
    /// It is called with an error and then with each of its sources, before the built-in rules.
    /// Return `None` for an error that you do not know.
    #[must_use]
    pub fn classifier<C>(mut self, classifier: C) -> Self
    where
        C: Fn(&(dyn Error + 'static)) -> Option<Fault> + Send + Sync + 'static,
    {
        Arc::make_mut(&mut self.0).classifiers.push(Hook(Arc::new(classifier)));
        self
    }

    /// Looks for an error document in each 200 JSON body, and gives it an error status.
    #[must_use]
    pub fn errors_in_success(mut self, look: bool) -> Self {
        Arc::make_mut(&mut self.0).errors_in_success = look;
        self
    }

    /// Makes this layer read error bodies with the same limits and body readers as `on_error`,
    /// which is the [`OnErrorLayer`] further out in your stack.
    ///
    /// An error reply whose body comes promptly is then read here. So the layers in between, such
    /// as a breaker and retries, know its [`Reason`](tower_faultline_core::Reason) and any wait
    /// that it asks for.
    #[must_use]
    pub fn read_errors_like(mut self, on_error: &OnErrorLayer) -> Self {
        let settings = Arc::make_mut(&mut self.0);
        (settings.reader, settings.reads_errors) = (on_error.reader().clone(), true);
        self
    }

    /// Whether a response needs [`Call::examine`].
    #[doc(hidden)]
    #[inline]
    pub fn must_examine<R>(&self, response: &Response<R>) -> bool {
        response.status().as_u16() >= 400 || self.0.errors_in_success
    }
}

impl<S> Layer<S> for ClassifyLayer {
    type Service = ClassifyService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        ClassifyService { inner, layer: self.clone(), readiness: Readiness::default() }
    }
}

/// The service of [`ClassifyLayer`].
#[derive(Clone)]
pub struct ClassifyService<S> {
    inner: S,
    layer: ClassifyLayer,
    readiness: Readiness,
}

tower_faultline_core::opaque_debug!(ClassifyService<S>);

impl<S, B, R> Service<Request<B>> for ClassifyService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Response = Response<FaultBody<ClassifiedBody<R>>>;
    type Error = Infallible;
    type Future = ClassifyFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.readiness.poll(chain::Context::UPSTREAM, || self.inner.poll_ready(cx))
    }

    #[inline]
    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let call = Call::new::<B, R>(&self.layer, &mut request);
        let started = match self.readiness.take() {
            Some(fault) => Err(fault),
            None => catch(|| self.inner.call(request)),
        };
        ClassifyFuture::new(started, self.layer.clone(), call)
    }
}
