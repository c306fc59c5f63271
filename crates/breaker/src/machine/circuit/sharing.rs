//! What a breaker tells its fleet, and how it follows the fleet's decisions.

use std::time::Duration;

use super::{
    super::{
        super::state::{
            BreakerCause,
            BreakerState::{self, Closed, ForcedClosed, ForcedOpen, HalfOpen, Open},
        },
        rules::{Nanos, nanos},
    },
    Circuit,
};

/// A breaker's own view.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    era: u64,
    /// A call has come since the last report, while it was not closed.
    pub was_called: bool,
    /// Its latest counted call failed.
    pub is_failing: bool,
    /// It is forced, or was opened by hand, and so cannot probe for the fleet.
    pub is_manual: bool,
    /// The time since its own calls opened it, if they did.
    pub since_trip: Option<Duration>,
    /// The rest of that trip's wait, or zero during its probe. Otherwise the trip is stale.
    pub own_wait: Option<Duration>,
    /// How long a probe may take, if one is under way.
    pub probe_timeout: Option<Duration>,
    /// How its probes for the fleet ended. The next directive clears this.
    pub result: Option<ProbeResult>,
}

/// How a round of probes ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeResult {
    /// The breaker closed.
    Passed,
    /// The breaker opened again.
    Failed {
        /// The wait that its settings call for.
        wait: Duration,
    },
}

/// What the fleet has decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Directive {
    /// Judge alone. A breaker that only the fleet had opened or forced closes.
    Release,
    /// Close, even after a trip of its own.
    Close,
    /// Refuse every call until the next directive.
    Refuse {
        /// The time until some replica will probe.
        wait: Duration,
    },
    /// Probe for the fleet.
    Probe {
        /// How often the fleet's probes have failed, which makes the next wait grow.
        failed_rounds: u32,
    },
    /// Take this forced state.
    Force(BreakerState),
}

#[derive(Default)]
pub(super) struct Sharing {
    role: Role,
    origin: Origin,
    result: Option<ProbeResult>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Role {
    #[default]
    Alone,
    Waiting {
        until: Nanos,
    },
    Probing,
}

/// What took the breaker out of the closed state.
#[derive(Clone, Copy, Default, PartialEq)]
enum Origin {
    #[default]
    Nothing,
    Calls {
        at: Nanos,
    },
    Hand,
    Fleet,
}

impl Sharing {
    /// When the fleet's wait ends, if the fleet has it refuse calls. It refuses them after that too.
    pub(super) fn waiting_until(&self) -> Option<Nanos> {
        match self.role {
            Role::Waiting { until } => Some(until),
            Role::Alone | Role::Probing => None,
        }
    }

    pub(super) fn note_transition(&mut self, cause: BreakerCause, wait: Option<Nanos>, now: Nanos) {
        let in_outage = self.role != Role::Alone;
        match (cause, wait) {
            (BreakerCause::WaitOver | BreakerCause::Fleet, _) => {}
            (BreakerCause::Manual, _) => *self = Self { origin: Origin::Hand, ..Self::default() },
            (_, None) => {
                *self = Self { result: in_outage.then_some(ProbeResult::Passed), ..Self::default() }
            }
            (_, Some(wait)) => {
                // One failed probe of a shared trip is no trip of its own, and so no vote.
                if self.origin != Origin::Fleet {
                    self.origin = Origin::Calls { at: now };
                }
                if in_outage {
                    self.role = Role::Waiting { until: now.saturating_add(wait) };
                    self.result = Some(ProbeResult::Failed { wait: Duration::from_nanos(wait) });
                }
            }
        }
    }
}

impl Circuit {
    pub(in super::super) fn report(&self, was_called: bool, now: Nanos) -> Report {
        let since_trip = match self.sharing.origin {
            Origin::Calls { at } => Some(now.saturating_sub(at)),
            _ => None,
        };
        let is_probing = self.state == HalfOpen && self.probes.any_running();
        let wait = self.until.saturating_sub(now);
        let is_fresh = since_trip.is_some() && (wait > 0 || is_probing);
        Report {
            era: self.era(),
            was_called,
            is_failing: self.consecutive_failures > 0,
            is_manual: self.is_forced() || self.is_open_by_hand(),
            since_trip: since_trip.map(Duration::from_nanos),
            own_wait: is_fresh.then(|| Duration::from_nanos(wait)),
            probe_timeout: is_probing.then(|| Duration::from_nanos(self.rules.probe_timeout)),
            result: self.sharing.result,
        }
    }

    pub(in super::super) fn follow(
        &mut self,
        directive: Directive,
        based_on: Option<&Report>,
        now: Nanos,
    ) {
        let is_stale = based_on.is_some_and(|report| report.era != self.era());
        if is_stale || (self.is_forced() && self.sharing.origin == Origin::Hand) {
            return;
        }
        self.sharing.result = None;
        match directive {
            Directive::Force(state) => self.settle(state, Origin::Fleet, now),
            _ if self.is_open_by_hand() => {}
            Directive::Release if self.sharing.origin != Origin::Fleet => {
                self.sharing.role = Role::Alone;
            }
            Directive::Release | Directive::Close => self.settle(Closed, Origin::Nothing, now),
            Directive::Refuse { wait } => self.wait_for_fleet(nanos(wait), now),
            Directive::Probe { failed_rounds } => {
                self.wait_for_fleet(0, now);
                (self.sharing.role, self.failed_rounds) = (Role::Probing, failed_rounds);
                if self.state == Open {
                    self.enter(HalfOpen, BreakerCause::WaitOver, None, now);
                }
            }
        }
    }

    fn settle(&mut self, state: BreakerState, origin: Origin, now: Nanos) {
        self.sharing = Sharing { origin, ..Sharing::default() };
        if self.state != state {
            self.enter(state, BreakerCause::Fleet, None, now);
        }
    }

    fn wait_for_fleet(&mut self, wait: Nanos, now: Nanos) {
        if self.state == Closed {
            self.sharing.origin = Origin::Fleet;
        }
        self.sharing.role = Role::Waiting { until: now.saturating_add(wait) };
        // A probe that outlasts its lease still counts, unless a new wait has begun.
        if self.state != Open && (self.state != HalfOpen || wait > 0) {
            // Its own wait is kept for when it is alone again.
            let own = self.until;
            self.enter(Open, BreakerCause::Fleet, Some(wait), now);
            self.until = own;
        }
    }

    fn is_forced(&self) -> bool {
        matches!(self.state, ForcedOpen | ForcedClosed)
    }

    fn is_open_by_hand(&self) -> bool {
        let Sharing { origin, role, .. } = self.sharing;
        (self.state, origin, role) == (Open, Origin::Hand, Role::Alone)
    }
}
