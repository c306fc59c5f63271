//! The Model Context Protocol's streamable HTTP transport.

use serde::{Deserialize, Deserializer, de::IgnoredAny};
use serde_json::Value;
use tower_faultline_core::Fault;
use tower_faultline_problem::request_ids::IdWatch;

use super::{
    Follower, recognise,
    search::{Needle, around, needle, value},
};
use crate::{StreamEvent, asked::Asked, ending::Ending, framing::Framing, reader::EventReader};

static ID: Needle = needle!("\"id\"");
static RESULT: Needle = needle!("\"result\"");
static ERROR: Needle = needle!("\"error\"");

pub(super) struct Mcp {
    /// Asked each time, since the response may begin before the request has been read.
    request: Option<IdWatch>,
    answered: Vec<String>,
    complete: bool,
    revision_resumes: bool,
    has_event_id: bool,
}

#[derive(Deserialize)]
struct Message {
    id: Option<Value>,
    #[serde(default, deserialize_with = "present")]
    result: bool,
    error: Option<IgnoredAny>,
}

/// A result may be null.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    IgnoredAny::deserialize(deserializer).map(|_| true)
}

/// The ids that `data` answers. The server's own requests have ids too, which may be the same.
fn answers(data: &str) -> Vec<Value> {
    let messages = match data.trim_start().starts_with('[') {
        true => serde_json::from_str(data),
        false => serde_json::from_str(data).map(|message: Message| vec![message]),
    };
    let messages = messages.unwrap_or_default().into_iter();
    messages.filter(|m| m.result || m.error.is_some()).filter_map(|message| message.id).collect()
}

/// A server writes the id anew, so `"\u0061"` comes back as `"a"`, and `1.0` as `1`.
fn same_id(asked: &Value, answered: &Value) -> bool {
    asked == answered
        || ((asked.is_f64() || answered.is_f64()) && asked.as_f64() == answered.as_f64())
}

impl Mcp {
    pub(super) fn new(asked: &Asked) -> Self {
        Self {
            request: asked.ids(),
            answered: Vec::new(),
            complete: false,
            revision_resumes: asked.may_resume(),
            has_event_id: false,
        }
    }

    fn unanswered(&self) -> Vec<String> {
        let mut ids = self.request.as_ref().map(|watch| watch.ids().ids).unwrap_or_default();
        ids.retain(|id| !self.answered.contains(id));
        ids
    }

    fn settle(&mut self, answers: &[Value]) {
        if answers.is_empty() {
            return;
        }
        let (settled, open): (Vec<_>, Vec<_>) = self.unanswered().into_iter().partition(|id| {
            serde_json::from_str(id).is_ok_and(|id| answers.iter().any(|to| same_id(&id, to)))
        });
        self.answered.extend(settled);
        self.complete = open.is_empty() && !self.answered.is_empty();
    }
}

impl Follower for Mcp {
    fn error(&self, event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        let is_answer = event.name() != "error" && !answers(event.data()).is_empty();
        if is_answer { None } else { recognise::in_event(event, reader) }
    }

    /// A client waits for its id, whatever other errors it is sent.
    fn ends_at_error(&self) -> bool {
        self.unanswered().is_empty()
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        if event.name() == "message" {
            self.settle(&answers(event.data()));
        }
    }

    fn skim(&mut self, event: &StreamEvent<'_>) {
        let data = event.data().as_bytes();
        let values = |key| around(key, data).filter_map(|(_, after)| value(after));
        if values(&RESULT).chain(values(&ERROR)).next().is_some() {
            let first = |json| serde_json::Deserializer::from_slice(json).into_iter().next()?.ok();
            self.settle(&values(&ID).filter_map(first).collect::<Vec<_>>());
        }
    }

    fn observe_id(&mut self, id: &[u8]) {
        self.has_event_id = !id.is_empty();
    }

    fn is_complete(&self) -> bool {
        self.complete
    }

    fn may_pause(&self) -> bool {
        self.is_resumable() || self.unanswered().is_empty()
    }

    fn is_resumable(&self) -> bool {
        self.has_event_id && self.revision_resumes
    }

    fn ending(&self) -> Option<Ending> {
        let ids = Some(self.unanswered()).filter(|ids| !ids.is_empty())?;
        Some(Ending::new(Framing::Events, move |error| {
            let answer = |id| {
                let data = format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{}}}"#, error.0.rpc_json);
                StreamEvent::new(data).with_name("message")
            };
            ids.iter().map(answer).collect()
        }))
    }
}
