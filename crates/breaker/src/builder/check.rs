//! Refusing settings that make no sense.

use std::time::Duration;

use tower_faultline_core::{
    ConfigError,
    config::{Span, positive},
};

use super::BreakerBuilder;
use crate::machine::{Extent, Rules};

const MAX_WINDOW_CALLS: u32 = 100_000;
const MAX_PROBES: u32 = 1000;

impl BreakerBuilder {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.check_each()?;
        self.check_together()
    }

    fn check_each(&self) -> Result<(), ConfigError> {
        for (setting, duration) in [
            ("window_time", self.window_time),
            ("slow_call_after", self.slow_call_after),
            ("open_for", self.open_for),
            ("max_open_for", self.max_open_for),
            ("probe_timeout", self.probe_timeout),
            ("max_retry_after", self.max_retry_after),
        ] {
            positive(setting, duration.map(Span))?;
        }
        for (setting, count, max) in [
            ("consecutive_failures", self.consecutive_failures.flatten(), u32::MAX),
            ("window_calls", self.window_calls, MAX_WINDOW_CALLS),
            ("minimum_calls", self.minimum_calls, u32::MAX),
            ("probes", self.probes, MAX_PROBES),
        ] {
            require(count != Some(0), setting, "must be at least 1")?;
            require(count <= Some(max), setting, format!("must be at most {max}"))?;
        }
        for (setting, rate) in
            [("failure_rate", self.failure_rate.flatten()), ("slow_call_rate", self.slow_call_rate)]
        {
            let valid = rate.is_none_or(|rate| rate > 0.0 && rate <= 1.0);
            require(valid, setting, "must be above 0 and at most 1, such as 0.5 for half")?;
        }
        let grows = self.open_growth.is_none_or(|factor| factor.is_finite() && factor >= 1.0);
        require(grows, "open_growth", "must be a factor of at least 1, such as 2 to double")?;
        let share = self.jitter.is_none_or(|share| (0.0..=1.0).contains(&share));
        require(share, "jitter", "must be from 0 to 1, such as 0.2 for a fifth")
    }

    fn check_together(&self) -> Result<(), ConfigError> {
        let one_window = self.window_calls.is_none() || self.window_time.is_none();
        require(one_window, "window_time", "cannot be set together with `window_calls`")?;
        let window = self.window_calls.map_or(Rules::DEFAULT.window, Extent::Calls);
        if let (Extent::Calls(size), None) = (window, self.window_time) {
            let problem = format!("must be at most `window_calls`, which is {size}");
            require(self.minimum_calls <= Some(size), "minimum_calls", problem)?;
        }
        let wait = self.open_for.unwrap_or(Duration::from_nanos(Rules::DEFAULT.open_for));
        let problem = format!("must be at least `open_for`, which is {wait:?}");
        require(self.max_open_for.is_none_or(|cap| cap >= wait), "max_open_for", problem)?;
        let timed = self.slow_call_rate.is_none() || self.slow_call_after.is_some();
        require(timed, "slow_call_rate", "needs `slow_call_after`, which says what is slow")?;
        let counted = self.max_retry_after.is_none() || self.count_429;
        require(counted, "max_retry_after", "has no effect unless `count_429` is true")
    }
}

fn require(
    holds: bool,
    setting: &'static str,
    problem: impl Into<String>,
) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError::new(setting, problem)) }
}
