//! Slicing and comparing that cannot panic.

/// How far a rule looks before it decides, which keeps the scan linear.
const WINDOW: usize = 128;

pub(super) fn from(text: &[u8], at: usize) -> &[u8] {
    text.get(at..).unwrap_or_default()
}

pub(super) fn ahead(text: &[u8], at: usize) -> &[u8] {
    let rest = from(text, at);
    rest.get(..WINDOW).unwrap_or(rest)
}

pub(super) fn behind(text: &[u8], at: usize) -> &[u8] {
    text.get(at.saturating_sub(WINDOW)..at).unwrap_or_default()
}

/// The bytes at the start of `text` that `belongs` accepts.
pub(super) fn run(text: &[u8], belongs: impl Fn(u8) -> bool) -> &[u8] {
    text.split(|byte| !belongs(*byte)).next().unwrap_or_default()
}

/// Splits off the bytes at the end of `text` that `belongs` accepts.
pub(super) fn split_end(text: &[u8], belongs: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.iter().rposition(|byte| !belongs(*byte)).map_or(0, |at| at + 1))
}

/// Splits off the last word of `text`, where `apiKey`, `api_key` and `api key` are each two words.
pub(super) fn last_word(text: &[u8]) -> (&[u8], &[u8]) {
    let is_letter = |byte: u8| byte.is_ascii_alphabetic() || !byte.is_ascii();
    let (text, _) = split_end(text, |byte| !is_letter(byte));
    let (rest, _) = split_end(text, |byte| is_letter(byte) && !byte.is_ascii_uppercase());
    let start = match rest.last() {
        _ if rest.len() == text.len() => split_end(text, |byte| byte.is_ascii_uppercase()).0.len(),
        Some(b'A'..=b'Z') => rest.len() - 1,
        _ => rest.len(),
    };
    text.split_at(start)
}

/// The runs of letters and digits in `text`.
pub(super) fn parts(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !byte.is_ascii_alphanumeric())
}

/// Without the punctuation that belongs to the sentence around it.
pub(super) fn unpunctuated(text: &[u8]) -> &[u8] {
    let closes = !text.contains(&b'[');
    split_end(text, |byte| b".,;:)}'`\\".contains(&byte) || (closes && byte == b']')).0
}

pub(super) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

/// The entries of a table, which has a space between them.
pub(super) fn entries(table: &str) -> impl Iterator<Item = &[u8]> {
    table.as_bytes().split(|byte| *byte == b' ')
}

pub(super) fn is_among(word: &[u8], table: &str) -> bool {
    entries(table).any(|entry| word.eq_ignore_ascii_case(entry))
}

pub(super) fn starts_with_any(text: &[u8], table: &str) -> bool {
    entries(table)
        .any(|entry| text.get(..entry.len()).is_some_and(|s| s.eq_ignore_ascii_case(entry)))
}

pub(super) fn ends_with_any(text: &[u8], table: &str) -> bool {
    entries(table).any(|entry| ends_with(text, entry))
}

pub(super) fn ends_with(text: &[u8], end: &[u8]) -> bool {
    from(text, text.len().saturating_sub(end.len())).eq_ignore_ascii_case(end)
}

pub(super) fn contains_any(text: &[u8], table: &str) -> bool {
    entries(table).any(|entry| text.windows(entry.len()).any(|part| part == entry))
}
