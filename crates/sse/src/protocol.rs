//! The protocols. Each is one file, and one row in each of the tables here.

mod anthropic;
mod chat;
mod choices;
mod custom;
mod gemini;
mod mcp;
mod ndjson;
mod ollama;
mod recognise;
mod responses;
mod search;

use serde_json::Value;
use tower_faultline_core::{Fault, named_values};

pub use self::custom::CustomProtocol;
use crate::{
    StreamEvent, asked::Asked, ending::Ending, event::Block, framing::Framing, reader::EventReader,
};

/// The API that a stream follows, which says which event is its last, and how its clients expect an
/// error.
///
/// With a protocol, a stream that ends before its last event fails with `stream_truncated`, and a
/// failure after that event is not passed on. Each variant gives its name in config.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    /// OpenAI's Chat Completions, `openai-chat`. A stream is complete after `[DONE]`, or a
    /// `finish_reason` for every choice.
    OpenAiChat,
    /// OpenAI's Responses, `openai-responses`. A stream is complete after `response.completed`,
    /// `.failed` or `.incomplete`.
    OpenAiResponses,
    /// Anthropic's Messages, `anthropic`. A stream is complete after `message_stop`.
    Anthropic,
    /// The Model Context Protocol, `mcp`. A stream is complete after the answer to each of the
    /// request's JSON-RPC ids.
    Mcp,
    /// A protocol of your own, which cannot be set in config.
    Custom(CustomProtocol),
    /// Google's Gemini, `gemini`. A stream is complete after a `finishReason` for every candidate,
    /// or a blocked prompt.
    Gemini,
    /// Ollama's JSON lines, `ollama`. A stream is complete after `"done": true` or
    /// `"status": "success"`.
    Ollama,
    /// Any JSON lines, `ndjson`. A stream is complete if it ends cleanly, and not inside a line. To
    /// check its last line too, use [`CustomProtocol::ndjson`].
    Ndjson,
}

named_values!(Protocol, "protocol", {
    "openai-chat" => Protocol::OpenAiChat,
    "openai-responses" => Protocol::OpenAiResponses,
    "anthropic" => Protocol::Anthropic,
    "mcp" => Protocol::Mcp,
    "gemini" => Protocol::Gemini,
    "ollama" => Protocol::Ollama,
    "ndjson" => Protocol::Ndjson,
});

impl Protocol {
    pub(crate) fn follower(&self, asked: &Asked) -> Box<dyn Follower> {
        match self {
            Self::OpenAiChat => Box::<chat::Chat>::default(),
            Self::OpenAiResponses => Box::<responses::Responses>::default(),
            Self::Anthropic => Box::<anthropic::Anthropic>::default(),
            Self::Mcp => Box::new(mcp::Mcp::new(asked)),
            Self::Custom(custom) => Box::new(custom.follower()),
            Self::Gemini => Box::<gemini::Gemini>::default(),
            Self::Ollama => Box::<ollama::Ollama>::default(),
            Self::Ndjson => Box::new(ndjson::Ndjson),
        }
    }

    pub(crate) fn framing(&self) -> Framing {
        match self {
            Self::Ollama | Self::Ndjson => Framing::Lines,
            Self::Custom(custom) => custom.framing,
            _ => Framing::Events,
        }
    }
}

/// One stream's progress through its protocol.
pub(crate) trait Follower: Send + Sync {
    /// Passes over whole events, if a byte search shows that none of them needs parsing.
    fn skip(&mut self, _events: &[u8]) -> bool {
        false
    }

    /// The upstream's own error, if `event` is one.
    fn error(&self, event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        recognise::in_generation(event, reader)
    }

    /// Whether clients report that error with its message. If not, ours replaces it.
    fn is_raised(&self, _error: &StreamEvent<'_>, _block: &Block<'_>) -> bool {
        true
    }

    /// Whether clients take such an error as the end of the stream.
    fn ends_at_error(&self) -> bool {
        true
    }

