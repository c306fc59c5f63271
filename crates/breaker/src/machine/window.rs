//! The recent calls, in memory that is allocated once.

use super::rules::{Extent, Nanos};

/// A time window forgets in steps of this part of its length.
const BUCKETS: usize = 20;

/// How one call went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) failed: bool,
    pub(crate) slow: bool,
}

impl Mark {
    pub(crate) const GOOD: Self = Self { failed: false, slow: false };
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) calls: u64,
    pub(super) failures: u64,
    pub(super) slow: u64,
}

impl Tally {
    fn of(mark: Mark, calls: u64) -> Self {
        let (failures, slow) = (calls * u64::from(mark.failed), calls * u64::from(mark.slow));
        Self { calls, failures, slow }
    }

    pub(super) fn add(&mut self, mark: Mark, calls: u64) {
        let more = Self::of(mark, calls);
        self.calls += more.calls;
        self.failures += more.failures;
        self.slow += more.slow;
    }

    fn remove(&mut self, part: Self) {
        self.calls -= part.calls;
        self.failures -= part.failures;
        self.slow -= part.slow;
    }
}

pub(super) struct Window {
    total: Tally,
    ring: Ring,
}

enum Ring {
    Calls { marks: Box<[Mark]>, next: usize },
    Time { buckets: Box<[Tally; BUCKETS]>, length: Nanos, newest: u128 },
}

impl Window {
    pub(super) fn new(extent: Extent) -> Self {
        let ring = match extent {
            Extent::Calls(size) => {
                Ring::Calls { marks: vec![Mark::GOOD; size as usize].into(), next: 0 }
            }
            Extent::Time(length) => Ring::Time { buckets: Box::default(), length, newest: 0 },
        };
        Self { total: Tally::default(), ring }
    }

    pub(super) fn total(&self) -> Tally {
        self.total
    }

    pub(super) fn add(&mut self, mark: Mark, calls: u64) {
        match &mut self.ring {
            Ring::Calls { marks, next } => {
                for _ in 0..calls {
                    if self.total.calls == marks.len() as u64 {
                        self.total.remove(Tally::of(marks[*next], 1));
                    }
                    self.total.add(mark, 1);
                    marks[*next] = mark;
                    *next = (*next + 1) % marks.len();
                }
            }
            Ring::Time { buckets, newest, .. } => {
                buckets[slot(*newest)].add(mark, calls);
                self.total.add(mark, calls);
            }
        }
    }

    /// Forgets the calls that are too old.
    pub(super) fn advance(&mut self, now: Nanos) {
        let Ring::Time { buckets, length, newest } = &mut self.ring else { return };
        let current = u128::from(now) * BUCKETS as u128 / u128::from(*length);
        for reused in (*newest + 1..=current).take(BUCKETS) {
            self.total.remove(std::mem::take(&mut buckets[slot(reused)]));
        }
        *newest = current.max(*newest);
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub(super) fn bucket_until(&self) -> Nanos {
        let Ring::Time { length, newest, .. } = self.ring else { return Nanos::MAX };
        let end = ((newest + 1) * u128::from(length)).div_ceil(BUCKETS as u128);
        end.try_into().unwrap_or(Nanos::MAX)
    }

    pub(super) fn clear(&mut self) {
        self.total = Tally::default();
        if let Ring::Time { buckets, .. } = &mut self.ring {
            buckets.fill(Tally::default());
        }
    }
}

fn slot(bucket: u128) -> usize {
    (bucket % BUCKETS as u128) as usize
}
