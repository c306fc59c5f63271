//! How many retries an upstream can be asked to bear.
//!
//! tower's `TpsBudget` forgets all that was spent after each tenth of its window, and so grants
//! ten times its floor. It also rounds the share, and takes a lock for each request.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::time::Instant;

const PERIOD_SECONDS: u64 = 20;
/// The price of a retry, where a request earns its share in percent.
const RETRY: u64 = 100;

/// What a request earns lasts for its own period and the next.
#[derive(Debug)]
pub(super) struct ShareBudget {
    percent: u64,
    floor: u64,
    start: Instant,
    period: AtomicU64,
    earned_in_period: AtomicU64,
    balance: AtomicU64,
    floor_left: AtomicU64,
}

impl ShareBudget {
    pub(super) fn new(percent: u32, min_per_second: u32) -> Self {
        let floor = u64::from(min_per_second) * PERIOD_SECONDS;
        Self {
            percent: percent.into(),
            floor,
            start: Instant::now(),
            period: 0.into(),
            earned_in_period: 0.into(),
            balance: 0.into(),
            floor_left: floor.into(),
        }
    }

    fn expire(&self) {
        let now = self.start.elapsed().as_secs() / PERIOD_SECONDS;
        if self.period.load(Relaxed) >= now {
            return;
        }
        let before = self.period.fetch_max(now, Relaxed);
        if before < now {
            let earned = self.earned_in_period.swap(0, Relaxed);
            self.balance.fetch_min(if before + 1 == now { earned } else { 0 }, Relaxed);
            self.floor_left.store(self.floor, Relaxed);
        }
    }

    pub(super) fn deposit(&self) {
        self.expire();
        self.earned_in_period.fetch_add(self.percent, Relaxed);
        self.balance.fetch_add(self.percent, Relaxed);
    }

    pub(super) fn withdraw(&self) -> bool {
        self.expire();
        let take = |from: &AtomicU64, price| {
            from.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(price)).is_ok()
        };
        take(&self.balance, RETRY) || take(&self.floor_left, 1)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_grants_the_exact_share_of_recent_requests_and_the_floor() {
        for (idle_seconds, expected) in [(0, 80), (39, 80), (40, 20), (3600, 20)] {
            let budget = ShareBudget::new(60, 1);
            (0..100).for_each(|_| budget.deposit());
            tokio::time::advance(Duration::from_secs(idle_seconds)).await;
            assert_eq!((0..).take_while(|_| budget.withdraw()).count(), expected);
        }
    }
}
