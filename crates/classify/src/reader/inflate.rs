//! The decoders, each within a bound on its output and its memory.

mod sequences;

use std::io::Read;

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use tower_faultline_core::panic::catch;

use super::coding::Coding;

/// The start of what `input` holds, and whether it ended well within `limit` bytes.
pub(super) fn inflate(coding: Coding, mut input: &[u8], limit: usize) -> (Vec<u8>, bool) {
    let mut out = Vec::new();
    let decode = || match coding {
        Coding::Gzip => drain(MultiGzDecoder::new(input), &mut out, limit),
        Coding::Zlib => drain(ZlibDecoder::new(input), &mut out, limit),
        // With no checksum, leftover input is the only sign that it was something else.
        Coding::Deflate => {
            drain(DeflateDecoder::new(&mut input), &mut out, limit) && input.is_empty()
        }
        // This byte asks for a window of up to 1 GiB, where RFC 7932 allows 16 MiB.
        Coding::Brotli if input.first() == Some(&0x11) => false,
        Coding::Brotli => {
            drain(brotli_decompressor::Decompressor::new(input, 4096), &mut out, limit)
                && (!out.is_empty() || input.len() <= 2)
        }
        Coding::Zstd => zstd(input, &mut out, limit).is_some(),
    };
    let ended = catch(decode).unwrap_or(false);
    (out, ended)
}

fn drain(decoder: impl Read, out: &mut Vec<u8>, limit: usize) -> bool {
    decoder.take((limit as u64).saturating_add(1)).read_to_end(out).is_ok() && out.len() <= limit
}

/// ruzstd's `Read` fills the whole declared window before it yields a byte, so this goes by blocks.
fn zstd(mut input: &[u8], out: &mut Vec<u8>, limit: usize) -> Option<()> {
    while !input.is_empty() {
        if let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ref skippable @ ..] = *input {
            input = skippable.get(usize::try_from(u32::from_le_bytes([a, b, c, d])).ok()?..)?;
            continue;
        }
        // A window of over 128 MiB, which zstd's own decoder also refuses.
        if matches!(*input, [_, _, _, _, flags, 0x89..=0xff, ..] if flags & 0x20 == 0) {
            return None;
        }
        // A new decoder grows its buffer as needed. One that is reused reserves the whole window.
        let mut decoder = FrameDecoder::new();
        decoder.init(&mut input).ok()?;
        (!sequences::are_too_many(input)).then_some(())?;
        let room = BlockDecodingStrategy::UptoBytes((limit - out.len()).saturating_add(1));
        decoder.decode_blocks(&mut input, room).ok()?.then_some(())?;
        out.extend(decoder.collect()?);
        (out.len() <= limit).then_some(())?;
    }
    Some(())
}
