//! Recognises an upstream's own error. Any server may use any dialect in any protocol.

use serde_json::{Value, json};
use tower_faultline_core::Fault;

use super::{
    items,
    search::{Needle, mentions_error, needle},
};
use crate::{StreamEvent, reader::EventReader};

static REASON: Needle = needle!("_reason\"");
static FAILED: Needle = needle!("failed\"");

/// Reasons for stopping that mean that the server gave up, besides those that end in `_error`.
const FAILURES: &[&str] = &["abort", "aborted", "error", "insufficient_system_resource"];
const MAX_REASON_BYTES: usize = 64;

/// The error in an event that is named as one, or whose data is clearly an error document.
pub(super) fn in_event(event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
    let data = event.data().as_bytes();
    if event.name() == "error" {
        return Some(reader.known_error(data));
    }
    mentions_error(data).then(|| reader.error(data, false)).flatten()
}

/// The same in a model's output, where a chunk of the answer may also say that it has failed.
pub(super) fn in_generation(event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
    let bytes = event.data().as_bytes();
    if matches!(event.name(), "error" | "response.error" | "response.failed") {
        return Some(reader.known_error(bytes));
    }
    if !mentions_error(bytes) && REASON.find(bytes).is_none() && FAILED.find(bytes).is_none() {
        return None;
    }
    let data = super::json(event);
    let failed = match data["type"].as_str() {
        Some("error" | "response.error" | "response.failed") => true,
        Some("response.completed") => data["response"]["status"] == "failed",
        // A tool call that fails has an `error` of its own, and the response goes on.
        Some(step) if step.starts_with("response.") => return None,
        _ => has_error_member(&data, reader),
    };
    if failed {
        return Some(reader.known_error(bytes));
    }
    in_event(event, reader).or_else(|| {
        let reason = failed_reason(&data)?;
        let message = format!("upstream stopped generating: {reason}");
        let document = json!({ "error": { "message": message, "code": reason } });
        Some(reader.known_error(document.to_string().as_bytes()))
    })
}

/// Whether the top-level `error` would be an error if it stood alone. SDKs look no further.
fn has_error_member(data: &Value, reader: &EventReader) -> bool {
    data.get("error").is_some_and(|error| {
        reader.error(json!({ "error": error }).to_string().as_bytes(), false).is_some()
    })
}

fn failed_reason(data: &Value) -> Option<&str> {
    let choices = items(&data["choices"]).map(|choice| &choice["finish_reason"]);
    let reasons = choices.chain([&data["delta"]["stop_reason"], &data["done_reason"]]);
    reasons.filter_map(Value::as_str).find(|reason| {
        let name = reason.to_ascii_lowercase();
        FAILURES.contains(&&*name) || (name.ends_with("_error") && name.len() <= MAX_REASON_BYTES)
    })
}
