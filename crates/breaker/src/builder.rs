//! The settings.

mod check;
mod config;

use std::{sync::Arc, time::Duration};

use tower_faultline_core::{ConfigError, config::Hook};

use crate::{
    Breaker, BreakerOutcome, BreakerTransition, BreakerVerdict,
    machine::{Extent, Rules},
    observer::nanos,
};

const MAX_RETRY_AFTER: Duration = Duration::from_secs(300);

type Listener = Hook<dyn Fn(&BreakerTransition) + Send + Sync>;
type Judge = Hook<dyn Fn(&BreakerOutcome<'_>) -> Option<BreakerVerdict> + Send + Sync>;

#[derive(Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) name: Option<Arc<str>>,
    pub(crate) rules: Rules,
    pub(crate) slow_call_after: Option<Duration>,
    pub(crate) count_429: bool,
    pub(crate) max_retry_after: Duration,
    pub(crate) listener: Option<Listener>,
    pub(crate) judge: Option<Judge>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: None,
            rules: Rules::DEFAULT,
            slow_call_after: None,
            count_429: false,
            max_retry_after: MAX_RETRY_AFTER,
            listener: None,
            judge: None,
        }
    }
}

/// Builds a [`Breaker`]. You can also deserialize it from the `breaker` table of a config file,
/// whose keys have the names of these methods.
///
/// ```
/// # use std::time::Duration;
/// # use tower_faultline_breaker::Breaker;
/// let breaker = Breaker::builder()
///     .consecutive_failures(3)
///     .open_for(Duration::from_secs(5))
///     .open_growth(2.0)
///     .on_transition(|change| println!("{} -> {}", change.from(), change.to()))
///     .build()?;
/// # Ok::<(), tower_faultline_core::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct BreakerBuilder {
    name: Option<Arc<str>>,
    consecutive_failures: Option<Option<u32>>,
    failure_rate: Option<Option<f64>>,
    window_calls: Option<u32>,
    window_time: Option<Duration>,
    minimum_calls: Option<u32>,
    slow_call_after: Option<Duration>,
    slow_call_rate: Option<f64>,
    open_for: Option<Duration>,
    open_growth: Option<f64>,
    max_open_for: Option<Duration>,
    jitter: Option<f64>,
    probes: Option<u32>,
    probe_timeout: Option<Duration>,
    count_429: bool,
    max_retry_after: Option<Duration>,
    listener: Option<Listener>,
    judge: Option<Judge>,
}

