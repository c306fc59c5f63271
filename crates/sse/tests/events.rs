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
fn debug_shows_an_events_name_and_not_its_data() {
    let event = StreamEvent::new("secret").with_name("delta");
    assert_eq!(format!("{event:?}"), r#"StreamEvent { name: "delta", .. }"#);
}
