//! Undoing content codings. A label is only a hint, since proxies both forget and leave them.

use std::borrow::Cow;

use http::{HeaderMap, header::CONTENT_ENCODING};
use tower_faultline_core::headers;

use super::charset;
#[cfg(feature = "decompression")]
use super::inflate::inflate;

const MAX_LAYERS: usize = 4;
/// Room for the framing of an inner coding, which can be longer than what it holds.
const FRAMING: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    Gzip,
    Zlib,
    Deflate,
    Brotli,
    Zstd,
}

/// A whole body without its content codings, unless one is unsupported or corrupt, or the result
/// is longer than `max_bytes`.
#[doc(hidden)]
pub fn decompress<'a>(
    headers: &HeaderMap,
    raw: &'a [u8],
    max_bytes: usize,
) -> Option<Cow<'a, [u8]>> {
    let (bytes, whole) = unpack(headers, raw, max_bytes);
    whole.then_some(bytes)
}

/// As much of the body as can be had within `max_bytes`, and whether that is all of it.
pub(super) fn unpack<'a>(
    headers: &HeaderMap,
    raw: &'a [u8],
    max_bytes: usize,
) -> (Cow<'a, [u8]>, bool) {
    // No coding that we can tell by its first bytes starts as a JSON object does.
    if raw.starts_with(b"{\"")
        && raw.len() <= max_bytes
        && headers::get(headers, CONTENT_ENCODING).is_none()
    {
        return (Cow::Borrowed(raw), true);
    }
    let mut labels = (headers.get_all(CONTENT_ENCODING).iter().rev())
        .flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|label| !label.is_empty() && !label.eq_ignore_ascii_case(b"identity"));
    let (mut bytes, mut whole) = (Cow::Borrowed(raw), true);
    for layer in 0.. {
        let Some((inner, ended)) = peel(&bytes, labels.next(), max_bytes.saturating_add(FRAMING))
        else {
            break;
        };
        if layer == MAX_LAYERS {
            return (Cow::Borrowed(&[]), false);
        }
        (bytes, whole) = (inner.into(), whole && ended);
    }
    whole &= bytes.len() <= max_bytes;
    match &mut bytes {
        Cow::Borrowed(bytes) => *bytes = bytes.get(..max_bytes).unwrap_or(bytes),
        Cow::Owned(bytes) => bytes.truncate(max_bytes),
    }
    (bytes, whole)
}

/// What is under the outermost coding, and whether that ended well. `None` if there is no coding.
fn peel(bytes: &[u8], label: Option<&[u8]>, limit: usize) -> Option<(Vec<u8>, bool)> {
    let zlib = match *bytes {
        [0x1f, 0x8b, ..] => return Some(inflate(Coding::Gzip, bytes, limit)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            return Some(inflate(Coding::Zstd, bytes, limit));
        }
        [method, flags, ..] => method & 0x8f == 8 && u16::from_be_bytes([method, flags]) % 31 == 0,
        _ => false,
    };
    let plain = || !charset::has_binary_byte(bytes);
    if (label.is_none() && !zlib) || (plain() && std::str::from_utf8(bytes).is_ok()) {
        return None;
    }
    // These three have no magic number, so only decoding to the end shows which one it is.
    let guesses: &[Coding] = match label {
        None => &[Coding::Zlib],
        Some(label) if label.eq_ignore_ascii_case(b"br") => {
            &[Coding::Brotli, Coding::Zlib, Coding::Deflate]
        }
        Some(_) if zlib => &[Coding::Zlib, Coding::Deflate, Coding::Brotli],
        Some(_) => &[Coding::Deflate, Coding::Brotli],
    };
    let mut start = None;
    for guess in guesses {
        match inflate(*guess, bytes, limit) {
            (inner, true) => return Some((inner, true)),
            (inner, false) => start = start.or(Some(inner)),
        }
    }
    let coded = label.is_some() && !plain() && charset::utf16_order(bytes).is_none();
    coded.then(|| (start.unwrap_or_default(), false))
}

#[cfg(not(feature = "decompression"))]
fn inflate(_: Coding, _: &[u8], _: usize) -> (Vec<u8>, bool) {
    (Vec::new(), false)
}
