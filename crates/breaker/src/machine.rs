//! The state machine, as threads share it.
//!
//! Every decision is made by the [`Circuit`], under a lock. The atomics publish just enough of it
//! for the two common calls to go without that lock: a success while closed, and a refusal.

mod changes;
mod circuit;
mod probes;
mod rules;
mod window;

use std::sync::atomic::{
    AtomicBool,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
};

pub use self::circuit::sharing::{Directive, ProbeResult, Report};
pub(crate) use self::{
    changes::Change,
    rules::{Extent, Nanos, Rules, nanos},
    window::Mark,
};
use self::{circuit::Circuit, probes::ProbeId};
use super::{
    state::{BreakerCounts, BreakerState},
    sync::{AtomicU64, Mutex, lock},
};

// The word, from its lowest bit: the state (3), CAREFUL (1), UNCOUNTED (20) and the epoch (40).
const STATE: u64 = 0b111;
const CLOSED: u64 = BreakerState::Closed as u64;
const FORCED_OPEN: u64 = BreakerState::ForcedOpen as u64;
const FORCED_CLOSED: u64 = BreakerState::ForcedClosed as u64;
/// A success could open the breaker, by bringing the window to its minimum.
const CAREFUL: u64 = 1 << 3;
/// The successes that the circuit has yet to hear of.
const UNCOUNTED: u64 = MAX_UNCOUNTED * ONE_SUCCESS;
const MAX_UNCOUNTED: u64 = (1 << 20) - 1;
const ONE_SUCCESS: u64 = 1 << 4;
const EPOCH_SHIFT: u32 = 24;
/// The state and the epoch, which together name the time between two transitions.
const ERA: u64 = !(CAREFUL | UNCOUNTED);

/// Nobody knows when the probes will end, so callers are asked for the least that HTTP can say.
pub(crate) const WAIT_FOR_PROBES: Nanos = 1_000_000_000;
/// A listener that answers each transition with another must not keep its caller for ever.
const MAX_ANNOUNCEMENTS: usize = 1024;

/// What the machine needs from the world.
pub(crate) trait Host {
    fn now(&self) -> Nanos;
    /// Is called in order, by one thread at a time, with no lock held. It must not panic.
    fn announce(&self, change: Change);
}

/// An admitted call. It is two plain words, which stay in registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    era: u64,
    probe: Option<ProbeId>,
}

impl Ticket {
    #[inline]
    pub(crate) fn is_probe(self) -> bool {
        self.probe.is_some()
    }
}

/// A refused call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Refused {
    pub(crate) wait: Option<Nanos>,
}

// Aligned, so that the reference count of the `Arc` around it is not on the word's cache line.
#[repr(align(64))]
pub(crate) struct Machine<H> {
    word: AtomicU64,
    /// Zero unless it is open.
    open_until: AtomicU64,
    /// Zero unless it is half-open with every slot taken, or is waiting for its fleet.
    busy_until: AtomicU64,
    /// When the newest bucket of a time window ends.
    bucket_until: AtomicU64,
    /// A call has come while it was not closed, so this replica could probe for a fleet.
    was_called: AtomicBool,
    extent: Extent,
    circuit: Mutex<Circuit>,
    pub(crate) host: H,
}

impl<H: Host> Machine<H> {
    pub(crate) fn new(rules: Rules, host: H) -> Self {
        let circuit = Circuit::new(rules);
        Self {
            word: AtomicU64::new(circuit.era()),
            open_until: AtomicU64::new(0),
            busy_until: AtomicU64::new(0),
            bucket_until: AtomicU64::new(circuit.bucket_until()),
            was_called: AtomicBool::new(false),
            extent: rules.window,
            circuit: Mutex::new(circuit),
            host,
        }
    }

    #[inline]
    pub(crate) fn admit(&self) -> Result<Ticket, Refused> {
        let word = self.word.load(Acquire);
        if matches!(word & STATE, CLOSED | FORCED_CLOSED) {
            return Ok(Ticket { era: word & ERA, probe: None });
        }
        self.published_refusal(word).map_or_else(|| self.locked(Circuit::admit), Err)
    }

    /// What [`admit`](Self::admit) would refuse with. It takes no slot.
    #[inline]
    pub(crate) fn refusal(&self) -> Option<Refused> {
        let word = self.word.load(Acquire);
        if matches!(word & STATE, CLOSED | FORCED_CLOSED) {
            return None;
        }
        self.published_refusal(word).or_else(|| self.locked(|circuit, now| circuit.refusal(now)))
    }

    fn published_refusal(&self, word: u64) -> Option<Refused> {
        if !self.was_called.load(Relaxed) {
            self.was_called.store(true, Relaxed);
        }
        if word & STATE == FORCED_OPEN {
            return Some(Refused { wait: None });
        }
        let now = self.host.now();
        match self.open_until.load(Acquire).saturating_sub(now) {
            0 if now < self.busy_until.load(Acquire) => Some(WAIT_FOR_PROBES),
            0 => None,
            wait => Some(wait),
        }
        .map(|wait| Refused { wait: Some(wait) })
    }

