//! The decoders, each within a bound on its output and its memory.

mod zstd;

use std::io::Read;

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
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
        Coding::Zstd => zstd::decode(input, &mut out, limit).is_some(),
    };
    let ended = catch(decode).unwrap_or(false);
    (out, ended)
}

fn drain(decoder: impl Read, out: &mut Vec<u8>, limit: usize) -> bool {
    decoder.take((limit as u64).saturating_add(1)).read_to_end(out).is_ok() && out.len() <= limit
}
