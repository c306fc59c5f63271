//! The state machine, as threads share it.
//!
//! Every decision is made by the [`Ledger`], under a lock. The atomics publish just enough of it
//! for the two common calls to go without that lock: a success while closed, and a refusal.

mod ledger;
mod news;
mod probes;
mod rules;
mod window;

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use self::{ledger::Ledger, probes::ProbeId};
pub(crate) use self::{
    news::Change,
    rules::{Extent, Nanos, Rules},
    window::Mark,
};
use super::{
    state::{BreakerCounts, BreakerState},
    sync::{AtomicU64, Mutex, lock},
};

// The word, from its lowest bit: the state (3), CAREFUL (1), UNBOOKED (20) and the epoch (40).
const STATE: u64 = 0b111;
const CLOSED: u64 = BreakerState::Closed as u64;
const FORCED_OPEN: u64 = BreakerState::ForcedOpen as u64;
const FORCED_CLOSED: u64 = BreakerState::ForcedClosed as u64;
/// A success could open the breaker, by bringing the window to its minimum.
const CAREFUL: u64 = 1 << 3;
/// The successes that the ledger has yet to hear of.
const UNBOOKED: u64 = MAX_UNBOOKED * ONE_SUCCESS;
const MAX_UNBOOKED: u64 = (1 << 20) - 1;
const ONE_SUCCESS: u64 = 1 << 4;
const EPOCH_SHIFT: u32 = 24;
/// The state and the epoch, which together name the time between two transitions.
const ERA: u64 = !(CAREFUL | UNBOOKED);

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
    /// Zero unless it is half-open, with every slot taken.
    busy_until: AtomicU64,
    /// When the newest bucket of a time window ends.
    bucket_until: AtomicU64,
    extent: Extent,
    ledger: Mutex<Ledger>,
    pub(crate) host: H,
}

impl<H: Host> Machine<H> {
    pub(crate) fn new(rules: Rules, host: H) -> Self {
        let ledger = Ledger::new(rules);
        Self {
            word: AtomicU64::new(ledger.era()),
            open_until: AtomicU64::new(0),
            busy_until: AtomicU64::new(0),
            bucket_until: AtomicU64::new(ledger.bucket_until()),
            extent: rules.window,
            ledger: Mutex::new(ledger),
            host,
        }
    }

    #[inline]
    pub(crate) fn admit(&self) -> Result<Ticket, Refused> {
        let word = self.word.load(Acquire);
        if matches!(word & STATE, CLOSED | FORCED_CLOSED) {
            return Ok(Ticket { era: word & ERA, probe: None });
        }
        self.published_refusal(word).map_or_else(|| self.locked(Ledger::admit), Err)
    }

    /// What [`admit`](Self::admit) would refuse with. It takes no slot.
    #[inline]
    pub(crate) fn refusal(&self) -> Option<Refused> {
        let word = self.word.load(Acquire);
        if matches!(word & STATE, CLOSED | FORCED_CLOSED) {
            return None;
        }
        self.published_refusal(word).or_else(|| self.locked(|ledger, now| ledger.refusal(now)))
    }

    fn published_refusal(&self, word: u64) -> Option<Refused> {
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
            self.locked(move |ledger, now| ledger.record(ticket, mark, asked, now));
        }
    }

    /// Whether the success could be dealt with without the ledger.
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
            if word & CAREFUL != 0 || unbooked(word) == MAX_UNBOOKED {
                return false;
            }
            // The window is all successes, so threads that share it need not write at all.
            if matches!(self.extent, Extent::Calls(size) if unbooked(word) >= u64::from(size)) {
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
            self.locked(move |ledger, _| ledger.release(ticket));
        }
    }

    /// Notes that a probe's body has yielded data. Returns whether it has yet to be counted.
    pub(crate) fn flowing(&self, ticket: Ticket, mark: Mark) -> bool {
        self.locked(|ledger, now| ledger.flowing(ticket, mark, now))
    }

    pub(crate) fn state(&self) -> BreakerState {
        match self.word.load(Acquire) & STATE {
            CLOSED => BreakerState::Closed,
            _ => self.locked(|ledger, _| ledger.state()),
        }
    }

    pub(crate) fn counts(&self) -> BreakerCounts {
        self.locked(|ledger, _| ledger.counts())
    }

    pub(crate) fn command(&self, state: BreakerState, wait: Option<Nanos>) {
        self.locked(|ledger, now| ledger.command(state, wait, now));
    }

    /// Whether little is lost by forgetting it. This announces nothing.
    pub(crate) fn is_spare(&self) -> bool {
        self.word.load(Acquire) & STATE == CLOSED
            || lock(&self.ledger).is_abandoned(self.host.now())
    }

    #[inline(never)]
    fn locked<T>(&self, act: impl FnOnce(&mut Ledger, Nanos) -> T) -> T {
        let mut ledger = lock(&self.ledger);
        let now = self.host.now();
        ledger.catch_up(unbooked(self.word.fetch_and(!UNBOOKED, AcqRel)), now);
        let result = act(&mut ledger, now);
        self.publish(&mut ledger, now);
        let announces = ledger.news.claim();
        drop(ledger);
        if announces {
            self.announce();
        }
        result
    }

    fn publish(&self, ledger: &mut Ledger, now: Nanos) {
        loop {
            self.open_until.store(ledger.open_until(), Release);
            self.busy_until.store(ledger.busy_until(), Release);
            self.bucket_until.store(ledger.bucket_until(), Release);
            let (era, careful) = (ledger.era(), ledger.success_could_open());
            if !careful && self.word.load(Acquire) & ERA == era {
                self.word.fetch_and(!CAREFUL, AcqRel);
                return;
            }
            let before = self.word.swap(if careful { era | CAREFUL } else { era }, AcqRel);
            if before & ERA != era || unbooked(before) == 0 {
                return;
            }
            // These came while the ledger was busy, too early to see that they had to be careful.
            for _ in 0..unbooked(before) {
                ledger.record(Ticket { era, probe: None }, Mark::GOOD, None, now);
            }
        }
    }

    #[cold]
    fn announce(&self) {
        for _ in 0..MAX_ANNOUNCEMENTS {
            let Some(change) = lock(&self.ledger).news.next_or_yield() else { return };
            self.host.announce(change);
        }
        lock(&self.ledger).news.give_up_claim();
    }
}

#[inline]
fn unbooked(word: u64) -> u64 {
    (word & UNBOOKED) / ONE_SUCCESS
}
