//! Any stream of JSON lines.

use tower_faultline_core::Fault;

use super::{Follower, json, recognise, search::mentions_error};
use crate::{StreamEvent, reader::EventReader};

/// What may stand beside `error` in a line that is about the stream itself.
const COMPANIONS: &[&str] = &["type", "object", "code", "status", "request_id"];

pub(super) struct Ndjson;

/// A log entry or a batch's result may have an `error` too, and is one record among others.
pub(super) fn error(line: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
    let fault = recognise::in_event(line, reader)?;
    let data = json(line);
    let mut names = data.as_object()?.keys();
    (data.get("error").is_some() && names.all(|it| it == "error" || COMPANIONS.contains(&&**it)))
        .then_some(fault)
}

impl Follower for Ndjson {
    fn skip(&mut self, lines: &[u8]) -> bool {
        !mentions_error(lines)
    }

    fn error(&self, line: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        error(line, reader)
    }

    fn observe(&mut self, _: &StreamEvent<'_>) {}

    fn is_complete(&self) -> bool {
        false
    }

    fn may_pause(&self) -> bool {
        true
    }
}
