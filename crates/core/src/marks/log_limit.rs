//! Caps the log events of each second, for each kind and upstream.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use tokio::time::Instant;

use crate::{Fault, panic::lock};

/// Past this many kinds and upstreams in one second, the rest share one allowance.
const MAX_TALLIES: usize = 256;
const NEVER: u64 = u64::MAX;

/// One layer's `log_limit`. Its clones share the counts, and two are equal if their limits are.
#[derive(Clone, Debug)]
pub struct LogLimit(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    per_second: u32,
    start: Instant,
    /// The second in which events were left out that have not been reported yet.
    unreported_since: AtomicU64,
    current: Mutex<Second>,
}

#[derive(Debug, Default)]
struct Second {
    number: u64,
    tallies: Vec<Tally>,
}

#[derive(Debug)]
struct Tally {
    kind: &'static str,
    upstream: Option<Box<str>>,
    events: u64,
}

impl LogLimit {
    /// Counts an event about `fault`, and says whether it may be logged.
    pub fn admits(&self, fault: &Fault) -> bool {
        let now = self.0.second();
        let mut current = lock(&self.0.current);
        let past = current.advance(now);
        let events = current.count(fault.kind().as_str(), fault.upstream());
        let admitted = events <= self.0.per_second.into();
        if !admitted || !past.is_empty() {
            self.0.unreported_since.store(if admitted { NEVER } else { current.number }, Relaxed);
        }
        drop(current);
        self.0.report(&past);
        admitted
    }

    /// Reports what an earlier second left out. No task runs, so each request has to ask.
    #[inline]
    pub fn catch_up(&self) {
        let since = self.0.unreported_since.load(Relaxed);
        if since != NEVER && since < self.0.second() {
            let mut current = lock(&self.0.current);
            let past = current.advance(self.0.second());
            if !past.is_empty() {
                self.0.unreported_since.store(NEVER, Relaxed);
            }
            drop(current);
            self.0.report(&past);
        }
    }
}

impl Second {
    /// Moves on to the second `now`, and returns the tallies of the one that has ended.
    fn advance(&mut self, now: u64) -> Vec<Tally> {
        if now <= self.number {
            return Vec::new();
        }
        self.number = now;
        std::mem::take(&mut self.tallies)
    }

    fn count(&mut self, kind: &'static str, upstream: Option<&str>) -> u64 {
        let find = |tallies: &[Tally], kind: &str, upstream: Option<&str>| {
            tallies
                .iter()
                .position(|tally| tally.kind == kind && tally.upstream.as_deref() == upstream)
        };
        let mut key = (kind, upstream);
        if self.tallies.len() >= MAX_TALLIES && find(&self.tallies, kind, upstream).is_none() {
            key = ("other", None);
        }
        let index = find(&self.tallies, key.0, key.1).unwrap_or_else(|| {
            self.tallies.push(Tally { kind: key.0, upstream: key.1.map(Into::into), events: 0 });
            self.tallies.len() - 1
        });
        self.tallies[index].events += 1;
        self.tallies[index].events
    }
}

impl Shared {
    fn second(&self) -> u64 {
        self.start.elapsed().as_secs()
    }

    fn report(&self, tallies: &[Tally]) {
        for Tally { kind, upstream, events } in tallies {
            let left_out = events.saturating_sub(self.per_second.into());
            if left_out > 0 {
                tracing::warn!(
                    target: "tower_faultline",
                    kind,
                    upstream = upstream.as_deref(),
                    left_out,
                    "log limit reached"
                );
            }
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.report(&lock(&self.current).tallies);
    }
}

impl From<u32> for LogLimit {
    fn from(per_second: u32) -> Self {
        let (start, unreported_since) = (Instant::now(), NEVER.into());
        Self(Arc::new(Shared { per_second, start, unreported_since, current: Mutex::default() }))
    }
}

impl PartialEq for LogLimit {
    fn eq(&self, other: &Self) -> bool {
        self.0.per_second == other.0.per_second
    }
}
