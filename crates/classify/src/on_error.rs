//! The layer that decides what a client gets of an upstream's 4xx or 5xx.

mod policy;

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{Extensions, Request, Response, response::Parts};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, BoxFuture, Fault, FaultBody, Reason,
    config::Hook,
    marks::{StreamLink, WantReply},
};
use tower_layer::Layer;
use tower_service::Service;

pub use self::policy::OnError;
use self::policy::Settings;
use crate::{ErrorReply, Reader};

/// Turns an upstream's 4xx or 5xx into a fault, as [`OnError`] says.
///
/// It does not filter the reply's headers, so put a `PreserveHeadersLayer` outside it.
/// `UpstreamLayer` contains both.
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
    /// Creates a layer that treats an upstream's errors as `on_error` says.
    pub fn new(on_error: OnError) -> Self {
        Self(Arc::new(Settings {
            on_error,
            timeout_is_bad_gateway: false,
            reader: Reader::default(),
        }))
    }

    /// Adds a function that reads an error body of a shape that the layer does not know.
    ///
    /// It runs first. If it returns `None` or panics, the body goes to the built-in reader. A fault
    /// that it returns gets the upstream's status, and is redacted and shortened like any other.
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

    /// Sets how long to wait for an error's body. The default is 5 s.
    #[must_use]
    pub fn error_body_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).reader.max_wait = timeout;
        self
    }

    /// Sets the number of characters at which an upstream's message is cut. The default is 1,024.
    #[must_use]
    pub fn max_message_chars(mut self, chars: usize) -> Self {
        Arc::make_mut(&mut self.0).reader.max_message_chars = chars;
        self
    }

    /// Also shows the client the `type`, the `title` and the extra JSON members of the upstream's
    /// error. They are redacted, and limited to 32 members and 8 KiB. It is off by default.
    #[must_use]
    pub fn keep_members(mut self, keep: bool) -> Self {
        Arc::make_mut(&mut self.0).reader.keep_members = keep;
        self
    }

    /// Hides the message and code of the upstream's 5xx errors, which then go only to the log and
    /// to `full` detail. The client still gets the status, the reason and any wait. It is off by
    /// default.
    #[must_use]
    pub fn conceal_5xx(mut self, conceal: bool) -> Self {
        Arc::make_mut(&mut self.0).reader.conceal_5xx = conceal;
        self
    }

    /// Teaches the layer to recognise an error. One whose code or type is `sign`, or whose message
    /// contains it, gets `reason`. Letter case is ignored, and your signs are tried before the
    /// built-in ones.
    #[must_use]
    pub fn reason_for(mut self, sign: impl Into<String>, reason: Reason) -> Self {
        Arc::make_mut(&mut self.0).reader.reasons.push((sign.into(), reason));
        self
    }

    /// Sets what a client gets when the upstream answers with a 4xx or 5xx.
    #[must_use]
    pub fn on_error(mut self, on_error: OnError) -> Self {
        Arc::make_mut(&mut self.0).on_error = on_error;
        self
    }

    /// Under [`OnError::BadGateway`], makes a timeout a 502 too.
    #[must_use]
    pub fn timeout_is_bad_gateway(mut self, is: bool) -> Self {
        Arc::make_mut(&mut self.0).timeout_is_bad_gateway = is;
        self
    }
}

#[doc(hidden)]
impl OnErrorLayer {
    pub fn reader(&self) -> &Reader {
        &self.0.reader
    }

    /// The policy for this request.
    #[inline]
    pub fn policy<B>(&self, request: &Request<B>) -> OnError {
        request.extensions().get::<WantReply>().map_or(self.0.on_error, |_| OnError::PassThrough)
    }

    /// Applies `policy` to a response that is no error, though its stream may yet have one.
    #[inline]
    pub fn pass(policy: OnError, marks: &Extensions) {
        if policy == OnError::Hide {
            marks.get().into_iter().for_each(StreamLink::conceal);
        }
    }

    /// Applies `policy` to a 4xx or 5xx. Returns the body, unless a fault has taken its place.
    pub async fn apply<R>(&self, policy: OnError, head: &mut Parts, body: R) -> Option<R>
    where
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        policy::apply(&self.0, policy, head, body).await
    }

    /// Puts a response together again after [`apply`](Self::apply).
    pub fn join<R>(head: Parts, body: Option<R>) -> Response<FaultBody<R>> {
        let document = || FaultBody::document(head.extensions.get().cloned());
        let body = body.map_or_else(document, FaultBody::new);
        Response::from_parts(head, body)
    }

    /// The same for a fault that has no response yet.
    pub fn apply_to_fault(&self, policy: OnError, fault: Fault) -> Fault {
        policy::reshape(&self.0, policy, &fault).unwrap_or(fault)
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
        OnErrorService { inner, layer: self.clone() }
    }
}

/// The service of [`OnErrorLayer`].
#[derive(Clone)]
pub struct OnErrorService<S> {
    inner: S,
    layer: OnErrorLayer,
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
        let (layer, policy) = (self.layer.clone(), self.layer.policy(&request));
        OnErrorFuture { future: self.inner.call(request), layer, policy, reading: None }
    }
}

pin_project! {
    /// The response future of [`OnErrorService`].
    pub struct OnErrorFuture<F, R> {
        #[pin]
        future: F,
        layer: OnErrorLayer,
        policy: OnError,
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
            OnErrorLayer::pass(*this.policy, response.extensions());
            return Poll::Ready(Ok(response.map(FaultBody::new)));
        }
        let (layer, policy) = (this.layer.clone(), *this.policy);
        let (mut head, body) = response.into_parts();
        let reading = Box::pin(async move {
            let body = layer.apply(policy, &mut head, body).await;
            OnErrorLayer::join(head, body)
        });
        this.reading.insert(reading).as_mut().poll(cx).map(Ok)
    }
}

tower_faultline_core::opaque_debug!(OnErrorFuture<F, R>);