    /// Counts a call. `asked` is the wait that the upstream asked for.
    #[inline]
    pub(crate) fn record(&self, ticket: Ticket, mark: Mark, asked: Option<Nanos>) {
        if ticket.era & STATE == FORCED_CLOSED {
            return;
        }
        if mark != Mark::GOOD || ticket.is_probe() || !self.note_success(ticket) {
            self.locked(move |circuit, now| circuit.record(ticket, mark, asked, now));
        }
    }

    /// Whether the success could be dealt with without the circuit.
    #[inline]
    fn note_success(&self, ticket: Ticket) -> bool {
        let mut word = self.word.load(Acquire);
        if matches!(self.extent, Extent::Time(_))
            && self.host.now() >= self.bucket_until.load(Acquire)
        {
            return false;
        }
        loop {
            if word & ERA != ticket.era {
                return true;
            }
            if word & CAREFUL != 0 || uncounted(word) == MAX_UNCOUNTED {
                return false;
            }
            // The window is all successes, so threads that share it need not write at all.
            if matches!(self.extent, Extent::Calls(size) if uncounted(word) >= u64::from(size)) {
                return true;
            }
            match self.word.compare_exchange_weak(word, word + ONE_SUCCESS, AcqRel, Acquire) {
                Ok(_) => return true,
                Err(found) => word = found,
            }
        }
    }

    /// Ends a call that counts for nothing.
    #[inline]
    pub(crate) fn release(&self, ticket: Ticket) {
        if ticket.is_probe() {
            self.locked(move |circuit, _| circuit.release(ticket));
        }
    }

    /// Notes that a probe's body has yielded data. Returns whether it has yet to be counted.
    pub(crate) fn flowing(&self, ticket: Ticket, mark: Mark) -> bool {
        self.locked(|circuit, now| circuit.flowing(ticket, mark, now))
    }

    pub(crate) fn state(&self) -> BreakerState {
        match self.word.load(Acquire) & STATE {
            CLOSED => BreakerState::Closed,
            _ => self.locked(|circuit, _| circuit.state()),
        }
    }

    pub(crate) fn counts(&self) -> BreakerCounts {
        self.locked(|circuit, _| circuit.counts())
    }

    pub(crate) fn command(&self, state: BreakerState, wait: Option<Nanos>) {
        self.locked(|circuit, now| circuit.command(state, wait, now));
    }

    pub(crate) fn report(&self) -> Report {
        let was_called = self.was_called.swap(false, Relaxed);
        self.locked(|circuit, now| circuit.report(was_called, now))
    }

    pub(crate) fn follow(&self, directive: Directive, based_on: Option<&Report>) {
        self.locked(|circuit, now| circuit.follow(directive, based_on, now));
    }

    /// Whether little is lost by forgetting it. This announces nothing.
    pub(crate) fn is_spare(&self) -> bool {
        self.word.load(Acquire) & STATE == CLOSED
            || lock(&self.circuit).is_abandoned(self.host.now())
    }

    #[inline(never)]
    fn locked<T>(&self, act: impl FnOnce(&mut Circuit, Nanos) -> T) -> T {
        let mut circuit = lock(&self.circuit);
        let now = self.host.now();
        circuit.catch_up(uncounted(self.word.fetch_and(!UNCOUNTED, AcqRel)), now);
        let result = act(&mut circuit, now);
        self.publish(&mut circuit, now);
        let announces = circuit.changes.claim();
        drop(circuit);
        if announces {
            self.announce();
        }
        result
    }

    fn publish(&self, circuit: &mut Circuit, now: Nanos) {
        loop {
            self.open_until.store(circuit.open_until(), Release);
            self.busy_until.store(circuit.busy_until(), Release);
            self.bucket_until.store(circuit.bucket_until(), Release);
            let (era, careful) = (circuit.era(), circuit.success_could_open());
            if !careful && self.word.load(Acquire) & ERA == era {
                self.word.fetch_and(!CAREFUL, AcqRel);
                return;
            }
            let before = self.word.swap(if careful { era | CAREFUL } else { era }, AcqRel);
            if before & ERA != era || uncounted(before) == 0 {
                return;
            }
            // These came while the circuit was busy, too early to see that they had to be careful.
            for _ in 0..uncounted(before) {
                circuit.record(Ticket { era, probe: None }, Mark::GOOD, None, now);
            }
        }
    }

    #[cold]
    fn announce(&self) {
        for _ in 0..MAX_ANNOUNCEMENTS {
            let Some(change) = lock(&self.circuit).changes.next_or_yield() else { return };
            self.host.announce(change);
        }
        lock(&self.circuit).changes.give_up_claim();
    }
}

#[inline]
fn uncounted(word: u64) -> u64 {
    (word & UNCOUNTED) / ONE_SUCCESS
}
