//! Anthropic's Messages API.

use super::{
    Follower, has_text, json,
    search::{Needle, mentions_error, needle},
};
use crate::{StreamEvent, event::Block};

/// It begins `message_stop`, and `message_delta`, which has the reason for stopping.
static MILESTONE: Needle = needle!("message_");

#[derive(Default)]
pub(super) struct Anthropic {
    stopped: bool,
}

impl Follower for Anthropic {
    fn skip(&mut self, events: &[u8]) -> bool {
        MILESTONE.find(events).is_none() && !mentions_error(events)
    }

    fn is_raised(&self, error: &StreamEvent<'_>, _: &Block<'_>) -> bool {
        error.name() == "error"
    }

    fn is_content(&self, event: &StreamEvent<'_>) -> bool {
        let data = json(event);
        match data["type"].as_str().unwrap_or(event.name()) {
            "content_block_start" => has_text(&data["content_block"]),
            "content_block_delta" => has_text(&data["delta"]),
            _ => false,
        }
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        self.stopped |= event.name() == "message_stop" || json(event)["type"] == "message_stop";
    }

    fn is_complete(&self) -> bool {
        self.stopped
    }
}
