//! Transitions wait here, so that they are announced in order and outside the lock.

use std::collections::VecDeque;

use super::{
    super::state::{BreakerCause, BreakerState},
    rules::Nanos,
};

/// Past this many behind a stalled listener, the newest are merged into one.
const MAX_WAITING: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) from: BreakerState,
    pub(crate) to: BreakerState,
    pub(crate) cause: BreakerCause,
    pub(crate) wait: Option<Nanos>,
}

#[derive(Default)]
pub(super) struct PendingChanges {
    waiting: VecDeque<Change>,
    claimed: bool,
}

impl PendingChanges {
    pub(super) fn push(&mut self, mut change: Change) {
        if self.waiting.len() >= MAX_WAITING {
            change.from = self.waiting.pop_back().map_or(change.from, |last| last.from);
        }
        if change.from != change.to {
            self.waiting.push_back(change);
        }
    }

    /// Whether any are waiting, and it falls to the caller to announce them.
    pub(super) fn claim(&mut self) -> bool {
        let claims = !self.claimed && !self.waiting.is_empty();
        self.claimed |= claims;
        claims
    }

    /// The next change. With none left, the claim ends.
    pub(super) fn next_or_yield(&mut self) -> Option<Change> {
        self.claimed = !self.waiting.is_empty();
        self.waiting.pop_front()
    }

    pub(super) fn give_up_claim(&mut self) {
        self.claimed = false;
    }
}
