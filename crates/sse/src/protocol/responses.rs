//! OpenAI's Responses API.

use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use tower_faultline_core::Fault;

use super::{
    Follower, has_text, is_done, is_text, json,
    search::{DONE, Needle, around, mentions_error, needle, number, value},
};
use crate::{
    StreamError, StreamEvent,
    ending::{Ending, object},
    event::Block,
    framing::Framing,
};

static RESPONSE: Needle = needle!("response.");
static SEQUENCE_NUMBER: Needle = needle!("\"sequence_number\"");
static TYPE: Needle = needle!("\"type\"");

const FAILED: &str = "response.failed";

#[derive(Clone, Default)]
pub(super) struct Responses {
    complete: bool,
    next: u64,
    created: Option<Created>,
}

#[derive(Default, Deserialize)]
struct Data<'a> {
    r#type: Option<String>,
    sequence_number: Option<Value>,
    #[serde(borrow)]
    response: Option<&'a RawValue>,
}

/// What `response.failed` repeats of `response.created`.
#[derive(Clone, Deserialize)]
struct Created {
    id: String,
    created_at: Option<Value>,
    model: Option<Value>,
}

fn is_terminal(name: &str) -> bool {
    matches!(name, "response.completed" | "response.incomplete" | FAILED)
}

impl Responses {
    fn passed(&mut self, sequence_number: Option<u64>) {
        self.next = sequence_number.map_or(self.next, |last| last.saturating_add(1));
    }

    fn passed_last_in(&mut self, bytes: &[u8]) {
        self.passed(around(&SEQUENCE_NUMBER, bytes).filter_map(|(_, after)| number(after)).last());
    }

    fn events(&self, error: &StreamError) -> Vec<StreamEvent<'static>> {
        let data = object(|event| {
            event.text("type", "error");
            event.text("code", error.code());
            event.text("message", error.message());
            event.value("param", &error.param().into());
            event.value("sequence_number", &self.next.into());
            event.member("error").extend_from_slice(error.json().as_bytes());
        });
        let failed = self.failed(self.next.saturating_add(1), error);
        [StreamEvent::new(data).with_name("error")].into_iter().chain(failed).collect()
    }

    fn failed(&self, number: u64, error: &StreamError) -> Option<StreamEvent<'static>> {
        let created = self.created.as_ref()?;
        let data = object(|event| {
            event.text("type", FAILED);
            event.value("sequence_number", &number.into());
            let mut response = event.object("response");
            response.text("id", &created.id);
            response.text("object", "response");
            for (name, known) in [("created_at", &created.created_at), ("model", &created.model)] {
                if let Some(known) = known {
                    response.value(name, known);
                }
            }
            response.text("status", "failed");
            response.value("output", &Value::Array(Vec::new()));
            let mut cause = response.object("error");
            cause.text("code", error.code());
            cause.text("message", error.message());
            cause.close();
            response.close();
        });
        Some(StreamEvent::new(data).with_name(FAILED))
    }
}

impl Follower for Responses {
    fn skip(&mut self, events: &[u8]) -> bool {
        let milestone = |(_, after): (&[u8], &[u8])| {
            after.starts_with(b"created")
                || after.starts_with(b"completed")
                || after.starts_with(b"incomplete")
                || after.starts_with(b"failed")
        };
        let routine = !around(&RESPONSE, events).any(milestone)
            && !mentions_error(events)
            && DONE.find(events).is_none();
        if routine {
            self.passed_last_in(events);
        }
        routine
    }

    fn is_raised(&self, error: &StreamEvent<'_>, _: &Block<'_>) -> bool {
        match json(error) {
            // It repeats the whole response, so it may be oversized, and abridged.
            Value::Null => error.name() == FAILED,
            data if data["type"] == "error" => is_text(&data["error"]["message"]),
            data => data["type"] == FAILED,
        }
    }

    fn stops_clients(&self, event: &StreamEvent<'_>, has_failed: bool) -> bool {
        let is_success = |name: &str| is_terminal(name) && name != FAILED;
        is_done(event)
            || (has_failed && is_success(json(event)["type"].as_str().unwrap_or(event.name())))
    }

    fn is_content(&self, event: &StreamEvent<'_>) -> bool {
        let data = json(event);
        let name = data["type"].as_str().unwrap_or(event.name());
        let item = &data["item"];
        match name.strip_prefix("response.") {
            None | Some("created" | "queued" | "in_progress" | "metadata") => false,
            Some("output_item.added")
                if item["type"] == "message" || item["type"] == "reasoning" =>
            {
                has_text(&item["content"]) || has_text(&item["summary"])
            }
            Some(step) if step.ends_with("_part.added") => has_text(&data["part"]),
            Some(step) if step.ends_with(".delta") => has_text(&data["delta"]),
            Some(_) => true,
        }
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        let data: Data<'_> = serde_json::from_str(event.data()).unwrap_or_default();
        self.passed(data.sequence_number.as_ref().and_then(Value::as_u64));
        let name = data.r#type.as_deref().unwrap_or(event.name());
        self.complete |= is_terminal(name);
        if name == "response.created" {
            self.created = data.response.and_then(|raw| serde_json::from_str(raw.get()).ok());
        }
    }

    fn skim(&mut self, event: &StreamEvent<'_>) {
        let data = event.data().as_bytes();
        self.passed_last_in(data);
        let mut types = around(&TYPE, data).filter_map(|(_, after)| {
            std::str::from_utf8(value(after)?.split(|&byte| byte == b'"').nth(1)?).ok()
        });
        self.complete |= is_terminal(event.name()) || types.any(is_terminal);
    }

    fn is_complete(&self) -> bool {
        self.complete
    }

    fn ending(&self) -> Option<Ending> {
        let progress = self.clone();
        Some(Ending::new(Framing::Events, move |error| progress.events(error)))
    }

    /// Some clients pass over `error`, and take the cause from `response.failed`.
    fn owed_after(&self, error: &Fault) -> Option<StreamEvent<'static>> {
        self.failed(self.next, &StreamError::plain(error)).filter(|_| !self.complete)
    }
}
