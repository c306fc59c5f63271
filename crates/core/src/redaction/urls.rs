//! The parts of a URL that hold secrets.

use std::ops::Range;

use super::{
    Level,
    bytes::{ahead, behind, from, is_among, is_word_byte, run, split_end, unpunctuated},
    values::{noise, stands_in},
};

fn is_url_byte(byte: u8) -> bool {
    byte > b' ' && !matches!(byte, b'"' | b'<' | b'>')
}

/// The user and password of the authority at `start`.
pub(super) fn userinfo(text: &[u8], start: usize, level: Level) -> Option<Range<usize>> {
    fn after_colon(text: &[u8]) -> Option<&[u8]> {
        text.splitn(2, |byte| *byte == b':').nth(1)
    }
    let authority = run(from(text, start), |byte| is_url_byte(byte) && !b"/?#".contains(&byte));
    let length = authority.iter().rposition(|byte| *byte == b'@').or_else(|| {
        // What follows the colon is no port, so it is a password with a sign left unescaped.
        let port = unpunctuated(after_colon(authority)?);
        let is_host = authority.starts_with(b"[") || port.iter().all(u8::is_ascii_digit);
        run(ahead(text, start), is_url_byte).iter().position(|byte| *byte == b'@' && !is_host)
    })?;
    let userinfo = text.get(start..start + length)?;
    let is_example = match after_colon(userinfo) {
        Some(password) => is_among(password, "password pass") || stands_in(password),
        None => noise(userinfo) == 0,
    };
    (level != Level::Own || !is_example).then_some(start..start + length)
}

/// The query at `start`, unless the mark before it only ends a question.
pub(super) fn query(text: &[u8], start: usize) -> Option<Range<usize>> {
    let name = run(ahead(text, start), |byte| is_word_byte(byte) || b"%$.[]&".contains(&byte));
    let assigns = !name.is_empty() && text.get(start + name.len()) == Some(&b'=');
    let named = name.first().is_some_and(|first| !b".]".contains(first));
    let is_path = || {
        let (before, path) = split_end(behind(text, start), is_url_byte);
        // The start of a very long path is out of sight.
        path.contains(&b'/') || (before.is_empty() && path.len() < start)
    };
    (assigns || (named && is_path()))
        .then(|| start..start + unpunctuated(run(from(text, start), is_url_byte)).len())
}

/// Whether `before` ends with the name of a query's parameter and its equals sign.
pub(super) fn is_parameter(before: &[u8]) -> bool {
    let name = before.strip_suffix(b"=");
    name.is_some_and(|name| matches!(split_end(name, is_word_byte), ([.., b'?' | b'&'], [_, ..])))
}
