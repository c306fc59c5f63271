//! OpenAI's Chat Completions API.

use super::{
    Follower,
    choices::Choices,
    has_text, is_text, items, json,
    search::{DONE, Needle, mentions_error, needle},
};
use crate::{StreamEvent, event::Block};

static FINISH_REASON: Needle = needle!("\"finish_reason\"");

#[derive(Default)]
pub(super) struct Chat {
    done: bool,
    choices: Choices,
}

impl Follower for Chat {
    fn skip(&mut self, events: &[u8]) -> bool {
        !(self.choices.may_change(&FINISH_REASON, events)
            || mentions_error(events)
            || DONE.find(events).is_some())
    }

    fn is_raised(&self, error: &StreamEvent<'_>, _: &Block<'_>) -> bool {
        is_text(&json(error)["error"]["message"])
    }

    /// Servers have many names for reasoning, so any text in a delta counts.
    fn is_content(&self, event: &StreamEvent<'_>) -> bool {
        items(&json(event)["choices"]).any(|it| has_text(&it["delta"]) || is_text(&it["text"]))
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        self.done |= event.data().trim() == "[DONE]";
        self.choices.observe(&json(event)["choices"], |choice| {
            !choice["finish_reason"].is_null() && choice["finish_reason"] != ""
        });
    }

    fn skim(&mut self, event: &StreamEvent<'_>) {
        self.done |= event.data().trim() == "[DONE]";
        self.choices.skim(&FINISH_REASON, event.data().as_bytes());
    }

    fn is_complete(&self) -> bool {
        self.done || self.choices.are_finished()
    }
}
