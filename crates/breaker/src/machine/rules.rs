//! The numbers that the machine decides by, already checked.

use std::time::Duration;

use super::window::Tally;

/// A length of time, or the time since the breaker was made. It saturates after 584 years.
pub(crate) type Nanos = u64;

#[inline]
pub(crate) fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}

/// How far back the window reaches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Calls(u32),
    Time(Nanos),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rules {
    pub(crate) consecutive_failures: Option<u32>,
    pub(crate) failure_rate: Option<f64>,
    pub(crate) slow_call_rate: f64,
    pub(crate) window: Extent,
    pub(crate) minimum_calls: u32,
    pub(crate) open_for: Nanos,
    pub(crate) open_growth: f64,
    pub(crate) max_open_for: Nanos,
    pub(crate) jitter: f64,
    pub(crate) probes: u32,
    pub(crate) probe_timeout: Nanos,
}

impl Rules {
    pub(crate) const DEFAULT: Self = Self {
        consecutive_failures: Some(5),
        failure_rate: Some(0.5),
        slow_call_rate: 0.5,
        window: Extent::Calls(100),
        minimum_calls: 20,
        open_for: 30_000_000_000,
        open_growth: 1.0,
        max_open_for: 300_000_000_000,
        jitter: 0.0,
        probes: 1,
        probe_timeout: 10_000_000_000,
    };

    pub(super) fn too_many_failed(&self, tally: Tally) -> bool {
        self.failure_rate.is_some_and(|rate| reaches(tally.failures, tally.calls, rate))
    }

    pub(super) fn too_many_slow(&self, tally: Tally) -> bool {
        reaches(tally.slow, tally.calls, self.slow_call_rate)
    }

    /// How long to stay open, after this many rounds of probes have failed.
    pub(super) fn wait(&self, failed_rounds: u32) -> Nanos {
        let grown = self.open_for as f64 * self.open_growth.powf(f64::from(failed_rounds));
        let wait = (grown as Nanos).clamp(self.open_for, self.max_open_for.max(self.open_for));
        // Jitter only shortens, so that waits at the cap are spread out too.
        wait.saturating_sub((wait as f64 * self.jitter * fastrand::f64()) as Nanos)
    }
}

// Dividing makes 7 of 100 equal to 0.07, which multiplying does not.
fn reaches(part: u64, all: u64, rate: f64) -> bool {
    part > 0 && part as f64 / all as f64 >= rate
}
