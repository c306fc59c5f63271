//! [`Merge`] calls several upstreams at once, and merges their JSON into one reply.
//!
//! Most programs depend on `tower-faultline`, which re-exports it.

mod document;
mod fetch;
mod reply;

use std::{
    convert::Infallible,
    fmt,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{HeaderName, Request, Response};
use http_body::Body;
use tower_faultline_core::FaultBody;
use tower_faultline_failover::{ReplyFuture, Upstream};
use tower_service::Service;

/// A service that calls all its upstreams at once, and merges their JSON objects at the top level.
///
/// If two objects have the same member, the upstream that was added later wins. If some upstreams
/// fail, the reply is a 200 with the rest, and if all fail, it is a 500. The header
/// `X-Krakend-Completed` says whether all of them answered.
///
/// ```
/// use tower::{ServiceExt, service_fn};
/// use tower_faultline_failover::Upstream;
/// use tower_faultline_merge::Merge;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let reply = |status: u16, body: &'static str| {
///     service_fn(move |_| async move { http::Response::builder().status(status).body(body.to_owned()) })
/// };
/// let profile = Merge::builder()
///     .upstream(Upstream::new("user", reply(200, r#"{"name":"widget"}"#)))
///     .upstream(Upstream::new("orders", reply(503, "down")))
///     .build();
///
/// let Ok(response) = profile.oneshot(http::Request::new(String::new())).await;
/// assert_eq!(response.status(), 200);
/// assert_eq!(response.headers()["x-krakend-completed"], "false");
/// # }
/// ```
pub struct Merge<B>(Arc<MergeBuilder<B>>);

/// Builds a [`Merge`].
pub struct MergeBuilder<B> {
    upstreams: Vec<Upstream<B>>,
    error_keys: bool,
    completed_header: HeaderName,
    timeout: Duration,
    max_reply_bytes: usize,
    max_request_bytes: usize,
}

impl<B> Merge<B> {
    /// Returns a builder that has no upstreams yet.
    pub fn builder() -> MergeBuilder<B> {
        MergeBuilder {
            upstreams: Vec::new(),
            error_keys: false,
            completed_header: HeaderName::from_static("x-krakend-completed"),
            timeout: Duration::from_secs(30),
            max_reply_bytes: 4 * 1024 * 1024,
            max_request_bytes: 1024 * 1024,
        }
    }
}

impl<B> MergeBuilder<B> {
    /// Adds an upstream, whose members win over those before it.
    #[must_use]
    pub fn upstream(mut self, upstream: impl Into<Upstream<B>>) -> Self {
        self.upstreams.push(upstream.into());
        self
    }

    /// Always answers 200, and adds a member `error_<name>` for each upstream that failed.
    #[must_use]
    pub fn error_keys(mut self, add: bool) -> Self {
        self.error_keys = add;
        self
    }

    /// Names the header that says whether all upstreams answered.
    #[must_use]
    pub fn completed_header(mut self, name: HeaderName) -> Self {
        self.completed_header = name;
        self
    }

    /// Sets how long each upstream's whole reply, and the request body, may take. The default is 30 s.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Sets the largest reply that is merged. A larger one counts as that upstream's failure. The
    /// default is 4 MiB.
    #[must_use]
    pub fn max_reply_bytes(mut self, bytes: usize) -> Self {
        self.max_reply_bytes = bytes;
        self
    }

    /// Sets the largest request body. A larger one is refused with 413. The default is 1 MiB.
    #[must_use]
    pub fn max_request_bytes(mut self, bytes: usize) -> Self {
        self.max_request_bytes = bytes;
        self
    }

    /// Builds the service.
    pub fn build(self) -> Merge<B> {
        Merge(Arc::new(self))
    }
}

impl<B: Body + Send + 'static> Service<Request<B>> for Merge<B> {
    type Response = Response<FaultBody>;
    type Error = Infallible;
    type Future = ReplyFuture;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ReplyFuture {
        ReplyFuture::new(reply::merge(self.0.clone(), request))
    }
}

impl<B> Clone for Merge<B> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<B> fmt::Debug for Merge<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Merge").field(&self.0.upstreams).finish()
    }
}

impl<B> fmt::Debug for MergeBuilder<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MergeBuilder").field(&self.upstreams).finish()
    }
}
