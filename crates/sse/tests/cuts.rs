//! Streams that are cut at every byte, and delivered in every kind of chunk.
#![allow(clippy::unwrap_used)]

mod support;

use fastrand::Rng;
use support::*;
use tower_faultline_sse::{CustomProtocol, Protocol, StreamPolicy, fuzzing};

/// Text that a model might write, and that must not be taken for anything else.
const TRAPS: &[&str] = &[
    "hello",
    "[DONE]",
    "data: [DONE]\n\n",
    "\"finish_reason\":\"stop\"",
    "message_stop",
    "response.completed",
    "{\"error\":{\"message\":\"quoted\"}}",
    "\r\nevent: error\r\n",
    "naïve ☃",
];

fn protocols() -> [Option<Protocol>; 5] {
    let own = CustomProtocol::new(|event| event.name() == "end").into();
    use Protocol::*;
    [None, Some(OpenAiChat), Some(OpenAiResponses), Some(Anthropic), Some(own)]
}

/// A healthy stream, whose last event is its only terminal one.
fn healthy(protocol: Option<&Protocol>, rng: &mut Rng) -> Vec<u8> {
    let mut lines: Vec<String> = Vec::new();
    for number in 0..rng.usize(1..4) {
        let text = serde_json::to_string(rng.choice(TRAPS).unwrap()).unwrap();
        let event = match protocol {
            Some(Protocol::OpenAiChat) => format!(
                "data: {{\"choices\":[{{\"index\":0,\"delta\":{{\"content\":{text}}},\"finish_reason\":null}}]}}"
            ),
            Some(Protocol::OpenAiResponses) => format!(
                "event: response.output_text.delta\ndata: {{\"sequence_number\":{number},\"delta\":{text}}}"
            ),
            _ => format!("id: {number}\nevent:delta\ndata: {{\"text\":\n: inside\ndata:{text}}}"),
        };
        lines.extend(
            rng.choice([&[][..], &[": ping"], &[":", ""], &[""]])
                .unwrap()
                .iter()
                .map(|l| l.to_string()),
        );
        lines.extend(event.lines().chain([""]).map(String::from));
    }
    let last = match protocol {
        Some(Protocol::OpenAiChat) => "data: [DONE]",
        Some(Protocol::OpenAiResponses) => "event: response.completed\ndata: {\"response\":{}}",
        Some(Protocol::Anthropic) => "event: message_stop\ndata: {\"type\":\"message_stop\"}",
        _ => "event: end\ndata: {}",
    };
    lines.extend(last.lines().chain([""]).map(String::from));

    let mut stream = String::from(if rng.bool() { "\u{feff}" } else { "" });
    let endings = rng.choice([&["\n"][..], &["\r\n"], &["\r"], &["\n", "\r\n", "\r"]]).unwrap();
    for line in lines {
        stream.push_str(&line);
        let ending = *rng.choice(endings).unwrap();
        // An LF after a CR would be one line ending, not two.
        stream.push_str(if stream.ends_with('\r') && ending == "\n" { "\r" } else { ending });
    }
    stream.into()
}

fn chunks<'a>(mut bytes: &'a [u8], max: usize, rng: &mut Rng) -> Vec<&'a [u8]> {
    let mut chunks = Vec::new();
    while !bytes.is_empty() {
        let chunk;
        (chunk, bytes) = bytes.split_at(rng.usize(0..=max).min(bytes.len()));
        chunks.push(chunk);
    }
    chunks
}

