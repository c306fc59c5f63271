//! How long to wait before the next attempt.

use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

use super::RetryPolicy;
use crate::log::Skipped;

/// The waits of one request.
#[derive(Default)]
pub(super) struct Waits {
    retries: u32,
    /// When an endpoint that was passed over asked for a wait, and for how long. It is the one
    /// that ends last.
    owed: Option<(Instant, Duration)>,
}

impl Waits {
    /// The wait that the upstream has `asked` for, or else the backoff. One endpoint's wait does
    /// not hold for a spare one, though it does if the request comes back.
    pub(super) fn next(
        &mut self,
        policy: &RetryPolicy,
        asked: Option<Duration>,
        has_spare: bool,
    ) -> Result<Sleep, Skipped> {
        let owed = self.owed.map(|(since, wait)| wait.saturating_sub(since.elapsed()));
        let asked = asked.max(owed.filter(|owed| !owed.is_zero()));
        self.owed = asked.map(|asked| (Instant::now(), asked));
        match asked.filter(|_| !has_spare) {
            Some(asked) if asked > policy.max_retry_after => Err(Skipped::WaitTooLong),
            Some(asked) => Ok(sleep(asked)),
            None => {
                let full = policy
                    .backoff
                    .saturating_mul(2_u32.saturating_pow(self.retries))
                    .min(policy.max_backoff);
                self.retries += 1;
                Ok(sleep(full.saturating_sub((full / 2).mul_f64(fastrand::f64()))))
            }
        }
    }
}