    /// Whether clients would read no error of ours after `event`. If the stream `has_failed`
    /// already, that goes for a terminal event too.
    fn stops_clients(&self, _event: &StreamEvent<'_>, _has_failed: bool) -> bool {
        false
    }

    /// Whether `event` is part of the answer, and not of its preamble.
    fn is_content(&self, event: &StreamEvent<'_>) -> bool {
        !event.data().trim().is_empty()
    }

    /// Takes note of an event that is forwarded.
    fn observe(&mut self, event: &StreamEvent<'_>);

    /// The same for an oversized event, whose middle is missing.
    fn skim(&mut self, event: &StreamEvent<'_>) {
        self.observe(event);
    }

    /// Takes note of an `id:` field.
    fn observe_id(&mut self, _id: &[u8]) {}

    /// Takes note of the error document that ours is about to replace.
    fn observe_replaced(&mut self, _document: &[u8]) {}

    /// Whether the client has all that it asked for.
    fn is_complete(&self) -> bool;

    /// Whether a clean end is in order even though the stream is not complete.
    fn may_pause(&self) -> bool {
        false
    }

    /// Whether the client will ask for the rest of a stream whose connection drops.
    fn is_resumable(&self) -> bool {
        false
    }

    /// How to write the error event now, if not in the usual way.
    fn ending(&self) -> Option<Ending> {
        None
    }

    /// The event that the upstream still owes after the error that it has reported.
    fn owed_after(&self, _error: &Fault) -> Option<StreamEvent<'static>> {
        None
    }
}

/// An event's data, or null if that is not JSON.
fn json(event: &StreamEvent<'_>) -> Value {
    serde_json::from_str(event.data()).unwrap_or_default()
}

/// Whether `value` is a string that is not empty.
fn is_text(value: &Value) -> bool {
    value.as_str().is_some_and(|text| !text.is_empty())
}

/// Whether there is any such string in `value`, apart from those that only label it.
fn has_text(value: &Value) -> bool {
    let is_label = |name: &str| matches!(name, "role" | "type" | "format");
    match value {
        Value::Array(items) => items.iter().any(has_text),
        Value::Object(members) => members.iter().any(|(name, v)| !is_label(name) && has_text(v)),
        _ => is_text(value),
    }
}

/// The items of `value`, if it is a list.
fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Whether `event` is the Chat API's `[DONE]`, as OpenAI's SDKs test for it.
fn is_done(event: &StreamEvent<'_>) -> bool {
    event.data().trim_start().starts_with("[DONE]")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_deltas_are_not_parsed() {
        let chat = r#"{"choices":[{"index":0,"delta":{"content":"a"},"finish_reason":null}],"error":null}"#;
        let tool = r#"{"choices":[{"index":0,"delta":{"tool_calls":[{"index":2}]},"finish_reason": null}]}"#;
        let responses = r#"{"type":"response.function_call_arguments.delta","sequence_number":4}"#;
        let anthropic = r#"{"type":"content_block_delta","index":1,"delta":{"text":"a"}}"#;
        let gemini = r#"{"candidates": [{"content": {"parts": [{"text": "a"}]},"index": 0}]}"#;
        let ollama = r#"{"message":{"role":"assistant","content":"a"},"done":false}"#;
        for (protocol, data) in [
            (Protocol::Gemini, gemini),
            (Protocol::Ollama, ollama),
            (Protocol::Ndjson, ollama),
            (Protocol::OpenAiChat, chat),
            (Protocol::OpenAiChat, tool),
            (Protocol::OpenAiResponses, responses),
            (Protocol::Anthropic, anthropic),
        ] {
            let mut follower = protocol.follower(&Asked::default());
            follower.observe(&StreamEvent::new(data));
            assert!(follower.skip(format!("data: {data}\n\n").as_bytes()), "{data}");
        }
    }
}
