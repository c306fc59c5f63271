//! Every decision of the fleet, with no I/O.
//!
//! Replicas share one [`Record`] for each upstream or endpoint, and change it by compare-and-swap.
//! Each time that a replica reads it, [`Member::step`] says what to write, or else updates the
//! breaker. A breaker follows only what is in the store, never what its replica hopes to put there.
//!
//! ```text
//!            a quorum of votes            the lease holder's probe passes
//!   votes ───────────────────▶ outage ─────────────────────────────────▶ recovered
//!     ▲                        │ │  ▲
//!     └──── nobody probes ─────┘ └──┘ it fails
//! ```

mod record;

use std::time::Duration;

use tokio::time::Instant;
use tower_faultline_breaker::{
    Breaker, BreakerState,
    sharing::{Directive, ProbeResult, Report},
};

pub(crate) use self::record::Record;
use self::record::{Lease, Millis, Outage, ReplicaId, VOTE, Vote, millis};

/// How often a replica reads the store. A trip reaches everyone in three reads.
pub(crate) const POLL: Duration = Duration::from_millis(200);
/// A replica whose own calls are failing reads this often instead, in the second after a new vote.
const QUICK_POLL: Duration = Duration::from_millis(40);
/// A replica that has not reached the store for this long works alone.
const OUT_OF_TOUCH: Duration = Duration::from_secs(2);
/// A lease lasts this long, unless its holder has a probe under way and renews it.
const LEASE: Millis = 1_500;
/// Only a replica that was asked for a call this recently takes the lease.
const RECENT_CALL: Duration = Duration::from_secs(2);
/// The longest that a replica with few calls lets busier ones take the lease first.
const MAX_HOLD_BACK: Duration = Duration::from_millis(600);
/// An outage ends if nobody has probed for this long after its wait. Sparse calls might otherwise
/// never meet the lease holder.
const LAPSE: Millis = 5_000;
/// Votes beyond the quorum stand in for those of dead replicas.
const SPARE_VOTES: usize = 8;

/// This process, as the fleet knows it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Replica {
    pub(crate) id: ReplicaId,
    pub(crate) quorum: usize,
}

/// One breaker's part in the fleet. When it is dropped, the breaker works alone again.
pub(crate) struct Member {
    pub(crate) breaker: Breaker,
    /// How long to wait before the next read.
    pub(crate) pause: Duration,
    replica: Replica,
    /// The latest steps that found that it had been called, oldest first.
    calls: [Option<Instant>; 4],
    last_contact: Instant,
}

impl Member {
    pub(crate) fn new(breaker: Breaker, replica: Replica) -> Self {
        Self { breaker, pause: POLL, replica, calls: [None; 4], last_contact: Instant::now() }
    }

    /// Returns what should replace `record`. If nothing should, it brings the breaker into line.
    ///
    /// Call it again after the write, with the record that is then in the store.
    pub(crate) fn step(&mut self, record: &Record, forced: Option<BreakerState>) -> Option<Record> {
        let (report, now) = (self.breaker.report(), Instant::now());
        if report.was_called {
            self.calls.rotate_left(1);
            self.calls[3] = Some(now);
        }
        let is_new = |vote: &Vote| record.since(vote.cast) < Duration::from_secs(1);
        let quorum_is_near = report.is_failing && record.votes.iter().any(is_new);
        self.pause = if quorum_is_near { QUICK_POLL } else { POLL };
        let changed = match &record.outage {
            Some(outage) => self.replica.probe(record, outage, &report, self.hold_back(now)),
            None => self.replica.vote(record, &report),
        };
        if changed.is_none() {
            self.last_contact = now;
            let directive =
                forced.map_or_else(|| self.replica.directive(record, &report), Directive::Force);
            self.breaker.follow(directive, Some(&report));
        }
        changed.map(Record::sealed)
    }

    /// How long it leaves a free lease to others, or `None` if it has no traffic to probe with.
    ///
    /// This is a quarter of the gap between its calls, so the lease tends to go where it will be used.
    fn hold_back(&self, now: Instant) -> Option<Duration> {
        let [oldest, .., latest] = self.calls;
        latest.filter(|latest| now - *latest < RECENT_CALL)?;
        Some(oldest.map_or(MAX_HOLD_BACK, |oldest| ((now - oldest) / 16).min(MAX_HOLD_BACK)))
    }

    /// Notes that the store could not be read or written.
    pub(crate) fn store_failed(&self) {
        if self.last_contact.elapsed() >= OUT_OF_TOUCH {
            self.breaker.follow(Directive::Release, None);
        }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.breaker.follow(Directive::Release, None);
    }
}

