//! Taking secrets out of text that goes to a client or a log.
//!
//! One scan passes over ordinary words, and stops at a sign or at a token that may be random. The
//! rule for that stop looks a bounded way to either side, unless it removes all that it reads.

mod bytes;
mod names;
mod shapes;
mod stops;
#[cfg(test)]
mod tests;
mod tokens;
mod urls;
mod values;

use std::{borrow::Cow, ops::Range};

use bytes::from;

const MARK: &str = "[redacted]";
/// The length below which a token is a secret only if a name or a scheme says so.
const MIN_TOKEN: usize = 11;
const MAX_PASSES: usize = 8;

/// Whose text it is, which decides how much doubt is enough to remove something.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Own,
    Upstream,
    Log,
}

/// Replaces the keys, credentials and query strings in `text` with `[redacted]`.
///
/// It finds the query and userinfo of a URL or path, the credentials of an `Authorization` header,
/// the value of a name such as `api_key` or `password`, keys of well-known shapes, and a random
/// token near a word such as "key". A secret with no such sign is not found. Prose, model names,
/// ids and keys that are already masked stay as they are.
///
/// It takes linear time, and allocates only if it changes something. Redacting the result changes
/// nothing more.
///
/// ```
/// use tower_faultline_core::redact;
///
/// assert_eq!(redact("GET /v1/models?key=abc failed"), "GET /v1/models?[redacted] failed");
/// assert_eq!(redact("x-api-key: header is required"), "x-api-key: header is required");
/// ```
pub fn redact(text: &str) -> Cow<'_, str> {
    at_level(text, Level::Log)
}

/// Redacts an upstream's message as [`redact`] does, except that a query loses only its secrets.
pub fn upstream_text(text: &str) -> Cow<'_, str> {
    at_level(text, Level::Upstream)
}

/// Removes only what is unmistakably a key, from text that the application meant to publish.
pub fn own_text(text: &str) -> Cow<'_, str> {
    at_level(text, Level::Own)
}

fn at_level(text: &str, level: Level) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    // A replacement can bring a token within reach of a word that was too far from it.
    for _ in 0..MAX_PASSES {
        let Some(changed) = pass(&text, level) else { return text };
        text = changed.into();
    }
    // Only contrived text gets here, and more passes would let it choose the running time.
    MARK.to_owned().into()
}

/// `text` without its secrets, or `None` if it has none.
fn pass(source: &str, level: Level) -> Option<String> {
    let text = source.as_bytes();
    let mut out = Output { source, text: String::new(), copied: 0 };
    let mut start = 0;
    loop {
        let Some((token, end)) = stops::next(text, start) else {
            return (out.copied > 0)
                .then(|| out.text + source.get(out.copied..).unwrap_or_default());
        };
        match token {
            [.., b'-', b'B', b'E', b'G', b'I', b'N'] => out.hide(shapes::private_key(text, end)),
            _ if token.len() >= MIN_TOKEN => {
                tokens::hide(&mut out, token, end - token.len(), level);
            }
            _ if level == Level::Own => {}
            [b'B' | b'b', ..] => out.hide(names::credentials(text, token, end)),
            [b'P' | b'p', ..] => out.hide(names::quoted_password(text, token, end)),
            _ => {}
        }
        let (length, secret) = if end < out.copied { (0, None) } else { sign(text, end, level) };
        out.hide(secret);
        start = out.copied.max(end + length);
    }
}

/// The redacted text so far, which allocates at the first secret.
struct Output<'a> {
    source: &'a str,
    text: String,
    /// Where the last secret ended in `source`.
    copied: usize,
}

impl Output<'_> {
    fn hide(&mut self, secret: Option<Range<usize>>) {
        let Some(secret) = secret else { return };
        let before = self.source.get(self.copied..secret.start);
        let found = self.source.get(secret.clone()).filter(|found| !["", MARK].contains(found));
        if let (Some(before), Some(_)) = (before, found) {
            self.text.extend([before, MARK]);
            self.copied = secret.end;
        }
    }
}

/// The length of the sign at `at`, and the secret that it introduces.
fn sign(text: &[u8], at: usize, level: Level) -> (usize, Option<Range<usize>>) {
    // A short value is never unmistakably a key, and a long one is judged as a token.
    let value = |length| match level {
        Level::Own => (length, None),
        _ => (length, names::value(text, at..at + length)),
    };
    match from(text, at) {
        [b':', b'/', b'/', ..] => (1, urls::userinfo(text, at + 3, level)),
        [b'?', ..] if level == Level::Log => (1, urls::query(text, at + 1)),
        [b':', b':', ..] | [b'=', b'=', ..] => (2, None),
        [b'=', b'>', ..] => value(2),
        [b':' | b'=' | b'>', ..] => value(1),
        [b'%', b'3', b'D' | b'd', ..] => value(3),
        // An escape is not the start of the token that follows it.
        [b'%', b'0'..=b'7', digit, ..] if digit.is_ascii_hexdigit() => (3, None),
        [b'?' | b'%', ..] => (1, None),
        _ => (0, None),
    }
}
