//! A breaker's clock and name, and how its transitions reach the log, the metrics and a listener.

use std::{
    any::Any,
    fmt,
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;
use tower_faultline_core::{
    metrics,
    panic::{catch, lock},
    text::host_and_port,
};
use tracing::Level;

pub(crate) use crate::machine::nanos;
use crate::{
    BreakerCause, BreakerState,
    builder::Settings,
    machine::{Change, Host, Nanos},
};

/// Which of its upstream's breakers this one is.
#[derive(Clone, Default)]
pub(crate) struct Identity {
    pub(crate) endpoint: Option<Arc<str>>,
    pub(crate) key: Option<Arc<dyn Any + Send + Sync>>,
}

/// A change of a breaker's state, as [its listener](crate::BreakerBuilder::on_transition) sees it.
#[derive(Clone)]
pub struct BreakerTransition {
    change: Change,
    name: Option<Arc<str>>,
    identity: Identity,
}

impl BreakerTransition {
    /// The state that it left.
    pub fn from(&self) -> BreakerState {
        self.change.from
    }

    /// The state that it entered.
    pub fn to(&self) -> BreakerState {
        self.change.to
    }

    /// Why it changed.
    pub fn cause(&self) -> BreakerCause {
        self.change.cause
    }

    /// How long it will stay open, if it entered [`BreakerState::Open`].
    pub fn open_for(&self) -> Option<Duration> {
        self.change.wait.map(Duration::from_nanos)
    }

    /// The breaker's name, or else its upstream's.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The host and port, where an upstream has a breaker for each endpoint.
    pub fn endpoint(&self) -> Option<&str> {
        self.identity.endpoint.as_deref()
    }

    /// The key, if the breaker is one of a [`KeyedBreakers<K>`](crate::KeyedBreakers).
    pub fn key<K: 'static>(&self) -> Option<&K> {
        self.identity.key.as_deref()?.downcast_ref()
    }

    // A key may be a credential, so it is not logged.
    fn log(&self) {
        let server = self.endpoint().map(host_and_port);
        macro_rules! emit {
            ($level:expr) => {
                tracing::event!(
                    target: "tower_faultline",
                    $level,
                    {
                        upstream = self.name(),
                        "server.address" = server.map(|(host, _)| host),
                        "server.port" = server.and_then(|(_, port)| port),
                        from = self.from().as_str(),
                        to = self.to().as_str(),
                        cause = self.cause().as_str(),
                        open_for = self.open_for().map(tracing::field::debug),
                    },
                    "circuit breaker changed state"
                )
            };
        }
        match self.to() {
            BreakerState::Open | BreakerState::ForcedOpen => emit!(Level::WARN),
            _ => emit!(Level::INFO),
        }
    }
}

impl fmt::Debug for BreakerTransition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BreakerTransition")
            .field("name", &self.name())
            .field("endpoint", &self.endpoint())
            .field("from", &self.from())
            .field("to", &self.to())
            .field("cause", &self.cause())
            .field("open_for", &self.open_for())
            .finish_non_exhaustive()
    }
}

pub(crate) struct Observer {
    pub(crate) settings: Arc<Settings>,
    pub(crate) identity: Identity,
    origin: Instant,
    name: OnceLock<Arc<str>>,
    used: AtomicBool,
    gauge: Mutex<Gauge>,
}

/// Where the breaker stands in the metrics.
struct Gauge {
    /// `None` while it is not counted.
    label: Option<Arc<str>>,
    state: BreakerState,
}

impl Gauge {
    fn relabel(&mut self, label: Option<Arc<str>>) {
        if label == self.label {
            return;
        }
        if let Some(old) = &self.label {
            count_state(old, self.state, -1.0);
        }
        if let Some(new) = &label {
            count_state(new, self.state, 1.0);
        }
        self.label = label;
    }
}

/// Keyed and per-endpoint breakers share their upstream's label, since keys are unbounded.
fn count_state(upstream: &str, state: BreakerState, change: f64) {
    metrics::adjust(
        "faultline_breakers",
        &[("upstream", upstream), ("state", state.as_str())],
        change,
    );
}

impl Drop for Gauge {
    fn drop(&mut self) {
        self.relabel(None);
    }
}

impl Observer {
    pub(crate) fn new(settings: Arc<Settings>, name: Option<Arc<str>>, identity: Identity) -> Self {
        Self {
            settings,
            identity,
            origin: Instant::now(),
            name: name.map_or_else(OnceLock::new, OnceLock::from),
            used: AtomicBool::new(false),
            gauge: Mutex::new(Gauge { label: None, state: BreakerState::Closed }),
        }
    }

    pub(crate) fn name(&self) -> Option<&Arc<str>> {
        self.name.get()
    }

    pub(crate) fn set_default_name(&self, name: Arc<str>) {
        self.name.get_or_init(|| name);
        self.enrol();
    }

    #[inline]
    pub(crate) fn note_use(&self) {
        if !self.used.load(Relaxed) {
            self.used.store(true, Relaxed);
            self.enrol();
        }
    }

    /// Counts it in the gauges, under the name that it has now.
    #[cold]
    pub(crate) fn enrol(&self) {
        let mut gauge = lock(&self.gauge);
        gauge.relabel(Some(self.name().cloned().unwrap_or_default()));
    }

    /// Takes a breaker that is only a pattern for others out of the gauges.
    pub(crate) fn withdraw_if_unused(&self) {
        let mut gauge = lock(&self.gauge);
        if !self.used.load(Relaxed) {
            gauge.relabel(None);
        }
    }

    fn count(&self, to: BreakerState) {
        self.note_use();
        let mut gauge = lock(&self.gauge);
        let from = std::mem::replace(&mut gauge.state, to);
        if let Some(label) = &gauge.label {
            count_state(label, from, -1.0);
            count_state(label, to, 1.0);
            let labels = [("upstream", &**label), ("from", from.as_str()), ("to", to.as_str())];
            metrics::count("faultline_breaker_transitions_total", &labels);
        }
    }
}

impl Host for Observer {
    #[inline]
    fn now(&self) -> Nanos {
        nanos(Instant::now().saturating_duration_since(self.origin))
    }

    fn announce(&self, change: Change) {
        let (name, identity) = (self.name().cloned(), self.identity.clone());
        let transition = BreakerTransition { change, name, identity };
        // The recorder and the subscriber are not our code either.
        let _ = catch(|| {
            self.count(change.to);
            transition.log();
        });
        let Some(listener) = &self.settings.listener else { return };
        if let Err(panic) = catch(|| (listener.0)(&transition)) {
            log_panic("on_transition", &panic);
        }
    }
}

#[cold]
pub(crate) fn log_panic(hook: &'static str, panic: &tower_faultline_core::Fault) {
    tracing::error!(
        target: "tower_faultline",
        hook,
        "exception.message" = panic.redacted_cause().as_deref(),
        "a circuit breaker's hook panicked"
    );
}
