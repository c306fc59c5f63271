//! The layer that decides what a client gets of an upstream's 4xx or 5xx.

mod policy;

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault, FaultBody,
    plumbing::{BoxFuture, StreamLink, WantReply, settings::Hook},
};
use tower_layer::Layer;
use tower_service::Service;

pub use self::policy::OnError;
use self::policy::{Outcome, Settings};
use crate::{ErrorReply, Reader};

/// Turns an upstream's 4xx or 5xx into a fault, as [`OnError`] says.
///
/// It leaves the reply's headers for `PreserveHeadersLayer`, further out, to choose from.
///
/// ```
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_classify::{OnError, OnErrorLayer};
/// use tower_faultline_core::Fault;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let client = service_fn(|_| async {
///     http::Response::builder().status(429).body(r#"{"error":{"message":"slow down"}}"#.to_owned())
/// });
/// let upstream = OnErrorLayer::new(OnError::Normalize).layer(client);
///
/// let response = upstream.oneshot(http::Request::new(())).await.unwrap();
/// assert_eq!(response.extensions().get::<Fault>().unwrap().message(), Some("slow down"));
/// # }
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct OnErrorLayer(Arc<Settings>);

impl OnErrorLayer {
    /// A layer that follows `on_error`.
    pub fn new(on_error: OnError) -> Self {
        Self(Arc::new(Settings {
            on_error,
            timeout_is_bad_gateway: false,
            reader: Reader::default(),
            body_wait: crate::DEFAULT_BODY_WAIT,
        }))
    }

    /// Adds a reader of error bodies. It runs before the built-in rules, and declines with `None`.
    ///
    /// One that panics is passed over. Its fault gets the upstream's status, and is redacted and
    /// shortened like any other.
    ///
    /// ```
    /// # use tower_faultline_classify::OnErrorLayer;
    /// # use tower_faultline_core::{Fault, Kind};
    /// let layer = OnErrorLayer::default().body_reader(|reply| {
    ///     let text = reply.json()?.get("RSNTXT")?.as_str()?;
    ///     Some(Fault::new(Kind::UpstreamError).with_message(text.to_owned()))
    /// });
    /// ```
    #[must_use]
    pub fn body_reader<F>(mut self, reader: F) -> Self
    where
        F: Fn(&ErrorReply<'_>) -> Option<Fault> + Send + Sync + 'static,
    {
        Arc::make_mut(&mut self.0).reader.custom.push(Hook(Arc::new(reader)));
        self
    }

    /// Sets how much of an error body is read, after decompression. The default is 64 KiB.
    #[must_use]
    pub fn max_error_body_bytes(mut self, bytes: usize) -> Self {
        Arc::make_mut(&mut self.0).reader.max_bytes = bytes;
        self
    }

    /// Sets how long an error body is waited for. The default is 5 s.
    #[must_use]
    pub fn error_body_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).body_wait = timeout;
        self
    }

    /// Sets the length at which an upstream's message is cut. The default is 1,024.
    #[must_use]
    pub fn max_message_chars(mut self, chars: usize) -> Self {
        Arc::make_mut(&mut self.0).reader.max_message_chars = chars;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn following(mut self, on_error: OnError, timeout_is_bad_gateway: bool) -> Self {
        let settings = Arc::make_mut(&mut self.0);
        (settings.on_error, settings.timeout_is_bad_gateway) = (on_error, timeout_is_bad_gateway);
        self
    }

    #[doc(hidden)]
    pub fn reading(&self) -> (Reader, Duration) {
        (self.0.reader.clone(), self.0.body_wait)
    }
}

impl Default for OnErrorLayer {
    fn default() -> Self {
        Self::new(OnError::default())
    }
}

impl<S> Layer<S> for OnErrorLayer {
    type Service = OnErrorService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        OnErrorService { inner, settings: self.0.clone() }
    }
}

/// The service of [`OnErrorLayer`].
#[derive(Clone)]
pub struct OnErrorService<S> {
    inner: S,
    settings: Arc<Settings>,
}

tower_faultline_core::opaque_debug!(OnErrorService<S>);

impl<S, B, R> Service<Request<B>> for OnErrorService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Response = Response<FaultBody<R>>;
    type Error = S::Error;
    type Future = OnErrorFuture<S::Future, R>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let on_error = match request.extensions().get::<WantReply>() {
            Some(WantReply) => OnError::PassThrough,
            None => self.settings.on_error,
        };
        let settings = self.settings.clone();
        OnErrorFuture { future: self.inner.call(request), settings, on_error, reading: None }
    }
}

pin_project! {
    /// The response future of [`OnErrorService`].
    pub struct OnErrorFuture<F, R> {
        #[pin]
        future: F,
        settings: Arc<Settings>,
        on_error: OnError,
        reading: Option<BoxFuture<Response<FaultBody<R>>>>,
    }
}

impl<F, R, E> Future for OnErrorFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<FaultBody<R>>, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if let Some(reading) = this.reading {
            return reading.as_mut().poll(cx).map(Ok);
        }
        let response = ready!(this.future.poll(cx))?;
        if response.status().as_u16() < 400 {
            if *this.on_error == OnError::Hide
                && let Some(stream) = response.extensions().get::<StreamLink>()
            {
                stream.conceal();
            }
            return Poll::Ready(Ok(response.map(FaultBody::inner)));
        }
        match policy::apply(this.settings, *this.on_error, response) {
            Outcome::Now(response) => Poll::Ready(Ok(response)),
            Outcome::AfterReading(future) => this.reading.insert(future).as_mut().poll(cx).map(Ok),
        }
    }
}

tower_faultline_core::opaque_debug!(OnErrorFuture<F, R>);
