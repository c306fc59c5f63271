//! Ollama's own API, which streams JSON lines.

use super::{
    Follower, has_text, is_text, json,
    search::{Needle, around, mentions_error, needle, value},
};
use crate::{
    StreamEvent,
    ending::{Ending, object},
    event::Block,
    framing::Framing,
};

static DONE: Needle = needle!("\"done\"");
static SUCCESS: Needle = needle!("\"success\"");

#[derive(Default)]
pub(super) struct Ollama {
    done: bool,
}

fn may_be_done(bytes: &[u8]) -> bool {
    around(&DONE, bytes).any(|(_, after)| value(after).is_some_and(|it| it.starts_with(b"true")))
}

impl Follower for Ollama {
    fn skip(&mut self, lines: &[u8]) -> bool {
        !(may_be_done(lines) || SUCCESS.find(lines).is_some() || mentions_error(lines))
    }

    fn is_raised(&self, error: &StreamEvent<'_>, _: &Block<'_>) -> bool {
        is_text(&json(error)["error"])
    }

    fn is_content(&self, line: &StreamEvent<'_>) -> bool {
        let data = json(line);
        ["message", "response", "thinking", "status"].iter().any(|name| has_text(&data[name]))
            || data["completed"].is_number()
    }

    /// A generation ends with `done`, and a pull, push or create with a status.
    fn observe(&mut self, line: &StreamEvent<'_>) {
        let data = json(line);
        self.done |= data["done"] == true || data["status"] == "success";
    }

    fn skim(&mut self, line: &StreamEvent<'_>) {
        self.done |= may_be_done(line.data().as_bytes());
    }

    fn is_complete(&self) -> bool {
        self.done
    }

    fn ending(&self) -> Option<Ending> {
        Some(Ending::new(Framing::Lines, |error| {
            vec![StreamEvent::new(object(|line| {
                line.text("error", error.message());
                line.text("code", error.code());
                line.member("details").extend_from_slice(error.json().as_bytes());
            }))]
        }))
    }
}
