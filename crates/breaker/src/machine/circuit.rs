//! The breaker's decisions, as one thread makes them.

pub(super) mod sharing;

use self::sharing::Sharing;
use super::{
    super::state::{
        BreakerCause, BreakerCounts,
        BreakerState::{self, Closed, ForcedClosed, ForcedOpen, HalfOpen, Open},
    },
    EPOCH_SHIFT, Refused, Ticket, WAIT_FOR_PROBES,
    changes::{Change, PendingChanges},
    probes::Probes,
    rules::{Nanos, Rules},
    window::{Mark, Tally, Window},
};

pub(super) struct Circuit {
    rules: Rules,
    state: BreakerState,
    epoch: u64,
    window: Window,
    consecutive_failures: u64,
    /// When the wait ends or ended, or else when the latest probe began.
    until: Nanos,
    failed_rounds: u32,
    probes: Probes,
    sharing: Sharing,
    pub(super) changes: PendingChanges,
}

impl Circuit {
    pub(super) fn new(rules: Rules) -> Self {
        Self {
            rules,
            state: Closed,
            epoch: 0,
            window: Window::new(rules.window),
            consecutive_failures: 0,
            until: 0,
            failed_rounds: 0,
            probes: Probes::default(),
            sharing: Sharing::default(),
            changes: PendingChanges::default(),
        }
    }

    pub(super) fn state(&self) -> BreakerState {
        self.state
    }

    pub(super) fn era(&self) -> u64 {
        self.epoch << EPOCH_SHIFT | self.state as u64
    }

    pub(super) fn open_until(&self) -> Nanos {
        self.sharing.waiting_until().unwrap_or(if self.state == Open { self.until } else { 0 })
    }

    pub(super) fn busy_until(&self) -> Nanos {
        if self.sharing.waiting_until().is_some() {
            return Nanos::MAX;
        }
        self.probes.busy_until(self.rules.probes).filter(|_| self.state == HalfOpen).unwrap_or(0)
    }

    pub(super) fn bucket_until(&self) -> Nanos {
        self.window.bucket_until()
    }

    pub(super) fn counts(&self) -> BreakerCounts {
        // Only one of the two holds anything.
        let (window, probes) = (self.window.total(), self.probes.results);
        BreakerCounts {
            calls: window.calls + probes.calls,
            failures: window.failures + probes.failures,
            slow_calls: window.slow + probes.slow,
            consecutive_failures: self.consecutive_failures,
        }
    }

    /// Whether some run of successes, from here on, would open it.
    pub(super) fn success_could_open(&self) -> bool {
        let total = self.window.total();
        let calls = (total.calls + 1).max(self.rules.minimum_calls.into());
        self.state == Closed && self.rate_reached(Tally { calls, ..total }).is_some()
    }

    /// Whether it opened by itself, and nobody has come to probe it for another whole wait.
    pub(super) fn is_abandoned(&self, now: Nanos) -> bool {
        matches!(self.state, Open | HalfOpen)
            && now.saturating_sub(self.until) >= self.rules.open_for
    }

    /// Counts the successes that went without the lock, and then the passing of time.
    pub(super) fn catch_up(&mut self, successes: u64, now: Nanos) {
        if successes > 0 {
            self.window.add(Mark::GOOD, successes);
            self.consecutive_failures = 0;
        }
        self.window.advance(now);
        while self.state == HalfOpen {
            let Some((mark, deadline)) = self.probes.next_passed(now) else { break };
            self.count_probe(mark, None, deadline);
        }
        if self.state == Open && now >= self.until && self.sharing.waiting_until().is_none() {
            self.enter(HalfOpen, BreakerCause::WaitOver, None, now);
        }
    }

    pub(super) fn refusal(&self, now: Nanos) -> Option<Refused> {
        if let Some(until) = self.sharing.waiting_until() {
            return Some(Refused {
                wait: Some(if until > now { until - now } else { WAIT_FOR_PROBES }),
            });
        }
        let wait = match self.state {
            Closed | ForcedClosed => return None,
            HalfOpen => self.probes.busy_until(self.rules.probes).map(|_| Some(WAIT_FOR_PROBES))?,
            Open => Some(self.until.saturating_sub(now)),
            ForcedOpen => None,
        };
        Some(Refused { wait })
    }