impl Replica {
    fn directive(self, record: &Record, report: &Report) -> Directive {
        match &record.outage {
            Some(outage) if self.lease(outage).is_some() => {
                Directive::Probe { failed_rounds: outage.failed_rounds }
            }
            Some(outage) => Directive::Refuse { wait: record.until(outage.wait_ends) },
            None if tripped_before_recovery(record, report) => Directive::Close,
            None => Directive::Release,
        }
    }

    /// Casts, renews or withdraws this replica's vote, and starts the outage at a quorum.
    fn vote(self, record: &Record, report: &Report) -> Option<Record> {
        let now = record.now;
        let own = record.votes.iter().find(|vote| vote.replica == self.id);
        let wait = report.own_wait.filter(|_| !tripped_before_recovery(record, report));
        let due = match (own, wait) {
            (None, None) => false,
            (None, Some(_)) => record.votes.len() < self.quorum + SPARE_VOTES,
            (Some(_), None) => true,
            (Some(own), Some(_)) => {
                now - own.renewed >= VOTE / 3
                    || record.votes.iter().any(|other| other.cast > own.renewed)
            }
        };
        if !due {
            return None;
        }
        let mut next = record.clone();
        next.votes.retain(|vote| vote.replica != self.id);
        next.votes.extend(wait.map(|wait| Vote {
            replica: self.id,
            cast: own.map_or(now, |own| own.cast),
            renewed: now,
            wait_ends: now + millis(wait),
        }));
        if let Some(last) = self.completes_quorum(&next.votes) {
            let wait_ends = last.wait_ends.max(now);
            let lapses = wait_ends.saturating_add(LAPSE);
            next.outage = Some(Outage { wait_ends, lapses, ..Outage::default() });
            next.votes.clear();
            next.recovered = None;
        }
        Some(next)
    }

    /// The vote that makes a quorum, if one does.
    ///
    /// Votes count together only if each was renewed after all were cast. A replica that restarts
    /// has a new id, and would otherwise make a quorum with the vote of its former self.
    fn completes_quorum(self, votes: &[Vote]) -> Option<Vote> {
        votes.iter().copied().find(|last| {
            let together = |vote: &&Vote| (vote.cast..=vote.renewed).contains(&last.cast);
            votes.iter().filter(together).count() >= self.quorum
        })
    }

    /// Takes or renews the lease, or publishes the result of a probe.
    fn probe(
        self,
        record: &Record,
        outage: &Outage,
        report: &Report,
        hold_back: Option<Duration>,
    ) -> Option<Record> {
        let now = record.now;
        if report.result == Some(ProbeResult::Passed) {
            let mut next = record.clone();
            (next.outage, next.recovered) = (None, Some(now));
            return Some(next);
        }
        let overdue = now.checked_sub(outage.wait_ends)?;
        // It takes a quorum of replicas to keep an outage going, as it does to start one. So one
        // that has tried lately lets the others go first, and its failure starts no new wait.
        let has_tried = outage.tried.iter().take(self.quorum - 1).any(|id| *id == self.id);
        let mut next = outage.clone();
        match (report.result, self.lease(outage)) {
            (Some(ProbeResult::Failed { wait }), _) if !has_tried => {
                next.wait_ends = now + millis(wait.max(POLL));
                next.lapses = next.wait_ends + LAPSE;
                next.failed_rounds = next.failed_rounds.saturating_add(1);
                (next.lease, next.retried) = (None, false);
                next.note_tried(self.id);
            }
            (Some(_), Some(_)) => next.lease = None,
            (None, Some(lease)) if report.probe_timeout.is_some() => {
                let in_time = Some(record.since(lease.taken)) < report.probe_timeout;
                if !in_time || (lease.used && lease.expires - now > LEASE * 2 / 3) {
                    return None;
                }
                next.lease = Some(Lease { expires: now + LEASE, used: true, ..lease });
                next.lapses = now + LAPSE;
            }
            (None, None) if outage.lease.is_none() && !report.is_manual => {
                let free_for = record.since(outage.wait_ends.max(outage.lease_expired));
                if free_for < hold_back? || (has_tried && (outage.retried || overdue < LEASE)) {
                    return None;
                }
                let expires = now + LEASE;
                next.lease = Some(Lease { holder: self.id, taken: now, expires, used: false });
                next.retried |= has_tried;
            }
            _ => return None,
        }
        next.tried.truncate(self.quorum - 1);
        let mut record = record.clone();
        record.outage = Some(next);
        Some(record)
    }

    fn lease(self, outage: &Outage) -> Option<Lease> {
        outage.lease.filter(|lease| lease.holder == self.id)
    }
}

/// Whether a probe has passed since this breaker tripped. It compares two ages, and no clocks.
fn tripped_before_recovery(record: &Record, report: &Report) -> bool {
    let recovered = record.recovered.map(|recovered| record.since(recovered));
    recovered.zip(report.since_trip).is_some_and(|(recovered, tripped)| tripped > recovered)
}
