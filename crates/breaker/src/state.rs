//! What a breaker says about itself.

use std::fmt;

/// Whether a breaker lets calls through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BreakerState {
    /// Calls pass and are counted.
    Closed,
    /// Calls are refused until a wait is over.
    Open,
    /// A few probes pass, and their results decide what comes next.
    HalfOpen,
    /// Calls are refused, because the breaker was forced open.
    ForcedOpen,
    /// Calls pass and are not counted, because the breaker was forced closed.
    ForcedClosed,
}

impl BreakerState {
    /// Its name in logs and metrics, such as `half_open`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::Open => "open",
            Self::HalfOpen => "half_open",
            Self::ForcedOpen => "forced_open",
            Self::ForcedClosed => "forced_closed",
        }
    }
}

impl fmt::Display for BreakerState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Why a breaker changed its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BreakerCause {
    /// Too many calls failed in a row.
    ConsecutiveFailures,
    /// Too many calls in the window failed.
    FailureRate,
    /// Too many calls in the window were slow.
    SlowCallRate,
    /// It has been open for long enough.
    WaitOver,
    /// The probes succeeded.
    ProbesPassed,
    /// The probes failed, or were slow.
    ProbesFailed,
    /// Your code called a method such as `force_open` or `reset`.
    Manual,
    /// Its fleet decided it: other replicas tripped or probed, or an operator forced it.
    Fleet,
}

impl BreakerCause {
    /// Its name in logs, such as `failure_rate`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::ConsecutiveFailures => "consecutive_failures",
            Self::FailureRate => "failure_rate",
            Self::SlowCallRate => "slow_call_rate",
            Self::WaitOver => "wait_over",
            Self::ProbesPassed => "probes_passed",
            Self::ProbesFailed => "probes_failed",
            Self::Manual => "manual",
            Self::Fleet => "fleet",
        }
    }
}

impl fmt::Display for BreakerCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The counts of a breaker's recent calls, or of its probes while it is half-open.
///
/// An open breaker keeps the counts that opened it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BreakerCounts {
    pub(crate) calls: u64,
    pub(crate) failures: u64,
    pub(crate) slow_calls: u64,
    pub(crate) consecutive_failures: u64,
}

impl BreakerCounts {
    /// The number of successes and failures together. Ignored calls are not included.
    pub fn calls(&self) -> u64 {
        self.calls
    }

    /// The calls that failed.
    pub fn failures(&self) -> u64 {
        self.failures
    }

    /// The calls that were slow, whether or not they failed.
    pub fn slow_calls(&self) -> u64 {
        self.slow_calls
    }

    /// The failures since the last success.
    pub fn consecutive_failures(&self) -> u64 {
        self.consecutive_failures
    }
}
