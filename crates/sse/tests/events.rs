//! What a protocol is shown of each event, and where the cap on one lies.
#![allow(clippy::unwrap_used)]

mod support;

use std::sync::{Arc, Mutex};

use support::*;
use tower_faultline_sse::{CustomProtocol, Protocol, StreamEvent, StreamPolicy, fuzzing};

#[test]
fn a_protocol_sees_the_events_that_a_client_would() {
    let stream = "data: a\ndata\n: between\ndata:  b\n\nevent: x\revent:y\rdata:c:d\r\n\r\n";
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let protocol = CustomProtocol::new(move |event| {
        record.lock().unwrap().push((event.name().to_owned(), event.data().to_owned()));
        false
    });
    fuzzing::run(&Protocol::from(protocol).into(), &[stream.as_bytes()], false, false);
    assert_eq!(*seen.lock().unwrap(), events(stream.as_bytes()));
}

#[test]
fn an_id_that_clients_ignore_is_no_place_to_resume() {
    let pauses = |stream: &[u8]| {
        fuzzing::run(&Protocol::Mcp.into(), &[stream], false, false).fault.is_none()
    };
    assert!(pauses(b"id: 7\ndata: \n\n"));
    assert!(!pauses(b"id: 7\0\ndata: \n\n"));
}

#[test]
fn an_event_is_held_up_to_the_cap_and_no_further() {
    let policy = StreamPolicy::new().max_event_bytes(8);
    for before in [&[][..], &["data: a\n\n"], &["data: oversized", " still\n\n"]] {
        for (unfinished, held) in [("data: 12", true), ("data: 123", false)] {
            // It comes in the frame that ends the event before it, or in two frames of its own.
            let (last, earlier) = before.split_last().unwrap_or((&"", &[]));
            let joined = format!("{last}{unfinished}");
            for rest in [&[&*joined][..], &[last, &unfinished[..3], &unfinished[3..]]] {
                let frames: Vec<_> = earlier.iter().chain(rest).map(|f| f.as_bytes()).collect();
                let output = fuzzing::run(&policy, &frames, true, false);
                let expected = before.concat() + if held { "" } else { unfinished };
                assert_eq!(output.forwarded, expected.as_bytes(), "{before:?} {rest:?}");
                assert_eq!(output.injected.is_empty(), !held, "{before:?} {rest:?}");
            }
        }
    }
}

#[test]
fn a_line_of_an_oversized_event_is_not_an_event_of_its_own() {
    let policy = StreamPolicy::from(Protocol::OpenAiChat).max_event_bytes(8);
    let frames = [&b"data: oversized"[..], b" still\ndata: [DONE]\n\n"];
    let fault = fuzzing::run(&policy, &frames, false, false).fault;
    assert_eq!(fault.unwrap().kind().as_str(), "stream_truncated");
}

#[test]
fn a_concealed_error_is_replaced_whatever_shares_its_frame() {
    let policy = StreamPolicy::from(Protocol::Anthropic).max_event_bytes(8);
    let before = "data: {}\r\n\r\n";
    let frame = format!("{before}{OVERLOADED}data: oversized and unfinished");
    let output = fuzzing::run(&policy, &[frame.as_bytes()], false, true);
    assert_eq!(output.forwarded, before.as_bytes());
    assert_eq!(events(&output.injected)[0].0, "error");
}

#[test]
fn a_bare_error_document_is_found_after_other_fields() {
    let stream = b"retry: 500\n{\"error\":{\"message\":\"no capacity\"}}";
    let fault = fuzzing::run(&Protocol::OpenAiChat.into(), &[stream], false, false).fault;
    assert_eq!(fault.unwrap().message(), Some("no capacity"));
}

#[test]
fn debug_shows_an_events_name_and_not_its_data() {
    let event = StreamEvent::new("secret").with_name("delta");
    assert_eq!(format!("{event:?}"), r#"StreamEvent { name: "delta", .. }"#);
}
