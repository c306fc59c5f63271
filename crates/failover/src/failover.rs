//! An ordered list of upstreams.

mod credentials;
mod on;
mod walk;

use std::{
    borrow::Cow,
    convert::Infallible,
    fmt,
    sync::Arc,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::FaultBody;
use tower_service::Service;

pub use self::on::FailoverOn;
use crate::{ReplyFuture, Upstream, replay};

/// A request extension that names the capabilities which the request needs of an upstream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Requires(Vec<Cow<'static, str>>);

impl Requires {
    /// Requires these capabilities, in addition to those of [`FailoverBuilder::requires`].
    pub fn new(names: impl IntoIterator<Item = impl Into<Cow<'static, str>>>) -> Self {
        Self(names.into_iter().map(Into::into).collect())
    }
}

/// A service that tries its upstreams in order, until one answers.
///
/// It moves on after a transport failure, an open breaker, 408, 429 or a 5xx. A POST or PATCH moves
/// on only if it never reached the upstream, unless you set
/// [`repeat_non_idempotent`](FailoverBuilder::repeat_non_idempotent) or
/// [`failover_on`](FailoverBuilder::failover_on). An `Idempotency-Key` is not enough, since the
/// next upstream has never seen the key.
///
/// ```
/// use std::io;
/// use tower::{ServiceExt, service_fn};
/// use tower_faultline_failover::{Failover, Upstream};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let down = service_fn(|_| async {
///     Err::<http::Response<String>, _>(io::Error::from(io::ErrorKind::ConnectionRefused))
/// });
/// let spare = service_fn(|_| async { http::Response::builder().body("hello".to_owned()) });
/// let chat = Failover::builder()
///     .upstream(Upstream::new("primary", down))
///     .upstream(Upstream::new("spare", spare))
///     .build();
///
/// let Ok(response) = chat.oneshot(http::Request::new(String::new())).await;
/// assert_eq!(response.status(), 200);
/// # }
/// ```
pub struct Failover<B>(Arc<FailoverBuilder<B>>);

/// Builds a [`Failover`].
pub struct FailoverBuilder<B> {
    upstreams: Vec<Upstream<B>>,
    requires: Vec<Cow<'static, str>>,
    failover_on: Vec<FailoverOn>,
    repeat_non_idempotent: bool,
    forward_credentials: bool,
    max_replay_bytes: usize,
}

impl<B> Failover<B> {
    /// Returns a builder that has no upstreams yet.
    pub fn builder() -> FailoverBuilder<B> {
        FailoverBuilder {
            upstreams: Vec::new(),
            requires: Vec::new(),
            failover_on: Vec::new(),
            repeat_non_idempotent: false,
            forward_credentials: false,
            max_replay_bytes: replay::DEFAULT_MAX_BYTES,
        }
    }
}

impl<B> FailoverBuilder<B> {
    /// Adds the next upstream. The first is the primary.
    #[must_use]
    pub fn upstream(mut self, upstream: impl Into<Upstream<B>>) -> Self {
        self.upstreams.push(upstream.into());
        self
    }

    /// Names the capabilities that every request needs. An upstream that lacks one is skipped.
    #[must_use]
    pub fn requires(
        mut self,
        names: impl IntoIterator<Item = impl Into<Cow<'static, str>>>,
    ) -> Self {
        self.requires.extend(Requires::new(names).0);
        self
    }

    /// Also moves on after these statuses and reasons, for any method.
    ///
    /// ```
    /// # use {http::StatusCode, tower_faultline_core::Reason, tower_faultline_failover::Failover};
    /// let list = Failover::<String>::builder()
    ///     .failover_on([StatusCode::PAYMENT_REQUIRED])
    ///     .failover_on([Reason::ContextWindowExceeded, Reason::BadCredentials]);
    /// ```
    #[must_use]
    pub fn failover_on(mut self, signs: impl IntoIterator<Item = impl Into<FailoverOn>>) -> Self {
        self.failover_on.extend(signs.into_iter().map(Into::into));
        self
    }

    /// Also moves on with a POST or PATCH that the failed upstream may have received.
    #[must_use]
    pub fn repeat_non_idempotent(mut self, repeat: bool) -> Self {
        self.repeat_non_idempotent = repeat;
        self
    }

    /// Sends the request's own credentials, such as its `Authorization` header, to the fallbacks
    /// too. By default only the primary gets them.
    #[must_use]
    pub fn forward_credentials(mut self, forward: bool) -> Self {
        self.forward_credentials = forward;
        self
    }

    /// Sets how much of a request body is kept to send again. The default is 1 MiB.
    #[must_use]
    pub fn max_replay_bytes(mut self, bytes: usize) -> Self {
        self.max_replay_bytes = bytes;
        self
    }

    /// Builds the service.
    pub fn build(self) -> Failover<B> {
        Failover(Arc::new(self))
    }
}

impl<B: Body + Send + 'static> Service<Request<B>> for Failover<B> {
    type Response = Response<FaultBody>;
    type Error = Infallible;
    type Future = ReplyFuture;

    /// Each upstream is made ready when its turn comes.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ReplyFuture {
        ReplyFuture::new(walk::walk(self.0.clone(), request))
    }
}

impl<B> Clone for Failover<B> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<B> fmt::Debug for Failover<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Failover").field(&self.0.upstreams).finish()
    }
}

impl<B> fmt::Debug for FailoverBuilder<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FailoverBuilder").field(&self.upstreams).finish()
    }
}
