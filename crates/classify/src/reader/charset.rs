//! From bytes to text.

use std::borrow::Cow;

use http::{HeaderMap, header::CONTENT_TYPE};

type Order = fn([u8; 2]) -> u16;

/// `bytes` as text, without a byte-order mark. What cannot be decoded becomes U+FFFD.
pub(super) fn decode<'a>(headers: &HeaderMap, bytes: &'a [u8], whole: bool) -> Cow<'a, str> {
    if let Some(rest) = bytes.strip_prefix(b"\xef\xbb\xbf") {
        return utf8(rest, whole).map_or_else(|| String::from_utf8_lossy(rest), Into::into);
    }
    if let Some(order) = utf16_order(bytes) {
        return utf16(bytes, order);
    }
    // Text in another charset is almost never valid UTF-8, so here the bytes overrule the label.
    // ISO-2022 and UTF-16 can be, and show themselves by their control bytes.
    if let Some(text) = utf8(bytes, whole).filter(|text| !has_binary_byte(text.as_bytes())) {
        return text.into();
    }
    match declared(headers, bytes).as_deref() {
        Some("utf-16" | "utf-16le") => utf16(bytes, u16::from_le_bytes),
        Some("utf-16be") => utf16(bytes, u16::from_be_bytes),
        #[cfg(feature = "charsets")]
        Some(label) => {
            encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
                .unwrap_or(encoding_rs::UTF_8)
                .decode_without_bom_handling(bytes)
                .0
        }
        _ => String::from_utf8_lossy(bytes),
    }
}

fn utf8(bytes: &[u8], whole: bool) -> Option<&str> {
    match std::str::from_utf8(bytes) {
        Err(cut) if !whole && cut.error_len().is_none() => {
            std::str::from_utf8(bytes.get(..cut.valid_up_to())?).ok()
        }
        text => text.ok(),
    }
}

/// The byte order, if `bytes` start with UTF-16's mark or with two ASCII characters in it.
pub(super) fn utf16_order(bytes: &[u8]) -> Option<Order> {
    match bytes {
        [0xff, 0xfe, ..] | [b'\t'..=b'~', 0, b'\t'..=b'~', 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, b'\t'..=b'~', 0, b'\t'..=b'~', ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn utf16(bytes: &[u8], order: Order) -> Cow<'static, str> {
    let units = bytes
        .chunks_exact(2)
        .map(|unit| order([unit[0], unit[1]]))
        .skip_while(|unit| *unit == 0xfeff);
    char::decode_utf16(units).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// The charset that the content type names, or else an XML declaration.
fn declared(headers: &HeaderMap, bytes: &[u8]) -> Option<String> {
    let in_header = || {
        let media_type: mime::Mime = headers.get(CONTENT_TYPE)?.to_str().ok()?.parse().ok()?;
        Some(media_type.get_param(mime::CHARSET)?.as_str().to_ascii_lowercase())
    };
    in_header().or_else(|| {
        let declaration = bytes.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
        let (_, rest) = std::str::from_utf8(declaration).ok()?.split_once("encoding")?;
        Some(rest.split(['"', '\'']).nth(1)?.to_ascii_lowercase())
    })
}

/// Whether there is a control character other than spacing.
pub(super) fn has_binary_byte(bytes: &[u8]) -> bool {
    // Finding the lowest byte takes vector code, and settles it for a body of one line.
    bytes.iter().fold(u8::MAX, |lowest, byte| lowest.min(*byte)) < b' '
        && bytes.iter().any(|byte| *byte < b' ' && !byte.is_ascii_whitespace())
}

/// Whether `text` has control characters, or more than a fifth of it could not be decoded.
pub(super) fn is_binary(text: &str) -> bool {
    has_binary_byte(text.as_bytes())
        || text.matches(char::REPLACEMENT_CHARACTER).count() * 5 > text.chars().count()
}
