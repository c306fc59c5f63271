//! A request's path as a URI reference.

use std::{borrow::Cow, fmt::Write};

/// A reference that leads to `path` on the same origin. Servers accept paths that are no valid
/// reference, such as `/a{b}`, and paths that as one would name another host.
pub(super) fn of_path(path: &str) -> Cow<'_, str> {
    if !path.starts_with("//") && path.bytes().all(|byte| PLAIN[usize::from(byte)]) {
        return path.into();
    }
    // Resolving a reference removes this segment again.
    let mut reference = String::from(if path.starts_with("//") { "/." } else { "" });
    for (at, byte) in path.bytes().enumerate() {
        let digits = path.as_bytes().get(at + 1..at + 3);
        let escapes = byte == b'%' && digits.is_some_and(|d| d.iter().all(u8::is_ascii_hexdigit));
        if escapes || PLAIN[usize::from(byte)] {
            reference.push(byte.into());
        } else {
            // Writing to a `String` cannot fail.
            let _ = write!(reference, "%{byte:02X}");
        }
    }
    reference.into()
}

/// RFC 3986's `pchar` and the slash, without the `%` of an escape.
static PLAIN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < 128 {
        table[byte as usize] = matches!(byte, b'&'..=b';' | b'@'..=b'Z' | b'a'..=b'z' | b'!' | b'$' | b'=' | b'_' | b'~');
        byte += 1;
    }
    table
};
