//! The alternative answers of one stream, which is complete when each has finished.

use serde_json::Value;

use super::{
    items,
    search::{Needle, around, needle, number, value},
};

static INDEX: Needle = needle!("\"index\"");

/// Choices are bits. OpenAI's API allows 128 of them.
#[derive(Default)]
pub(super) struct Choices {
    started: u128,
    finished: u128,
}

fn bit(index: u64) -> u128 {
    if index < u128::BITS.into() { 1 << index } else { 0 }
}

/// `reason` is the quoted name of the member that finishes a choice.
#[inline]
fn may_finish(reason: &'static Needle, bytes: &[u8]) -> bool {
    around(reason, bytes).any(|(_, after)| {
        !value(after).is_some_and(|value| value.starts_with(b"null") || value.starts_with(b"\"\""))
    })
}

impl Choices {
    /// Whether a choice may start or finish in `bytes`.
    #[inline]
    pub(super) fn may_change(&self, reason: &'static Needle, bytes: &[u8]) -> bool {
        may_finish(reason, bytes)
            || around(&INDEX, bytes).any(|(before, after)| {
                number(after).is_none_or(|index| bit(index) & !self.started != 0)
                    && !before.ends_with(br#""tool_calls":[{"#)
            })
    }

    pub(super) fn observe(&mut self, list: &Value, is_finished: impl Fn(&Value) -> bool) {
        for (position, choice) in (0..).zip(items(list)) {
            self.note(choice["index"].as_u64().unwrap_or(position), is_finished(choice));
        }
    }

    /// Takes note of an event whose middle is missing.
    pub(super) fn skim(&mut self, reason: &'static Needle, data: &[u8]) {
        let index = around(&INDEX, data).find_map(|(_, after)| number(after));
        let finished = may_finish(reason, data);
        if index.is_some() || finished {
            self.note(index.unwrap_or(0), finished);
        }
    }

    pub(super) fn are_finished(&self) -> bool {
        self.started != 0 && self.finished == self.started
    }

    fn note(&mut self, index: u64, finished: bool) {
        self.started |= bit(index);
        self.finished |= if finished { bit(index) } else { 0 };
    }
}
