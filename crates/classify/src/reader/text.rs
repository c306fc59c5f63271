//! What may be shown of free text.

use std::borrow::Cow;

use tower_faultline_core::{redaction::upstream_text, text::shorten};

use super::{
    charset, json,
    signs::{self, ANGLE, COLON, CONTROL, DOT, QUOTE},
};

pub(super) const SUMMARY_CHARS: usize = 256;
const SOURCE_FILES: &[&str] = &[
    "js", "mjs", "cjs", "ts", "py", "rb", "go", "rs", "java", "kt", "scala", "cs", "php", "ex",
    "erl", "lua", "c", "cc", "cpp",
];

/// Tags that are never a placeholder, as `<token>` and `<code>` may be.
const TAGS: &[&str] =
    &["html", "head", "br", "hr", "p", "b", "h1", "h2", "div", "span", "pre", "script", "style"];

/// The first paragraph of plain text, on one line. Nothing of markup, JSON, binary or a trace.
pub(super) fn summary(text: &str, whole: bool) -> Option<String> {
    // Most such bodies are a few plain words, which no rule below would change.
    let line = text.trim_ascii();
    if whole
        && line.len() <= SUMMARY_CHARS
        && line.starts_with(char::is_alphanumeric)
        && signs::of(line) & (CONTROL | ANGLE | COLON | DOT | QUOTE) == 0
        && !line.contains("  ")
    {
        return Some(line.into());
    }
    let text = without_colours(text);
    let text = text.trim_start();
    let markup = has_markup(text) || (!whole && text.starts_with('<'));
    // Half a word may be half a key, which redaction would not know.
    let text = if whole { text } else { text.rsplit_once(char::is_whitespace)?.0 };
    let structured = markup || json::looks_like_json(text) || json::is_event_stream(text);
    if structured || charset::is_binary(text) || has_trace(text) {
        return None;
    }
    // A document that follows some words may be an echo of the request.
    let is_subject = text.starts_with(['{', '[']) && !text.contains(": {\"");
    let prose = if is_subject { text } else { text.split("{\"").next()? };
    let paragraph = prose.lines().take_while(|line| !line.trim().is_empty());
    let words: Vec<_> = paragraph.flat_map(str::split_whitespace).collect();
    Some(words.join(" ")).filter(|line| line.contains(char::is_alphanumeric)).map(|line| match line
        .len()
        > SUMMARY_CHARS
    {
        true => shorten_between_words(&upstream_text(&line)),
        false => line,
    })
}

/// A cut inside a word could leave half of a host name, which would no longer be recognised.
fn shorten_between_words(line: &str) -> String {
    let short = shorten(line, SUMMARY_CHARS);
    match short.rsplit_once(' ') {
        Some((words, _)) if short != line => format!("{words}…"),
        _ => short.into_owned(),
    }
}

/// A message without colour codes, up to where a stack trace or a page starts.
pub(super) fn readable(text: &str) -> Option<Cow<'_, str>> {
    let may_be_frame = text.starts_with(' ') || text.starts_with("at ");
    if !may_be_frame && signs::of(text) & (CONTROL | ANGLE | COLON | QUOTE) == 0 {
        return Some(text.trim_ascii_end().into()).filter(|_| !text.is_empty());
    }
    let readable = match without_colours(text) {
        Cow::Borrowed(text) => Cow::Borrowed(before_trace(text)),
        Cow::Owned(text) => before_trace(&text).to_owned().into(),
    };
    (!readable.is_empty()).then_some(readable)
}

fn before_trace(text: &str) -> &str {
    let prose = text.split_inclusive('\n').take_while(|line| !is_trace(line)).map(str::len).sum();
    let text = text.get(..prose).unwrap_or_default();
    let starts_page = |at: &usize| {
        let rest = text.get(*at..).unwrap_or_default();
        ["<!doctype", "<html", "<?xml"].iter().any(|start| starts_with_any_case(rest, start))
    };
    let page = text.match_indices('<').map(|(at, _)| at).find(starts_page);
    page.and_then(|at| text.get(..at)).unwrap_or(text).trim()
}

pub(super) fn starts_with_any_case(text: &str, start: &str) -> bool {
    text.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start))
}

/// Without a terminal's colour codes and links.
pub(super) fn without_colours(text: &str) -> Cow<'_, str> {
    if !text.contains('\x1b') {
        return text.into();
    }
    let mut pieces = text.split('\x1b');
    let first = pieces.next().unwrap_or_default();
    let after_code = |piece| match str::as_bytes(piece) {
        [b'[', ..] => {
            piece.get(1..)?.split_once(|last| matches!(last, '@'..='~')).map(|(_, rest)| rest)
        }
        // A link ends in a bell, or else in an escape and a backslash.
        [b']', ..] => piece.split_once('\x07').map(|(_, rest)| rest),
        [b'\\', ..] => piece.get(1..),
        [b'(', b'B', ..] => piece.get(2..),
        _ => Some(piece),
    };
    [first].into_iter().chain(pieces.filter_map(after_code)).collect::<String>().into()
}

/// Whether `text` has tags. `Bearer <token>` and `Vec<String>` are none.
pub(super) fn has_markup(text: &str) -> bool {
    let is_tag = |rest: &str| {
        let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != ':').unwrap_or(rest.len());
        let (name, after) = rest.split_at(end);
        // `Box<P>` is a type.
        let known =
            TAGS.iter().any(|tag| name == *tag || (end > 1 && name.eq_ignore_ascii_case(tag)));
        let inside = after.split('>').next().unwrap_or_default();
        match name {
            "" => rest.starts_with(['/', '!', '?']),
            _ if !name.starts_with(|first: char| first.is_ascii_alphabetic()) => false,
            _ if !after.contains('>') => false,
            _ if known && inside.is_empty() => true,
            _ => matches!(inside, "/" | " /") || (inside.starts_with(' ') && inside.contains('=')),
        }
    };
    text.split('<').skip(1).any(is_tag) || (text.starts_with('<') && text.contains("><"))
}

pub(super) fn has_trace(text: &str) -> bool {
    text.lines().any(|line| is_trace(line) || names_source_line(line))
}

fn is_trace(line: &str) -> bool {
    let indented = line.starts_with([' ', '\t']);
    let line = line.trim();
    let starts = ["Traceback (most recent", "Stack trace:", "stack backtrace:", "stack traceback:"];
    starts.iter().any(|start| line.starts_with(start))
        || (line.starts_with("goroutine ") && line.ends_with("]:"))
        || (line.starts_with("File \"") && line.contains("\", line "))
        || (line.starts_with("at ") && line.ends_with(')') && line.contains(['.', '<']) && indented)
        || ((indented || line.starts_with("at ") || line.contains(":in "))
            && names_source_line(line))
}

/// Whether `line` has a place in a program, such as `widgets.js:10` or `index.php on line 3`.
fn names_source_line(line: &str) -> bool {
    line.split('.').skip(1).any(|rest| {
        let after = SOURCE_FILES.iter().filter_map(|extension| rest.strip_prefix(extension));
        after
            .flat_map(|after| {
                [":", "(", ":line ", " on line "].map(|mark| after.strip_prefix(mark))
            })
            .any(|number| number.is_some_and(|n| n.starts_with(|c: char| c.is_ascii_digit())))
    })
}
