//! The log events and metrics of retries and failover.

use http::Request;
use tower_faultline_core::{
    Fault,
    marks::{Limits, LogLimit},
    metrics,
};

use crate::outcome;

/// Why a request that failed is not sent again.
#[derive(Clone, Copy)]
pub(crate) enum Skipped {
    NotIdempotent,
    BodyNotKept,
    WaitTooLong,
    NoTimeLeft,
    BudgetSpent,
    AdvisedAgainst,
    NoneCapable,
}

impl Skipped {
    fn as_str(self) -> &'static str {
        match self {
            Self::NotIdempotent => {
                "the upstream may have received the request, which is not idempotent, and \
                 `repeat_non_idempotent` is off"
            }
            Self::BodyNotKept => {
                "the request body broke, is over max_replay_bytes, or is of a type that cannot be kept"
            }
            Self::WaitTooLong => "the upstream asks for a longer wait than max_retry_after",
            Self::NoTimeLeft => "no time is left within the timeout",
            Self::BudgetSpent => "the retry budget is spent",
            Self::AdvisedAgainst => "the upstream sent x-should-retry: false",
            Self::NoneCapable => "no further upstream has the capabilities that the request needs",
        }
    }
}

/// The log of one request, within the `log_limit` of the rendering layers further out.
pub(crate) struct Log(Option<LogLimit>);

impl Log {
    pub(crate) fn of<B>(request: &Request<B>) -> Self {
        Self(request.extensions().get().and_then(|limits: &Limits| limits.log.clone()))
    }

    fn admits(&self, fault: &Fault) -> bool {
        self.0.as_ref().is_none_or(|limit| limit.admits(fault))
    }

    pub(crate) fn retrying(&self, attempt: u32, fault: &Fault) {
        metrics::count(
            "faultline_retries_total",
            &[("upstream", fault.upstream().unwrap_or_default())],
        );
        if tracing::enabled!(target: "tower_faultline", tracing::Level::INFO) && self.admits(fault)
        {
            tracing::info!(target: "tower_faultline", attempt, failure = fault.summary(), "retrying");
        }
    }

    /// `what` is `retry` or `failover`.
    pub(crate) fn skipped(&self, what: &str, why: Skipped, fault: &Fault) {
        if tracing::enabled!(target: "tower_faultline", tracing::Level::INFO) && self.admits(fault)
        {
            tracing::info!(target: "tower_faultline", why = why.as_str(), failure = fault.summary(), "{what} skipped");
        }
    }

    /// For a request that a fallback has answered.
    pub(crate) fn failed_over(&self, failures: &[Fault]) {
        let summary = || failures.iter().map(Fault::summary).collect::<Vec<_>>().join("; ");
        match failures.iter().find(|fault| outcome::was_tried(fault)) {
            Some(first) if self.admits(first) => {
                tracing::warn!(target: "tower_faultline", earlier_failures = summary(), "failed over");
            }
            Some(_) => {}
            None => {
                tracing::debug!(target: "tower_faultline", earlier_failures = summary(), "failed over")
            }
        }
    }
}
