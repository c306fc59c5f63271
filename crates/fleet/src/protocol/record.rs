//! What the fleet knows about one upstream or endpoint.
//!
//! Times are milliseconds on the record's own timeline. A reader finds its place on it by taking
//! the time that the entry has left from the time at which it expires, so no clocks are compared.

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) type Millis = u64;
pub(crate) type ReplicaId = u64;

/// A vote lasts this long unless its replica renews it.
pub(super) const VOTE: Millis = 3_000;
/// A recovery is remembered this long, for replicas that were out of touch.
const RECOVERY: Millis = 10_000;
/// Longer times are cut to this, about 35 years, so that no sum overflows.
const FOREVER: Millis = 1 << 40;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    /// When it was written, or after [`aged`](Self::aged) the present. No two writes have the same.
    pub(super) now: Millis,
    expires: Millis,
    pub(super) votes: Vec<Vote>,
    pub(super) outage: Option<Outage>,
    pub(super) recovered: Option<Millis>,
}

/// One replica's own trip.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Vote {
    pub(super) replica: ReplicaId,
    pub(super) cast: Millis,
    pub(super) renewed: Millis,
    pub(super) wait_ends: Millis,
}

/// The time during which the whole fleet refuses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Outage {
    pub(super) wait_ends: Millis,
    /// When it ends for lack of probes, and each replica judges for itself again.
    pub(super) lapses: Millis,
    pub(super) failed_rounds: u32,
    pub(super) lease: Option<Lease>,
    pub(super) lease_expired: Millis,
    /// The replicas whose probes did not succeed, latest first.
    pub(super) tried: Vec<ReplicaId>,
    /// One of those has had the lease again since the wait ended.
    pub(super) retried: bool,
}

/// The right to probe for the fleet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Lease {
    pub(super) holder: ReplicaId,
    pub(super) taken: Millis,
    pub(super) expires: Millis,
    /// Its holder has been seen with a probe under way.
    pub(super) used: bool,
}

impl Outage {
    pub(super) fn note_tried(&mut self, replica: ReplicaId) {
        self.tried.retain(|other| *other != replica);
        self.tried.insert(0, replica);
    }
}

impl Record {
    /// Reads a stored value, unless it is not a record.
    pub(crate) fn decode(value: &[u8]) -> Option<Self> {
        let record: Self = serde_json::from_slice(value).ok()?;
        let (now, expires) = (record.now, record.expires);
        let sound = now < expires
            && expires < FOREVER << 8
            && record.votes.iter().all(|vote| vote.cast <= vote.renewed && vote.renewed <= now)
            && record.recovered.is_none_or(|recovered| recovered <= now);
        sound.then_some(record)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }

    /// The record as it stands when its entry has `left` to live, without what has expired.
    pub(crate) fn aged(mut self, left: Duration) -> Self {
        let now = self.expires.saturating_sub(millis(left)).max(self.now + 1);
        self.now = now;
        self.votes.retain(|vote| vote.renewed + VOTE > now);
        self.recovered.take_if(|recovered| *recovered + RECOVERY <= now);
        self.outage.take_if(|outage| outage.lapses <= now);
        if let Some(outage) = &mut self.outage {
            if let Some(lease) = outage.lease.take_if(|lease| lease.expires <= now) {
                outage.lease_expired = lease.expires;
                if lease.used {
                    outage.note_tried(lease.holder);
                }
            }
        }
        self
    }

    /// Makes it expire with the last thing in it.
    pub(super) fn sealed(mut self) -> Self {
        let votes = self.votes.iter().map(|vote| vote.renewed + VOTE);
        let outage = self.outage.as_ref().map(|outage| outage.lapses);
        let recovery = self.recovered.map(|recovered| recovered + RECOVERY);
        self.expires = votes.chain(outage).chain(recovery).max().unwrap_or(0);
        self
    }

    /// How long to store it for. With `None`, it is empty and its entry should go.
    pub(crate) fn lifetime(&self) -> Option<Duration> {
        (self.expires > self.now).then(|| self.until(self.expires))
    }

    pub(super) fn until(&self, time: Millis) -> Duration {
        Duration::from_millis(time.saturating_sub(self.now).min(FOREVER))
    }

    pub(super) fn since(&self, time: Millis) -> Duration {
        Duration::from_millis(self.now.saturating_sub(time))
    }
}

pub(super) fn millis(duration: Duration) -> Millis {
    duration.as_millis().min(FOREVER.into()) as Millis
}
