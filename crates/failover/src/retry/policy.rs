//! When to try again.

use std::time::Duration;

use http::HeaderMap;
use serde::{Deserialize, Deserializer, de::Error as _};
use tower_faultline_core::{
    AnyCase, Blame, ConfigError, Fault, Kind,
    config::{Span, kib, positive},
};

use crate::{log::Skipped, outcome, replay};

/// Says when, and how often, a failed call is retried.
///
/// A request that never reached the upstream is retried whatever its method. Any other is retried
/// after a reset, a timeout, 429, 502, 503, 504 or 529, if its method is idempotent or it has an
/// `Idempotency-Key`.
///
/// ```
/// use std::time::Duration;
/// use tower_faultline_failover::RetryPolicy;
///
/// let policy = RetryPolicy::new().attempts(2).attempt_timeout(Duration::from_secs(5));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct RetryPolicy {
    pub(super) attempts: u32,
    pub(super) attempt_timeout: Option<Duration>,
    pub(super) backoff: Duration,
    pub(super) max_backoff: Duration,
    pub(super) max_retry_after: Duration,
    pub(super) budget_percent: u32,
    pub(super) budget_min_per_second: u32,
    pub(super) repeat_non_idempotent: bool,
    pub(super) max_replay_bytes: usize,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self {
            attempts: 3,
            attempt_timeout: None,
            backoff: Duration::from_millis(25),
            max_backoff: Duration::from_secs(2),
            max_retry_after: Duration::from_secs(10),
            budget_percent: 20,
            budget_min_per_second: 5,
            repeat_non_idempotent: false,
            max_replay_bytes: replay::DEFAULT_MAX_BYTES,
        }
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $type:ty;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $type) -> Self {
            self.$name = $name.into();
            self
        }
    )*};
}

impl RetryPolicy {
    /// Creates a policy with the default settings, which make up to three attempts.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Sets the number of attempts, including the first, which is always made. The default is
        /// 3.
        attempts: u32;
        /// Sets how long each attempt waits for the response's status and headers. The upstream's
        /// overall timeout still applies.
        attempt_timeout: Duration;
        /// Sets the wait before the first retry, which doubles for each further one. Each wait is
        /// shortened at random by up to half. The default is 25 ms.
        backoff: Duration;
        /// Sets the longest wait that the doubling can reach. The default is 2 s.
        max_backoff: Duration;
        /// Sets the longest `Retry-After` to wait for. A reply that asks for more goes to the
        /// client at once, unless another endpoint can take the request. The default is 10 s.
        max_retry_after: Duration;
        /// Limits retries to this percentage of the requests of the last 20 to 40 s, so that they
        /// cannot multiply the load in an outage. The default is 20.
        budget_percent: u32;
        /// Allows this many retries a second on top of that percentage, so that a quiet service can
        /// retry too. The allowance for 20 seconds can be used at once. The default is 5.
        budget_min_per_second: u32;
        /// Also repeats a POST or PATCH that the upstream may have received.
        repeat_non_idempotent: bool;
        /// Sets how much of a request body is kept to send again. A larger one is sent once. The
        /// default is 1 MiB.
        max_replay_bytes: usize;
    }
}

/// Whether `fault`, whose reply has `headers`, is worth another attempt. It is an error where the
/// fault would be, and something else stands in the way.
pub(super) fn is_worth_retrying(
    fault: &Fault,
    headers: &HeaderMap,
    repeatable: bool,
) -> Result<bool, Skipped> {
    // The caller's own broken upload, or a prompt that is too long, would fail again.
    let is_callers = fault.blame() == Blame::Client
        && (fault.upstream_status().is_none() || outcome::real_status(fault) >= 500);
    if is_callers || outcome::is_refusal(fault) {
        return Ok(false);
    }
    if fault.is_unsent() && fault.status().is_server_error() {
        return Ok(true);
    }
    let advice = headers.get("x-should-retry").map(|value| value.as_bytes().to_ascii_lowercase());
    let passing = match (advice.as_deref(), fault.kind()) {
        (Some(b"true"), _) => true,
        (Some(b"false"), _) => return Err(Skipped::AdvisedAgainst),
        _ if fault.upstream_status().is_some() => {
            matches!(outcome::real_status(fault), 429 | 502..=504 | 529)
        }
        (_, Kind::ConnectionReset | Kind::Timeout) => true,
        // A stream that died before its first event.
        (_, Kind::UpstreamResponseBodyReadError | Kind::StreamTruncated) => true,
        _ => false,
    };
    if passing && !repeatable { Err(Skipped::NotIdempotent) } else { Ok(passing) }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    attempts: Option<u32>,
    attempt_timeout: Option<Span>,
    backoff: Option<Span>,
    max_backoff: Option<Span>,
    max_retry_after: Option<Span>,
    budget_percent: Option<u32>,
    budget_min_per_second: Option<u32>,
    repeat_non_idempotent: Option<bool>,
    max_replay_kb: Option<usize>,
}

impl Table {
    fn into_policy(self) -> Result<RetryPolicy, ConfigError> {
        if self.attempts == Some(0) {
            return Err(ConfigError::new(
                "attempts",
                "must be at least 1, since it counts the first",
            ));
        }
        let (default, span) = (RetryPolicy::default(), |span: Span| span.0);
        Ok(RetryPolicy {
            attempts: self.attempts.unwrap_or(default.attempts),
            attempt_timeout: positive("attempt_timeout", self.attempt_timeout)?,
            backoff: self.backoff.map_or(default.backoff, span),
            max_backoff: self.max_backoff.map_or(default.max_backoff, span),
            max_retry_after: self.max_retry_after.map_or(default.max_retry_after, span),
            budget_percent: self.budget_percent.unwrap_or(default.budget_percent),
            budget_min_per_second: self
                .budget_min_per_second
                .unwrap_or(default.budget_min_per_second),
            repeat_non_idempotent: self.repeat_non_idempotent.unwrap_or_default(),
            max_replay_bytes: kib("max_replay_kb", self.max_replay_kb)?
                .unwrap_or(default.max_replay_bytes),
        })
    }
}

impl<'de> Deserialize<'de> for RetryPolicy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        AnyCase::<Table>::deserialize(deserializer)?.0.into_policy().map_err(D::Error::custom)
    }
}
