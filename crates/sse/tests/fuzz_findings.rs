//! What fuzzing has found.

use tower_faultline_sse::{Protocol, fuzzing::run};

#[test]
fn a_stray_byte_order_mark_reads_the_same_however_the_stream_is_cut() {
    let stream = ": ping\n\u{feff}data: [DONE]\n\n".as_bytes();
    for size in 1..=stream.len() {
        let frames: Vec<&[u8]> = stream.chunks(size).collect();
        let output = run(&Protocol::OpenAiChat.into(), &frames, false, false);
        assert_eq!((&output.forwarded[..], output.fault.is_none()), (stream, true), "{size}");
    }
}
