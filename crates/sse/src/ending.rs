//! Writing the error event.

use std::sync::{Arc, OnceLock};

use tower_faultline_core::{Code, Fault, kind::row, marks::ErrorObject};
use tower_faultline_problem::json;

use crate::{StreamEvent, framing::Framing};

const JSON_RPC_INTERNAL_ERROR: i64 = -32603;

/// What the client may see of a stream's fault, at the configured detail level.
#[derive(Clone, Debug)]
pub struct StreamError(pub(crate) ErrorObject);

impl StreamError {
    /// The message.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The fault's code, or else its kind.
    pub fn code(&self) -> &str {
        &self.0.code
    }

    /// The name of the request parameter that was wrong.
    pub fn param(&self) -> Option<&str> {
        self.0.param.as_deref()
    }

    /// The configured format's error object, which has a `message`, a `type` and a `status`.
    pub fn json(&self) -> &str {
        &self.0.json
    }

    /// The `openai` object at standard detail, for a stream with no rendering layer around it.
    pub(crate) fn plain(fault: &Fault) -> Self {
        let message = fault.message().unwrap_or(fault.title());
        let code = fault.code().map(Code::to_string);
        let status = fault.status().as_u16().into();
        let json = object(|error| {
            error.text("message", message);
            error.text("type", row(fault.kind(), fault.status()).openai);
            error.maybe_text("code", code.as_deref());
            error.maybe_text("param", fault.param());
            error.number("status", status);
            error.extensions(fault.extensions(), &["message", "type", "code", "param", "status"]);
        });
        let rpc = fault.notes().rpc.as_deref();
        let rpc_json = object(|error| {
            error.number("code", rpc.map_or(JSON_RPC_INTERNAL_ERROR, |rpc| rpc.code));
            error.text("message", message);
            if let Some(data) = rpc.and_then(|rpc| rpc.data.as_ref()) {
                return error.value("data", data);
            }
            let mut data = error.object("data");
            data.text("kind", fault.kind().as_str());
            data.number("status", status);
            data.close();
        });
        Self(ErrorObject {
            json,
            rpc_json,
            message: message.to_owned(),
            code: code.unwrap_or_else(|| fault.kind().to_string()),
            param: fault.param().map(str::to_owned),
        })
    }

    /// The event for a protocol that asks for nothing more.
    pub(crate) fn event(&self) -> StreamEvent<'static> {
        StreamEvent::new(format!(r#"{{"type":"error","error":{}}}"#, self.json()))
            .with_name("error")
    }
}

/// The text of the JSON object that `members` writes.
pub(crate) fn object(members: impl FnOnce(&mut json::Object<'_>)) -> String {
    let mut out = Vec::new();
    let mut object = json::Object::open(&mut out);
    members(&mut object);
    object.close();
    String::from_utf8_lossy(&out).into_owned()
}

type Events = dyn Fn(&StreamError) -> Vec<StreamEvent<'static>> + Send + Sync;

/// A protocol's own way to end a failed stream. It travels outward in the fault's notes.
pub(crate) struct Ending {
    framing: Framing,
    events: Box<Events>,
}

impl Ending {
    pub(crate) fn new(
        framing: Framing,
        events: impl Fn(&StreamError) -> Vec<StreamEvent<'static>> + Send + Sync + 'static,
    ) -> Self {
        Self { framing, events: Box::new(events) }
    }

    pub(crate) fn of(fault: &Fault) -> Option<&Self> {
        fault.notes().ending.as_deref()?.downcast_ref()
    }

    pub(crate) fn write(ending: Option<&Self>, framing: Framing, error: &StreamError) -> Vec<u8> {
        // If the framing differs, a handler has translated the stream for another kind of client.
        let ending = ending.filter(|ending| ending.framing == framing);
        let mut out = Vec::new();
        for event in ending.map_or_else(|| vec![error.event()], |ending| (ending.events)(error)) {
            framing.write(&event, &mut out);
        }
        out
    }
}

/// A response extension in which the layer that follows the protocol leaves its ending when it is
/// dropped. It serves a fault that arises further out, and so never passes through that layer.
#[derive(Clone, Default)]
pub(crate) struct LastEnding(pub(crate) Arc<OnceLock<Ending>>);