impl BreakerBuilder {
    /// Names it in logs, metrics and faults. The default is the name of its upstream.
    pub fn name(self, name: impl Into<Arc<str>>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Opens after this many failures in a row. The default is 5, and `None` turns the rule off.
    pub fn consecutive_failures(self, failures: impl Into<Option<u32>>) -> Self {
        Self { consecutive_failures: Some(failures.into()), ..self }
    }

    /// Opens when this share of the recent calls, or of the probes, has failed. The default is 0.5.
    ///
    /// `None` turns the rule off, and then any failed probe opens the breaker again.
    pub fn failure_rate(self, rate: impl Into<Option<f64>>) -> Self {
        Self { failure_rate: Some(rate.into()), ..self }
    }

    /// Computes the failure and slow-call rates over this many recent calls, at most 100,000. The
    /// default is 100.
    pub fn window_calls(self, calls: u32) -> Self {
        Self { window_calls: Some(calls), ..self }
    }

    /// Computes the rates over the calls of this much time, and not over a number of calls. Old
    /// calls leave the window in steps of a twentieth of its length.
    pub fn window_time(self, length: Duration) -> Self {
        Self { window_time: Some(length), ..self }
    }

    /// Sets how many calls the window needs before a rate can open the breaker. The default is 20,
    /// or the whole window if that is smaller.
    pub fn minimum_calls(self, calls: u32) -> Self {
        Self { minimum_calls: Some(calls), ..self }
    }

    /// Counts a call as slow if its status and headers take longer than this. By default no call is
    /// slow.
    pub fn slow_call_after(self, limit: Duration) -> Self {
        Self { slow_call_after: Some(limit), ..self }
    }

    /// Opens when this share of the recent calls, or of the probes, is slow. The default is 0.5.
    pub fn slow_call_rate(self, rate: f64) -> Self {
        Self { slow_call_rate: Some(rate), ..self }
    }

    /// Sets how long the breaker stays open before it admits a probe. The default is 30 s.
    pub fn open_for(self, wait: Duration) -> Self {
        Self { open_for: Some(wait), ..self }
    }

    /// Multiplies the time that it stays open by `factor`, each time that the probes fail. The
    /// default is 1.
    pub fn open_growth(self, factor: f64) -> Self {
        Self { open_growth: Some(factor), ..self }
    }

    /// Limits how far [`open_growth`](Self::open_growth) lengthens that time. The default is 5 min,
    /// or `open_for` if that is longer.
    pub fn max_open_for(self, cap: Duration) -> Self {
        Self { max_open_for: Some(cap), ..self }
    }

    /// Shortens each wait at random, by up to this share of it. The default is 0.
    pub fn jitter(self, share: f64) -> Self {
        Self { jitter: Some(share), ..self }
    }

    /// Sets how many trial calls a half-open breaker admits, at most 1,000. The default is 1.
    pub fn probes(self, probes: u32) -> Self {
        Self { probes: Some(probes), ..self }
    }

    /// Sets how long the breaker waits for the result of a probe. The default is 10 s.
    ///
    /// The call itself is not cancelled. If its body is still flowing then, it counts as a success.
    pub fn probe_timeout(self, limit: Duration) -> Self {
        Self { probe_timeout: Some(limit), ..self }
    }

    /// Counts a 429 as a failure. If a 429 opens the breaker, it stays open for that reply's
    /// `Retry-After`.
    pub fn count_429(self, count: bool) -> Self {
        Self { count_429: count, ..self }
    }

    /// Limits how long a 429's `Retry-After` keeps the breaker open. The default is 5 min.
    pub fn max_retry_after(self, cap: Duration) -> Self {
        Self { max_retry_after: Some(cap), ..self }
    }

    /// Calls a function at each change of state, in order.
    ///
    /// The function runs on the thread of some call, or of a fleet's task, so it should not block.
    /// It may use the breaker. If it panics, that is logged and the call goes on.
    pub fn on_transition(
        self,
        listener: impl Fn(&BreakerTransition) + Send + Sync + 'static,
    ) -> Self {
        Self { listener: Some(Hook(Arc::new(listener))), ..self }
    }

    /// Lets a function of yours decide whether a response or a fault is a success, a failure or
    /// neither. Return `None` to use the built-in rules.
    ///
    /// A response that you call a success still fails if its body breaks. The function is not
    /// asked about a refusal by one of your own layers, or about a 5xx that the caller caused, for
    /// example with a broken upload or an unknown method.
    ///
    /// ```
    /// # use tower_faultline_breaker::{Breaker, BreakerVerdict};
    /// let breaker = Breaker::builder()
    ///     .judge(|outcome| (outcome.status() == 507).then_some(BreakerVerdict::Ignore))
    ///     .build()?;
    /// # Ok::<(), tower_faultline_core::ConfigError>(())
    /// ```
    pub fn judge(
        self,
        judge: impl Fn(&BreakerOutcome<'_>) -> Option<BreakerVerdict> + Send + Sync + 'static,
    ) -> Self {
        Self { judge: Some(Hook(Arc::new(judge))), ..self }
    }

    /// Builds a closed breaker.
    ///
    /// # Errors
    ///
    /// It fails if a setting is invalid, and the error names that setting.
    pub fn build(self) -> Result<Breaker, ConfigError> {
        self.check()?;
        let default = Rules::DEFAULT;
        let window = (self.window_calls.map(Extent::Calls))
            .or(self.window_time.map(|length| Extent::Time(nanos(length))));
        let open_for = self.open_for.map_or(default.open_for, nanos);
        let rules = Rules {
            consecutive_failures: self.consecutive_failures.unwrap_or(default.consecutive_failures),
            failure_rate: self.failure_rate.unwrap_or(default.failure_rate),
            slow_call_rate: self.slow_call_rate.unwrap_or(default.slow_call_rate),
            window: window.unwrap_or(default.window),
            minimum_calls: (self.minimum_calls)
                .unwrap_or(default.minimum_calls.min(self.window_calls.unwrap_or(u32::MAX))),
            open_for,
            open_growth: self.open_growth.unwrap_or(default.open_growth),
            max_open_for: self.max_open_for.map_or(default.max_open_for.max(open_for), nanos),
            jitter: self.jitter.unwrap_or(default.jitter),
            probes: self.probes.unwrap_or(default.probes),
            probe_timeout: self.probe_timeout.map_or(default.probe_timeout, nanos),
        };
        Ok(Breaker::of(Settings {
            name: self.name,
            rules,
            slow_call_after: self.slow_call_after,
            count_429: self.count_429,
            max_retry_after: self.max_retry_after.unwrap_or(MAX_RETRY_AFTER),
            listener: self.listener,
            judge: self.judge,
        }))
    }
}
