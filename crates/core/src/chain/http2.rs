//! HTTP/2's error codes (RFC 9113, section 7).

#![allow(missing_docs, reason = "the RFC defines them")]

pub const NO_ERROR: u32 = 0x0;
pub const PROTOCOL_ERROR: u32 = 0x1;
pub const INTERNAL_ERROR: u32 = 0x2;
pub const REFUSED_STREAM: u32 = 0x7;
pub const CANCEL: u32 = 0x8;
pub const ENHANCE_YOUR_CALM: u32 = 0xb;
pub const INADEQUATE_SECURITY: u32 = 0xc;

/// The code that the h2 crate words as `text`. Those not named here are treated alike.
pub(super) fn code_in(text: &str) -> Option<u32> {
    let (_, description) = text.split_once(": ")?;
    let known = [
        ("not a result of an error", NO_ERROR),
        ("unspecific protocol error", PROTOCOL_ERROR),
        ("refused stream", REFUSED_STREAM),
        ("stream no longer needed", CANCEL),
        ("detected excessive load", ENHANCE_YOUR_CALM),
        ("security properties do not meet", INADEQUATE_SECURITY),
    ];
    let found = known.into_iter().find(|(start, _)| description.starts_with(start));
    Some(found.map_or(INTERNAL_ERROR, |(_, code)| code))
}
