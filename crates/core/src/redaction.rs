//! Taking secrets out of text that goes to a client or a log.

mod names;
mod shapes;
#[cfg(test)]
mod tests;
mod urls;

use std::{borrow::Cow, ops::Range};

const MARK: &str = "[redacted]";
/// How far ahead a rule looks before it decides, which keeps the scan linear.
const WINDOW: usize = 128;
/// How many words after "key" a long token is still taken for one.
const REACH: u8 = 5;

/// Replaces the keys, credentials and query strings in `text` with `[redacted]`.
///
/// It finds the query and userinfo of a URL or path, `Bearer` and `Basic` credentials, the value of
/// a name such as `api_key` or `password`, keys of well-known shapes, and a long token soon after a
/// word such as "key". A secret with no such sign is not found. Prose, model names, request ids and
/// keys that are already masked stay as they are.
///
/// It takes linear time, and allocates only if it changes something.
///
/// ```
/// use tower_faultline_core::redact;
///
/// assert_eq!(redact("GET /v1/models?key=abc failed"), "GET /v1/models?[redacted] failed");
/// assert_eq!(redact("the limit is 4096 tokens"), "the limit is 4096 tokens");
/// ```
pub fn redact(text: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    // A replacement can bring a token within reach of a word that was too far from it.
    for _ in 0..4 {
        let Some(changed) = pass(&text) else { break };
        text = changed.into();
    }
    text
}

/// Redacts the words of an upstream, which its client needs.
pub fn upstream_text(text: &str) -> Cow<'_, str> {
    redact(text)
}

/// Redacts text that the application wrote for its own client.
pub fn own_text(text: &str) -> Cow<'_, str> {
    redact(text)
}

fn pass(text: &str) -> Option<String> {
    let mut scan = Scan { text: text.as_bytes(), at: 0, in_path: false, reach: 0 };
    let (mut out, mut copied) = (String::new(), 0);
    while scan.at < text.len() {
        let Some(secret) = scan.step().filter(|secret| !secret.is_empty()) else { continue };
        scan.at = scan.at.max(secret.end);
        scan.reach = 0;
        let (before, found) = (text.get(copied..secret.start), text.get(secret.clone()));
        if let Some(before) = before.filter(|_| found.is_some_and(|found| found != MARK)) {
            out.extend([before, MARK]);
            copied = secret.end;
        }
    }
    (copied > 0).then(|| out + text.get(copied..).unwrap_or_default())
}

struct Scan<'a> {
    text: &'a [u8],
    at: usize,
    /// There has been a slash since the last space or quote.
    in_path: bool,
    reach: u8,
}

impl Scan<'_> {
    /// Moves past one word or sign, and gives the secret that it is or introduces.
    fn step(&mut self) -> Option<Range<usize>> {
        let (text, start) = (self.text, self.at);
        self.at += 1;
        match *from(text, start) {
            [first, ..] if first.is_ascii_alphanumeric() => return self.word(start),
            [b':', b'/', b'/', ..] => return urls::userinfo(text, start + 3),
            [b'?', ..] => return urls::query(text, start + 1, self.in_path),
            [b'/', ..] => self.in_path = true,
            [b' ' | b'\t' | b'\n' | b'\r' | b'"', ..] => self.in_path = false,
            [b'[', ..] if from(text, start).starts_with(MARK.as_bytes()) => {
                return Some(start..start + MARK.len());
            }
            // An escape is not the start of the word that follows it.
            [b'%', b'0'..=b'7', digit, ..] if digit.is_ascii_hexdigit() => self.at += 2,
            [b'\\', b'n' | b'r' | b't', ..] => self.at += 1,
            _ => {}
        }
        None
    }

    fn word(&mut self, start: usize) -> Option<Range<usize>> {
        let text = self.text;
        let word = run(from(text, start), is_word_byte);
        let end = start + word.len();
        self.at = end;
        if let Some(secret) = shapes::known_key(text, start, word) {
            return Some(secret);
        }
        if self.reach > 0 {
            self.reach = if shapes::introduces_id(word) { 0 } else { self.reach - 1 };
            if let Some(secret) = shapes::long_token(text, start).filter(|_| !self.in_path) {
                return Some(secret);
            }
        }
        let Some(name) = names::classify(word) else { return names::credentials(text, end, word) };
        self.reach = REACH;
        names::value(text, end, name)
    }
}

fn from(text: &[u8], at: usize) -> &[u8] {
    text.get(at..).unwrap_or_default()
}

fn window(text: &[u8], at: usize) -> &[u8] {
    let rest = from(text, at);
    rest.get(..WINDOW).unwrap_or(rest)
}

/// The bytes at the start of `text` that `belongs` accepts.
fn run(text: &[u8], belongs: impl Fn(u8) -> bool) -> &[u8] {
    text.split(|byte| !belongs(*byte)).next().unwrap_or_default()
}

/// Without the punctuation that belongs to the sentence around it.
fn unpunctuated(mut text: &[u8]) -> &[u8] {
    while let [rest @ .., b'.' | b',' | b';' | b':' | b')' | b'}' | b'\'' | b'`' | b'\\'] = text {
        text = rest;
    }
    text
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

fn is_among(word: &[u8], words: &[&str]) -> bool {
    words.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

fn starts_with_any(word: &[u8], starts: &[&str]) -> bool {
    starts.iter().any(|start| word.get(..start.len()).is_some_and(|w| is_among(w, &[start])))
}
