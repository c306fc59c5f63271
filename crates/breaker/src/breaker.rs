//! The handle.

use std::{fmt, sync::Arc, time::Duration};

use crate::{
    BreakerBuilder, BreakerCounts, BreakerState,
    builder::Settings,
    machine::{Host, Machine, Nanos, Refused, Ticket},
    observer::{Identity, Observer, nanos},
};

/// A circuit breaker, which refuses calls to an upstream that keeps failing.
///
/// It starts *closed*, and lets calls pass. It *opens* after 5 failures in a row, or when half of
/// the last 100 calls have failed and there are at least 20. It then refuses calls for 30 s. After
/// that it is *half-open*, and admits one trial call, the *probe*, whose result closes or opens it.
/// [`Breaker::builder`] changes all of these numbers.
///
/// Clones share one state, so keep a clone to watch or control the breaker. Two breakers compare
/// equal if their settings do.
///
/// ```
/// # use std::time::Duration;
/// # use tower_faultline_breaker::{Breaker, BreakerState};
/// let breaker = Breaker::new();
/// let handle = breaker.clone();
///
/// handle.open_for(Duration::from_secs(60));
/// assert_eq!(breaker.state(), BreakerState::Open);
/// handle.reset();
/// assert_eq!(breaker.state(), BreakerState::Closed);
/// ```
#[derive(Clone)]
pub struct Breaker(pub(crate) Arc<Machine<Observer>>);

impl Breaker {
    /// Creates a closed breaker with the default settings.
    pub fn new() -> Self {
        Self::of(Settings::default())
    }

    /// Returns a builder that starts from the default settings.
    pub fn builder() -> BreakerBuilder {
        BreakerBuilder::default()
    }

    pub(crate) fn of(settings: Settings) -> Self {
        let (rules, name) = (settings.rules, settings.name.clone());
        let observer = Observer::new(Arc::new(settings), name, Identity::default());
        Self(Arc::new(Machine::new(rules, observer)))
    }

    /// Returns the current state. If the breaker is open and its wait is over, this makes it
    /// half-open.
    pub fn state(&self) -> BreakerState {
        self.0.state()
    }

    /// Returns how many of its recent calls have failed or were slow.
    pub fn counts(&self) -> BreakerCounts {
        self.0.counts()
    }

    /// Refuses every call until you change the state again, for example with
    /// [`reset`](Self::reset). The refusals have no `Retry-After`.
    pub fn force_open(&self) {
        self.0.command(BreakerState::ForcedOpen, None);
    }

    /// Admits every call, and counts none, until you change the state again.
    pub fn force_closed(&self) {
        self.0.command(BreakerState::ForcedClosed, None);
    }

    /// Opens it for `wait` from now, whatever its state. It then probes as usual.
    pub fn open_for(&self, wait: Duration) {
        self.0.command(BreakerState::Open, Some(nanos(wait)));
    }

    /// Closes it, ends any forced state, and forgets every call, those under way included.
    pub fn reset(&self) {
        self.0.command(BreakerState::Closed, None);
    }

    /// Names it, unless it has a name.
    #[doc(hidden)]
    pub fn set_default_name(&self, name: Arc<str>) {
        self.0.host.set_default_name(name);
    }

    /// A closed breaker for one endpoint, with the settings, name and listener of this one.
    #[doc(hidden)]
    pub fn fork(&self, endpoint: Arc<str>) -> Self {
        self.fork_as(Identity { endpoint: Some(endpoint), key: None })
    }

    pub(crate) fn fork_as(&self, identity: Identity) -> Self {
        let pattern = &self.0.host;
        pattern.withdraw_if_unused();
        let observer = Observer::new(pattern.settings.clone(), pattern.name().cloned(), identity);
        observer.enrol();
        Self(Arc::new(Machine::new(pattern.settings.rules, observer)))
    }

    #[inline]
    pub(crate) fn settings(&self) -> &Settings {
        &self.0.host.settings
    }

    #[inline]
    pub(crate) fn ticket(&self) -> Result<Ticket, Refused> {
        self.0.host.note_use();
        self.0.admit()
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.0.host.now()
    }

    /// The time, if calls are timed.
    #[inline]
    pub(crate) fn start_timing(&self) -> Option<Nanos> {
        self.settings().slow_call_after.map(|_| self.now())
    }

    #[inline]
    pub(crate) fn since(&self, started: Nanos) -> Duration {
        Duration::from_nanos(self.now().saturating_sub(started))
    }

    /// Whether a call was slow, leaving out the time that was not the upstream's.
    #[inline]
    pub(crate) fn was_slow(&self, started: Option<Nanos>, excused: impl Fn() -> Duration) -> bool {
        started
            .zip(self.settings().slow_call_after)
            .is_some_and(|(started, limit)| self.since(started).saturating_sub(excused()) > limit)
    }
}

impl Default for Breaker {
    fn default() -> Self {
        Self::new()
    }
}

impl PartialEq for Breaker {
    fn eq(&self, other: &Self) -> bool {
        self.settings() == other.settings()
    }
}

impl fmt::Debug for Breaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Breaker")
            .field("name", &self.0.host.name())
            .field("settings", self.settings())
            .finish_non_exhaustive()
    }
}
