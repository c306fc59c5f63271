#![no_main]

use tower_faultline_sse::{
    CustomProtocol, HoldUntil, Protocol, StreamPolicy,
    fuzzing::{asks_for_stream, run, sniff},
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [stream @ .., mode, chunk] = input else { return };
    let (breaks, conceal, capped) = (mode & 8 != 0, mode & 16 != 0, mode & 32 != 0);
    let protocols = [
        Protocol::OpenAiChat,
        Protocol::OpenAiResponses,
        Protocol::Anthropic,
        Protocol::Mcp,
        Protocol::Gemini,
        Protocol::Ollama,
        Protocol::Ndjson,
        CustomProtocol::ndjson(|line| line == "{}").into(),
    ];
    let index = usize::from(mode & 7);
    let protocol = protocols.into_iter().nth(index).filter(|_| mode & 64 == 0);
    let (plain, lines) = (protocol.is_none(), protocol.is_some() && index >= 5);
    let policy = protocol.map_or_else(StreamPolicy::new, StreamPolicy::from);
    let policy = if mode & 128 != 0 { policy.hold_until(HoldUntil::Content) } else { policy };
    let policy = if capped { policy.max_event_bytes(48) } else { policy };

    let frames: Vec<&[u8]> = stream.chunks(usize::from(*chunk) + 1).collect();
    let output = run(&policy, &frames, breaks, conceal);

    // Nothing is changed or reordered. Only a last event's missing blank line may be added.
    let text = output.forwarded.trim_ascii_end();
    assert!(conceal || stream.starts_with(text));
    if plain {
        assert_eq!(output.fault.is_some(), breaks);
        assert!(breaks || output.forwarded == stream);
    }
    if !output.injected.is_empty() && lines {
        // Ours is one line of its own.
        assert!(output.forwarded.is_empty() || output.forwarded.ends_with(b"\n"));
        let end = output.injected.iter().position(|&byte| byte == b'\n');
        assert_eq!(end, Some(output.injected.len() - 1));
    } else if !output.injected.is_empty() {
        assert!(output.injected.ends_with(b"\n\n"));
    }
    // Only Responses has an event that must follow the upstream's own error.
    assert!(output.injected.is_empty() || output.fault.is_some() || index == 1);
    // How the bytes are cut into frames does not decide whether a stream has failed.
    if !capped {
        assert_eq!(
            run(&policy, &[stream], breaks, conceal).fault.is_some(),
            output.fault.is_some()
        );
    }
    // Nor does it decide whether a request asks for a stream.
    assert_eq!(asks_for_stream(&frames), asks_for_stream(&[stream]));
    // What is enough to tell a body by is still enough with more behind it.
    assert!(sniff(stream, *mode) || !sniff(frames.first().unwrap_or(&stream), *mode));
});
