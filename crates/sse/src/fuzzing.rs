//! A synchronous way into the framing and the protocols, for fuzzing. It is not public API.

use std::{
    pin::Pin,
    task::{Context, Waker},
};

use bytes::Bytes;
use http::Request;
use http_body::Body;
use tower_faultline_core::{BoxBody, Fault, Kind};
use tower_faultline_problem::request_ids::{self, IdWatch};

use crate::{
    StreamError, StreamPolicy, checker::Checker, ending::Ending, policy::DEFAULT_MAX_EVENT_BYTES,
    reader::EventReader, source::Step,
};

/// What the client gets.
#[derive(Debug, Default)]
pub struct Output {
    /// The upstream's bytes that were passed on.
    pub forwarded: Vec<u8>,
    /// The error events that follow them. There are none if the stream is aborted.
    pub injected: Vec<u8>,
    /// Why the stream failed.
    pub fault: Option<Fault>,
}

/// Checks a stream that consists of `frames`, and then `breaks` or ends cleanly.
///
/// For `mcp`, the request's id is 1.
pub fn run(policy: &StreamPolicy, frames: &[&[u8]], breaks: bool, conceal: bool) -> Output {
    let mut request = Request::new(BoxBody::from(r#"{"id":1,"method":"ping"}"#));
    let ids = IdWatch::attach(&mut request, request_ids::DEFAULT_MAX_BYTES);
    let _ = Pin::new(request.body_mut()).poll_frame(&mut Context::from_waker(Waker::noop()));
    let mut checker = Checker::new(
        policy.max_event_bytes.unwrap_or(DEFAULT_MAX_EVENT_BYTES),
        policy.protocol.as_ref().map(|protocol| (protocol.follower(ids), EventReader::default())),
    );

    let data = frames.iter().map(|frame| Step::Data(Bytes::copy_from_slice(frame)));
    let end =
        if breaks { Step::Broke(Kind::UpstreamResponseBodyReadError.into()) } else { Step::End };
    let mut output = Output::default();
    for step in data.chain([end]) {
        let outcome = checker.step(step, conceal);
        output.forwarded.extend_from_slice(&outcome.bytes);
        if let Some(failure) = outcome.failure {
            output.fault = (!checker.is_settled()).then(|| failure.into_fault(conceal));
            break;
        }
    }
    if let Some(fault) = output.fault.as_ref().filter(|_| !checker.framer.is_spilling()) {
        output.injected = Ending::write(checker.ending().as_ref(), &StreamError::plain(fault));
    }
    output
}
