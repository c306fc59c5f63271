//! One of several upstreams.

use std::{
    borrow::Cow,
    convert::Infallible,
    fmt,
    future::poll_fn,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, BoxError, BoxFuture, Fault, FaultBody, chain, config, panic::catch,
};
use tower_service::Service;

type Call<B> = dyn Fn(Request<B>) -> BoxFuture<Result<Response<FaultBody>, Fault>> + Send + Sync;

/// One upstream of a failover list or a merge: a service of any type, with a name. `B` is the type
/// of the request's body.
pub struct Upstream<B> {
    name: Arc<str>,
    capabilities: Vec<Cow<'static, str>>,
    call: Arc<Call<B>>,
}

impl<B: Send + 'static> Upstream<B> {
    /// Gives any service a name. A service that `UpstreamLayer` made already has one, so pass that
    /// to the builder as it is, or convert it with `Upstream::from`.
    pub fn new<S, R>(name: impl Into<Arc<str>>, service: S) -> Self
    where
        S: Service<Request<B>, Response = Response<R>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        let call = move |request: Request<B>| -> BoxFuture<_> {
            let mut service = service.clone();
            Box::pin(async move {
                let classify =
                    |error: S::Error| chain::classify(error.into(), chain::Context::UPSTREAM);
                let ready = poll_fn(|cx| service.poll_ready(cx).map_err(classify)).await;
                ready.map_err(|fault| fault.with_unsent(true))?;
                let response = service.call(request).await.map_err(classify)?;
                Ok(response.map(|body| FaultBody::boxed(BoxBody::new(body))))
            })
        };
        Self { name: name.into(), capabilities: Vec::new(), call: Arc::new(call) }
    }

    /// Declares what the upstream can do, such as `"tools"`. A failover list skips an upstream that
    /// lacks a capability which the request [requires](crate::Requires).
    #[must_use]
    pub fn capabilities(
        mut self,
        names: impl IntoIterator<Item = impl Into<Cow<'static, str>>>,
    ) -> Self {
        self.capabilities.extend(names.into_iter().map(Into::into));
        self
    }

    /// Changes the request for this upstream alone, for instance to add its credentials.
    #[must_use]
    pub fn map_request(
        mut self,
        change: impl Fn(Request<B>) -> Request<B> + Send + Sync + 'static,
    ) -> Self {
        let call = self.call;
        self.call = Arc::new(move |request| call(change(request)));
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn can(&self, capability: &str) -> bool {
        self.capabilities.iter().any(|own| config::same_name(own, capability))
    }

    /// Calls it. An error or a panic becomes a response with a fault.
    #[doc(hidden)]
    pub async fn send(&self, request: Request<B>) -> Response<FaultBody> {
        let mut call = pin!(async { (self.call)(request).await });
        let result = poll_fn(|cx| {
            catch(|| call.as_mut().poll(cx)).unwrap_or_else(|panic| Poll::Ready(Err(panic)))
        });
        result.await.unwrap_or_else(|fault| match fault.upstream() {
            Some(_) => fault.into(),
            None => fault.with_upstream(self.name.clone()).into(),
        })
    }
}

impl<B> Clone for Upstream<B> {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            capabilities: self.capabilities.clone(),
            call: self.call.clone(),
        }
    }
}

impl<B> fmt::Debug for Upstream<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream")
            .field("name", &self.name)
            .field("capabilities", &self.capabilities)
            .finish_non_exhaustive()
    }
}

/// The response future of a failover list or a merge. Dropping it cancels every call.
pub struct ReplyFuture(BoxFuture<Response<FaultBody>>);

impl ReplyFuture {
    #[doc(hidden)]
    pub fn new(reply: impl Future<Output = Response<FaultBody>> + Send + 'static) -> Self {
        Self(Box::pin(reply))
    }
}

impl Future for ReplyFuture {
    type Output = Result<Response<FaultBody>, Infallible>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx).map(Ok)
    }
}

tower_faultline_core::opaque_debug!(ReplyFuture);