    pub(super) fn admit(&mut self, now: Nanos) -> Result<Ticket, Refused> {
        if let Some(refused) = self.refusal(now) {
            return Err(refused);
        }
        let probe = (self.state == HalfOpen).then(|| {
            self.until = now;
            self.probes.start(now.saturating_add(self.rules.probe_timeout))
        });
        Ok(Ticket { era: self.era(), probe })
    }

    pub(super) fn record(&mut self, ticket: Ticket, mark: Mark, asked: Option<Nanos>, now: Nanos) {
        match ticket.probe {
            _ if ticket.era != self.era() => {}
            Some(id) if self.probes.end(id) => self.count_probe(mark, asked, now),
            Some(_) => {}
            None => self.count_call(mark, asked, now),
        }
    }

    pub(super) fn release(&mut self, ticket: Ticket) {
        if let Some(id) = ticket.probe.filter(|_| ticket.era == self.era()) {
            self.probes.end(id);
        }
    }

    pub(super) fn flowing(&mut self, ticket: Ticket, mark: Mark, now: Nanos) -> bool {
        let Some(id) = ticket.probe.filter(|_| ticket.era == self.era()) else { return false };
        let in_time = self.probes.note_data(id, mark, now, self.rules.probe_timeout);
        if !in_time {
            self.record(ticket, mark, None, now);
        }
        in_time
    }

    pub(super) fn command(&mut self, state: BreakerState, wait: Option<Nanos>, now: Nanos) {
        self.enter(state, BreakerCause::Manual, wait, now);
    }

    fn count_call(&mut self, mark: Mark, asked: Option<Nanos>, now: Nanos) {
        self.window.add(mark, 1);
        self.count_run(mark);
        let total = self.window.total();
        let cause = match self.rules.consecutive_failures {
            Some(limit) if self.consecutive_failures >= limit.into() => {
                Some(BreakerCause::ConsecutiveFailures)
            }
            _ if total.calls < self.rules.minimum_calls.into() => None,
            _ => self.rate_reached(total),
        };
        if let Some(cause) = cause {
            self.trip(cause, asked, now);
        }
    }

    fn count_probe(&mut self, mark: Mark, asked: Option<Nanos>, now: Nanos) {
        self.probes.results.add(mark, 1);
        self.count_run(mark);
        let results = self.probes.results;
        if results.calls < self.rules.probes.into() {
            return;
        }
        let any_failure_is_enough = self.rules.failure_rate.is_none();
        if self.rate_reached(results).is_some() || (any_failure_is_enough && results.failures > 0) {
            self.failed_rounds = self.failed_rounds.saturating_add(1);
            self.trip(BreakerCause::ProbesFailed, asked, now);
        } else {
            self.enter(Closed, BreakerCause::ProbesPassed, None, now);
        }
    }

    fn count_run(&mut self, mark: Mark) {
        self.consecutive_failures = if mark.failed { self.consecutive_failures + 1 } else { 0 };
    }

    fn rate_reached(&self, tally: Tally) -> Option<BreakerCause> {
        if self.rules.too_many_failed(tally) {
            Some(BreakerCause::FailureRate)
        } else {
            self.rules.too_many_slow(tally).then_some(BreakerCause::SlowCallRate)
        }
    }

    fn trip(&mut self, cause: BreakerCause, asked: Option<Nanos>, now: Nanos) {
        let wait = asked.unwrap_or_else(|| self.rules.wait(self.failed_rounds));
        self.enter(Open, cause, Some(wait), now);
    }

    fn enter(&mut self, to: BreakerState, cause: BreakerCause, wait: Option<Nanos>, now: Nanos) {
        self.changes.push(Change { from: self.state, to, cause, wait });
        self.sharing.note_transition(cause, wait, now);
        self.state = to;
        self.epoch += 1;
        if let Some(wait) = wait {
            self.until = now.saturating_add(wait);
        }
        if matches!(to, Closed | ForcedClosed) {
            self.failed_rounds = 0;
        }
        if !matches!(to, Open | ForcedOpen) {
            self.window.clear();
            self.consecutive_failures = 0;
            self.probes = Probes::default();
        }
    }
}