#[tokio::test]
async fn a_cut_stream_is_its_whole_events_and_then_exactly_one_error() {
    for (seed, protocol) in (0..40).zip(protocols().iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let stream = healthy(protocol.as_ref(), &mut rng);
        let (all, policy) = (events(&stream), protocol.clone().map(StreamPolicy::from));
        for (cut, reset) in (0..=stream.len()).flat_map(|cut| [(cut, true), (cut, false)]) {
            let sent = &stream[..cut];
            let context =
                format!("seed {seed}, reset {reset}: {:?}", String::from_utf8_lossy(sent));
            let max = rng.choice([1, 3, 40, 4000]).unwrap();
            let script = chunks(sent, max, &mut rng).into_iter().map(send);
            let script: Vec<_> = script.chain(reset.then_some(Act::Reset)).collect();
            let policy = policy.clone().unwrap_or_default();
            let response = match rng.bool() {
                true => both(policy, script).await,
                false => injected(policy, sse(script)).await,
            };
            let output = read(response).await.bytes();

            let whole = events(sent);
            let lacks_only_line_ends = stream[cut..].iter().all(|byte| b"\r\n".contains(byte));
            let complete = match protocol {
                Some(_) => whole == all || (!reset && lacks_only_line_ends),
                None => !reset,
            };
            if complete {
                assert_eq!(output, sent, "{context}");
                continue;
            }
            let mut got = events(&output);
            let (name, data) = got.pop().expect(&context);
            assert_eq!((&got, &*name), (&whole, "error"), "{context}");
            let error = &serde_json::from_str::<serde_json::Value>(&data).unwrap()["error"];
            let kind = if reset { READ_ERROR } else { "stream_translation_error" };
            assert_eq!(error["type"], kind, "{context}");
        }
    }
}

#[test]
fn a_healthy_stream_is_unchanged_under_any_cap() {
    for (seed, protocol) in (0..3000).zip(protocols().iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let stream = healthy(protocol.as_ref(), &mut rng);
        let stream = if rng.bool() { &stream } else { stream.trim_ascii_end() };
        let policy = protocol.clone().map(StreamPolicy::from).unwrap_or_default();
        let policy = policy.max_event_bytes(rng.usize(0..120));
        let frames = chunks(stream, rng.usize(1..200), &mut rng);
        let output = fuzzing::run(&policy, &frames, false, rng.bool());
        assert_eq!(output.forwarded, stream, "seed {seed}");
        assert!(output.fault.is_none(), "seed {seed}: {:?}", output.fault);
    }
}

#[test]
fn in_any_bytes_an_error_is_either_one_event_of_its_own_or_an_abort() {
    let parts = ["\n", "\r", "\r\n", ":", "data: x", "data", "event: a", "\u{feff}", "{", " "];
    for seed in 0..5000 {
        let mut rng = Rng::with_seed(seed);
        let stream: String = (0..rng.usize(0..14)).map(|_| rng.choice(parts).unwrap()).collect();
        if stream.starts_with("\u{feff}\u{feff}") {
            continue;
        }
        let protocol = rng.choice(protocols()).unwrap();
        let cap = rng.choice([4, 12, 1000]).unwrap();
        let policy = protocol.map(StreamPolicy::from).unwrap_or_default().max_event_bytes(cap);
        let frames = chunks(stream.as_bytes(), rng.usize(1..30), &mut rng);
        let output = fuzzing::run(&policy, &frames, true, false);
        assert!(stream.as_bytes().starts_with(&output.forwarded), "seed {seed}");
        assert!(stream.len() - output.forwarded.len() <= cap, "seed {seed}");
        if output.injected.is_empty() {
            assert!(stream.len() > cap && output.forwarded == stream.as_bytes(), "seed {seed}");
        } else {
            let expected = [events(stream.as_bytes()), events(&output.injected)].concat();
            assert_eq!(events(&[output.forwarded, output.injected].concat()), expected, "{seed}");
        }
    }
}

/// Work that grew with the square of the length would keep this from ever finishing.
#[test]
fn an_event_of_four_mebibytes_can_come_a_byte_at_a_time() {
    let padding = "x".repeat(4 * 1024 * 1024 - 64);
    let stream = format!("event: message_stop\ndata: {{\"padding\":\"{padding}\"}}\n\n");
    let frames: Vec<_> = stream.as_bytes().chunks(1).collect();
    let output = fuzzing::run(&Protocol::Anthropic.into(), &frames, true, false);
    assert!(output.forwarded == stream.as_bytes() && output.fault.is_none());
}
