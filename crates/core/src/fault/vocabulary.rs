//! What a fault tells the breaker, retries and failover.

use std::borrow::Cow;

use http::StatusCode;

use super::Fault;
use crate::{Blame, Kind, Reason};

/// These properties tell the breaker, retries and failover how to treat a fault. The built-in
/// layers set them, and a layer of your own can too.
///
/// ```
/// # use tower_faultline_core::{Blame, Fault};
/// // A layer of your own refuses a call. Even a POST can fail over, and no breaker counts it.
/// let fault = Fault::too_many_requests().with_blame(Blame::Local).with_unsent(true);
/// assert_eq!((fault.blame(), fault.is_unsent()), (Blame::Local, true));
/// ```
impl Fault {
    /// Returns who caused the fault.
    ///
    /// Unless [`with_blame`](Self::with_blame) has set it, the blame is:
    ///
    /// - [`Blame::Client`] for a 4xx, an upstream's 501 or 505, and an error whose [`Reason`] lies
    ///   in the request, such as a prompt that is too long;
    /// - [`Blame::Local`] for an internal error, shed load and a call that was refused here;
    /// - [`Blame::Upstream`] for any other 5xx.
    ///
    /// If an upstream answered, its own status decides, whatever status the client gets.
    pub fn blame(&self) -> Blame {
        self.0.blame.unwrap_or_else(|| match self.kind() {
            Kind::Overloaded
            | Kind::CircuitOpen
            | Kind::NoEndpoint
            | Kind::NoDestination
            | Kind::FailoverCapabilityMismatch
            | Kind::StreamTranslationError => Blame::Local,
            _ if self.upstream_status().unwrap_or(self.status()).as_u16() < 500 => Blame::Client,
            _ if self.known_reason().is_some_and(Reason::is_the_callers) => Blame::Client,
            // The upstream does not know the caller's method, coding or HTTP version.
            _ if matches!(
                self.upstream_status().map(|status| status.as_u16()),
                Some(501 | 505)
            ) =>
            {
                Blame::Client
            }
            Kind::InternalError => Blame::Local,
            _ => Blame::Upstream,
        })
    }

    /// Sets who caused the fault.
    #[must_use]
    pub fn with_blame(mut self, blame: Blame) -> Self {
        self.inner().blame = Some(blame);
        self
    }

    /// Returns true if the request certainly did not reach the upstream, as after a refused
    /// connection. It is then safe to send again, whatever its method.
    pub fn is_unsent(&self) -> bool {
        self.0.unsent == Some(true)
    }

    /// Says whether the request certainly did not reach the upstream. If so, even a POST can be
    /// retried or fail over.
    #[must_use]
    pub fn with_unsent(mut self, unsent: bool) -> Self {
        self.inner().unsent = Some(unsent);
        self
    }

    /// What the upstream's error means, where that is certain.
    pub fn reason(&self) -> Option<Reason> {
        self.0.reason
    }

    /// The reason, even where `on_error` or a hook has kept it from the client.
    #[doc(hidden)]
    pub fn known_reason(&self) -> Option<Reason> {
        self.0.reason.or(self.0.notes.withheld_reason)
    }

    /// Sets what the upstream's error means.
    #[must_use]
    pub fn with_reason(mut self, reason: Reason) -> Self {
        self.inner().reason = Some(reason);
        self
    }

    /// The status that the upstream itself answered with, whatever the client gets.
    pub fn upstream_status(&self) -> Option<StatusCode> {
        self.0.upstream_status
    }

    /// Sets the status that the upstream answered with.
    #[must_use]
    pub fn with_upstream_status(mut self, status: StatusCode) -> Self {
        self.inner().upstream_status = Some(status);
        self
    }

    /// The `type` in the upstream's own error, such as `overloaded_error`.
    pub fn upstream_type(&self) -> Option<&str> {
        self.0.upstream_type.as_deref()
    }

    /// Sets the `type` that the upstream gave its error.
    #[must_use]
    pub fn with_upstream_type(mut self, upstream_type: impl Into<Cow<'static, str>>) -> Self {
        self.inner().upstream_type = Some(upstream_type.into());
        self
    }
}
