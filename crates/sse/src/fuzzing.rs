//! A synchronous way into the framing and the protocols, for fuzzing. It is not public API.

use std::{
    pin::Pin,
    task::{Context, Waker},
};

use bytes::Bytes;
use http::Request;
use http_body::Body;
use tower_faultline_core::{BoxBody, Fault, Kind};

use crate::{
    HoldUntil, Protocol, StreamError, StreamPolicy,
    asked::{Asked, Scanner},
    checker::{Checker, Failure},
    ending::Ending,
    following::Following,
    framing::{Framer, Framing},
    media::Label,
    policy::DEFAULT_MAX_EVENT_BYTES,
    reader::EventReader,
    sniff::Sniffer,
    source::Step,
};

/// What the client gets.
#[derive(Debug, Default)]
pub struct Output {
    /// The upstream's bytes that were passed on.
    pub forwarded: Vec<u8>,
    /// The error events that follow them. There are none if it is aborted, or left to resume.
    pub injected: Vec<u8>,
    /// Why the stream failed.
    pub fault: Option<Fault>,
}

/// Checks a stream that consists of `frames`, and then `breaks` or ends cleanly.
///
/// For `mcp`, the request's id is 1.
pub fn run(policy: &StreamPolicy, frames: &[&[u8]], breaks: bool, conceal: bool) -> Output {
    let mut request = Request::new(BoxBody::from(r#"{"id":1,"method":"ping"}"#));
    let asked = Asked::of(&mut request, &Protocol::Mcp);
    let _ = Pin::new(request.body_mut()).poll_frame(&mut Context::from_waker(Waker::noop()));
    let protocol = policy.protocol.as_ref();
    let framing = protocol.map(Protocol::framing).unwrap_or_default();
    let mut checker = Checker::new(
        Framer::new(framing, policy.max_event_bytes.unwrap_or(DEFAULT_MAX_EVENT_BYTES)),
        protocol.map(|protocol| Following::new(protocol, &asked, EventReader::default())),
    );
    checker.awaits_content = policy.hold() == Some(HoldUntil::Content);

    let data = frames.iter().map(|frame| Step::Data(Bytes::copy_from_slice(frame)));
    let end =
        if breaks { Step::Broke(Kind::UpstreamResponseBodyReadError.into()) } else { Step::End };
    let (mut output, mut resumable) = (Output::default(), false);
    for step in data.chain([end]) {
        let outcome = checker.step(step, conceal);
        output.forwarded.extend_from_slice(&outcome.bytes);
        if let Some(failure) = outcome.failure {
            resumable = matches!(failure, Failure::Resumable(_));
            output.fault = (!checker.is_settled()).then(|| failure.into_fault(conceal));
            break;
        }
    }
    output.injected = match &output.fault {
        Some(_) if resumable || checker.framer.is_spilling() => Vec::new(),
        Some(fault) => {
            Ending::write(checker.ending().as_ref(), framing, &StreamError::plain(fault))
        }
        None => checker.owed().unwrap_or_default(),
    };
    output
}

/// The `stream` member of a request body that consists of `frames`.
pub fn asks_for_stream(frames: &[&[u8]]) -> Option<bool> {
    let mut scanner = Scanner::default();
    frames.iter().find_map(|frame| scanner.feed(frame))
}

/// Whether `start` is enough to tell what an unlabelled body is. The bits of `mode` are the setting.
pub fn sniff(start: &[u8], mode: u8) -> bool {
    let label = [Label::Missing, Label::Html, Label::Text, Label::Json][usize::from(mode & 3)];
    let framing = if mode & 4 == 0 { Framing::Events } else { Framing::Lines };
    Sniffer { label, framing, expects_stream: mode & 8 != 0 }.judge(start).is_some()
}
