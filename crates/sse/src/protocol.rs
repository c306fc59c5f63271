//! The protocols. Each is one file, and one row in each of the tables here.

mod anthropic;
mod chat;
mod custom;
mod mcp;
mod responses;
mod search;

use tower_faultline_core::{Fault, Kind, named_values};
use tower_faultline_problem::request_ids::IdWatch;

pub use self::custom::CustomProtocol;
use crate::{StreamEvent, ending::Ending, reader::EventReader};

/// What a stream's events mean: which one is the last, and how its clients expect an error.
///
/// With a protocol, a clean end before the terminal event is `stream_truncated`, and a failure
/// after it is not passed on.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    /// `openai-chat`: complete after `[DONE]`, or a `finish_reason` for every choice.
    OpenAiChat,
    /// `openai-responses`: complete after `response.completed`, `.failed` or `.incomplete`.
    OpenAiResponses,
    /// `anthropic`: complete after `message_stop`.
    Anthropic,
    /// `mcp`: complete after the answer to each of the request's JSON-RPC ids.
    Mcp,
    /// Your own.
    Custom(CustomProtocol),
}

named_values!(Protocol, "protocol", {
    "openai-chat" => Protocol::OpenAiChat,
    "openai-responses" => Protocol::OpenAiResponses,
    "anthropic" => Protocol::Anthropic,
    "mcp" => Protocol::Mcp,
});

impl Protocol {
    pub(crate) fn follower(&self, request: Option<IdWatch>) -> Box<dyn Follower> {
        match self {
            Self::OpenAiChat => Box::<chat::Chat>::default(),
            Self::OpenAiResponses => Box::<responses::Responses>::default(),
            Self::Anthropic => Box::<anthropic::Anthropic>::default(),
            Self::Mcp => Box::new(mcp::Mcp::new(request)),
            Self::Custom(custom) => Box::new(custom.follower()),
        }
    }
}

/// One stream's progress through its protocol.
pub(crate) trait Follower: Send {
    /// Passes over whole events, if a byte search shows that none of them needs parsing.
    fn skip(&mut self, _events: &[u8]) -> bool {
        false
    }

    /// The upstream's own error, if `event` is one.
    fn error(&self, event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        lift(event, event.name() == "error", reader)
    }

    /// Whether clients take such an error as the end of the stream.
    fn ends_at_error(&self) -> bool {
        true
    }

    /// Takes note of an event that is no error.
    fn observe(&mut self, event: &StreamEvent<'_>);

    /// The same for an oversized event, whose middle is missing.
    fn skim(&mut self, event: &StreamEvent<'_>) {
        self.observe(event);
    }

    /// Takes note of an `id:` field.
    fn observe_id(&mut self, _id: &[u8]) {}

    /// Whether the client has all that it asked for.
    fn is_complete(&self) -> bool;

    /// Whether a clean end is in order even though the stream is not complete.
    fn may_pause(&self) -> bool {
        false
    }

    /// How to write the error event now, if not in the usual way.
    fn ending(&self) -> Option<Ending> {
        None
    }
}

/// The error in `event`. One that is `known` to be an error is one whatever its data says.
fn lift(event: &StreamEvent<'_>, known: bool, reader: &EventReader) -> Option<Fault> {
    let data = event.data().as_bytes();
    if !known && !search::mentions_error(data) {
        return None;
    }
    reader.error(data, known).or_else(|| known.then(|| Fault::new(Kind::UpstreamError)))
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
        for (protocol, data) in [
            (Protocol::OpenAiChat, chat),
            (Protocol::OpenAiChat, tool),
            (Protocol::OpenAiResponses, responses),
            (Protocol::Anthropic, anthropic),
        ] {
            let mut follower = protocol.follower(None);
            follower.observe(&StreamEvent::new(data));
            assert!(follower.skip(format!("data: {data}\n\n").as_bytes()), "{data}");
        }
    }
}
