//! Anthropic's Messages API.

use serde::Deserialize;

use super::{
    Follower,
    search::{Needle, mentions_error, needle},
};
use crate::StreamEvent;

static STOP: Needle = needle!("message_stop");

#[derive(Default)]
pub(super) struct Anthropic {
    stopped: bool,
}

#[derive(Deserialize)]
struct Data {
    r#type: String,
}

impl Follower for Anthropic {
    fn skip(&mut self, events: &[u8]) -> bool {
        STOP.find(events).is_none() && !mentions_error(events)
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        self.stopped |= event.name() == "message_stop"
            || serde_json::from_str(event.data()).is_ok_and(|d: Data| d.r#type == "message_stop");
    }

    fn is_complete(&self) -> bool {
        self.stopped
    }
}
