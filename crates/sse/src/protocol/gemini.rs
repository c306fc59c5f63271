//! Gemini's `streamGenerateContent`, with `alt=sse`.

use serde_json::Value;

use super::{
    Follower,
    choices::Choices,
    has_text, is_done, is_text, items, json,
    search::{DONE, Needle, mentions_error, needle},
};
use crate::{
    StreamError, StreamEvent,
    ending::{Ending, object},
    event::Block,
    framing::Framing,
};

static FINISH_REASON: Needle = needle!("\"finishReason\"");
static BLOCK_REASON: Needle = needle!("\"blockReason\"");

/// Google's names for statuses. The first of each status is the usual one.
const STATUSES: &[(u64, &str)] = &[
    (400, "INVALID_ARGUMENT"),
    (400, "FAILED_PRECONDITION"),
    (400, "OUT_OF_RANGE"),
    (401, "UNAUTHENTICATED"),
    (403, "PERMISSION_DENIED"),
    (404, "NOT_FOUND"),
    (409, "ABORTED"),
    (409, "ALREADY_EXISTS"),
    (429, "RESOURCE_EXHAUSTED"),
    (499, "CANCELLED"),
    (500, "INTERNAL"),
    (500, "UNKNOWN"),
    (500, "DATA_LOSS"),
    (501, "UNIMPLEMENTED"),
    (502, "UNAVAILABLE"),
    (503, "UNAVAILABLE"),
    (504, "DEADLINE_EXCEEDED"),
    (529, "UNAVAILABLE"),
];

#[derive(Default)]
pub(super) struct Gemini {
    blocked: bool,
    candidates: Choices,
    /// The `status` in the upstream's own error.
    status_name: Value,
}

/// The SDKs need `error` to come first, and a status as its `code`.
fn error_event(error: &StreamError, upstreams_name: &Value) -> StreamEvent<'static> {
    let own: Value = serde_json::from_str(error.json()).unwrap_or_default();
    let status = own["status"].as_u64().filter(|code| (400..600).contains(code)).unwrap_or(502);
    let names = || STATUSES.iter().filter(|row| row.0 == status).map(|row| row.1);
    let name = names().find(|name| upstreams_name == name).or_else(|| names().next());
    StreamEvent::new(object(|event| {
        let mut inner = event.object("error");
        inner.value("code", &status.into());
        inner.text("message", error.message());
        inner.text("status", name.unwrap_or("UNKNOWN"));
        inner.value("details", &Value::Array(vec![own.clone()]));
        inner.close();
    }))
}

impl Follower for Gemini {
    fn skip(&mut self, events: &[u8]) -> bool {
        !(self.candidates.may_change(&FINISH_REASON, events)
            || BLOCK_REASON.find(events).is_some()
            || mentions_error(events)
            || DONE.find(events).is_some())
    }

    /// Python's SDK takes any line but one that starts with `data: ` for JSON.
    fn is_raised(&self, event: &StreamEvent<'_>, block: &Block<'_>) -> bool {
        let (bytes, error) = (block.bytes.trim_ascii(), &json(event)["error"]);
        bytes.starts_with(br#"data: {"error""#)
            && !bytes.contains(&b'\n')
            && error["code"].as_u64().is_some_and(|code| (400..600).contains(&code))
            && is_text(&error["message"])
    }

    fn stops_clients(&self, event: &StreamEvent<'_>, _: bool) -> bool {
        is_done(event)
    }

    fn is_content(&self, event: &StreamEvent<'_>) -> bool {
        items(&json(event)["candidates"]).any(|candidate| has_text(&candidate["content"]))
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        let data = json(event);
        let is_given = |it: &Value| {
            it.as_str().is_some_and(|it| !it.is_empty() && !it.ends_with("_UNSPECIFIED"))
        };
        self.blocked |= is_given(&data["promptFeedback"]["blockReason"]);
        self.candidates.observe(&data["candidates"], |it| is_given(&it["finishReason"]));
    }

    fn skim(&mut self, event: &StreamEvent<'_>) {
        self.candidates.skim(&FINISH_REASON, event.data().as_bytes());
    }

    fn observe_replaced(&mut self, document: &[u8]) {
        let document: Value = serde_json::from_slice(document).unwrap_or_default();
        self.status_name = document.get(0).unwrap_or(&document)["error"]["status"].clone();
    }

    fn is_complete(&self) -> bool {
        self.blocked || self.candidates.are_finished()
    }

    fn ending(&self) -> Option<Ending> {
        let name = self.status_name.clone();
        Some(Ending::new(Framing::Events, move |error| vec![error_event(error, &name)]))
    }
}
