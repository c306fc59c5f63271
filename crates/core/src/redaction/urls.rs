//! The parts of a URL that hold secrets.

use std::ops::Range;

use super::{from, is_word_byte, run, unpunctuated, window};

fn is_url_byte(byte: u8) -> bool {
    byte > b' ' && !matches!(byte, b'"' | b'<' | b'>')
}

/// The user and password of the authority at `start`.
pub(super) fn userinfo(text: &[u8], start: usize) -> Option<Range<usize>> {
    let authority = run(from(text, start), |byte| is_url_byte(byte) && !b"/?#".contains(&byte));
    let length = authority.iter().rposition(|byte| *byte == b'@').or_else(|| {
        // What follows the colon is no port, so it is a password with a sign left unescaped.
        let port = unpunctuated(authority.splitn(2, |byte| *byte == b':').nth(1)?);
        let is_host = authority.starts_with(b"[") || port.iter().all(u8::is_ascii_digit);
        run(window(text, start), is_url_byte).iter().position(|byte| *byte == b'@' && !is_host)
    })?;
    Some(start..start + length)
}

/// The query at `start`, unless the mark before it only ends a question.
pub(super) fn query(text: &[u8], start: usize, in_path: bool) -> Option<Range<usize>> {
    let ahead = window(text, start);
    let name = run(ahead, |byte| is_word_byte(byte) || b"%$.[]&".contains(&byte));
    let assigns = !name.is_empty() && ahead.get(name.len()) == Some(&b'=');
    let named = name.first().is_some_and(|first| !b".]".contains(first));
    (assigns || (in_path && named))
        .then(|| start..start + unpunctuated(run(from(text, start), is_url_byte)).len())
}
