#![no_main]

use tower_faultline_sse::{Protocol, StreamPolicy, fuzzing::run};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [stream @ .., mode, chunk] = input else { return };
    let (breaks, conceal, capped) = (mode & 8 != 0, mode & 16 != 0, mode & 32 != 0);
    let protocols =
        [Protocol::OpenAiChat, Protocol::OpenAiResponses, Protocol::Anthropic, Protocol::Mcp];
    let protocol = protocols.into_iter().nth(usize::from(mode & 7));
    let plain = protocol.is_none();
    let policy = protocol.map_or_else(StreamPolicy::new, StreamPolicy::from);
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
    if !output.injected.is_empty() {
        assert!(output.fault.is_some() && output.injected.ends_with(b"\n\n"));
    }
    // How the bytes are cut into frames does not decide whether a stream has failed.
    if !capped {
        assert_eq!(
            run(&policy, &[stream], breaks, conceal).fault.is_some(),
            output.fault.is_some()
        );
    }
});
