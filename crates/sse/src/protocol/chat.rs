//! OpenAI's Chat Completions API.

use serde::Deserialize;
use serde_json::Value;

use super::{
    Follower,
    search::{Needle, around, mentions_error, needle, number, value},
};
use crate::StreamEvent;

static DONE: Needle = needle!("[DONE]");
static FINISH_REASON: Needle = needle!("\"finish_reason\"");
static INDEX: Needle = needle!("\"index\"");

/// Choices are bits. The API allows 128 of them.
#[derive(Default)]
pub(super) struct Chat {
    done: bool,
    started: u128,
    finished: u128,
}

#[derive(Deserialize)]
struct Chunk {
    choices: Vec<Choice>,
}

#[derive(Deserialize)]
struct Choice {
    index: Option<u64>,
    finish_reason: Option<Value>,
}

fn bit(index: u64) -> u128 {
    if index < u128::BITS.into() { 1 << index } else { 0 }
}

fn may_finish(bytes: &[u8]) -> bool {
    around(&FINISH_REASON, bytes).any(|(_, after)| {
        !value(after).is_some_and(|value| value.starts_with(b"null") || value.starts_with(b"\"\""))
    })
}

impl Chat {
    fn may_start_choice(&self, bytes: &[u8]) -> bool {
        around(&INDEX, bytes).any(|(before, after)| {
            number(after).is_none_or(|index| bit(index) & !self.started != 0)
                && !before.ends_with(br#""tool_calls":[{"#)
        })
    }

    fn note(&mut self, index: u64, finished: bool) {
        self.started |= bit(index);
        self.finished |= if finished { bit(index) } else { 0 };
    }
}

impl Follower for Chat {
    fn skip(&mut self, events: &[u8]) -> bool {
        !(may_finish(events)
            || self.may_start_choice(events)
            || mentions_error(events)
            || DONE.find(events).is_some())
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        self.done |= event.data().trim() == "[DONE]";
        let Ok(Chunk { choices }) = serde_json::from_str(event.data()) else { return };
        for (position, choice) in (0..).zip(choices) {
            let finished = choice.finish_reason.is_some_and(|reason| reason != "");
            self.note(choice.index.unwrap_or(position), finished);
        }
    }

    fn skim(&mut self, event: &StreamEvent<'_>) {
        let data = event.data().as_bytes();
        self.done |= event.data().trim() == "[DONE]";
        let index = around(&INDEX, data).find_map(|(_, after)| number(after));
        if index.is_some() || may_finish(data) {
            self.note(index.unwrap_or(0), may_finish(data));
        }
    }

    fn is_complete(&self) -> bool {
        self.done || (self.started != 0 && self.finished == self.started)
    }
}
