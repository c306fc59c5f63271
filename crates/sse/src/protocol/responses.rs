//! OpenAI's Responses API.

use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use tower_faultline_core::Fault;

use super::{
    Follower, lift,
    search::{Needle, around, mentions_error, needle, number, value},
};
use crate::{
    StreamError, StreamEvent,
    ending::{Ending, object},
    reader::EventReader,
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
    matches!(name, "response.completed" | "response.incomplete")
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
        let failed = self.created.as_ref().map(|created| self.failed(created, error));
        [StreamEvent::new(data).with_name("error")].into_iter().chain(failed).collect()
    }

    fn failed(&self, created: &Created, error: &StreamError) -> StreamEvent<'static> {
        let data = object(|event| {
            event.text("type", FAILED);
            event.value("sequence_number", &self.next.saturating_add(1).into());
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
        StreamEvent::new(data).with_name(FAILED)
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
        let routine = !around(&RESPONSE, events).any(milestone) && !mentions_error(events);
        if routine {
            self.passed_last_in(events);
        }
        routine
    }

    fn error(&self, event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        let data: Data<'_> = serde_json::from_str(event.data()).unwrap_or_default();
        let known = |name: &str| name == "error" || name == FAILED;
        match data.r#type.as_deref() {
            name if known(event.name()) || name.is_some_and(known) => lift(event, true, reader),
            // A tool call that fails has an `error` of its own, and the response goes on.
            Some(name) if name.starts_with("response.") => None,
            _ => lift(event, false, reader),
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
        Some(Ending::new(move |error| progress.events(error)))
    }
}
