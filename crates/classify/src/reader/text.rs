//! What may be shown of free text.

use tower_faultline_core::{config::same_name, redact, text::shorten};

use super::{charset, json};

const SUMMARY_CHARS: usize = 256;
const SOURCE_FILES: &[&str] = &[
    "js", "mjs", "cjs", "ts", "py", "rb", "go", "rs", "java", "kt", "scala", "cs", "php", "ex",
    "erl", "lua", "c", "cc", "cpp",
];

/// The first paragraph of plain text, on one line. Nothing of markup, JSON, binary or a trace.
pub(super) fn summary(text: &str, whole: bool) -> Option<String> {
    let text = text.trim_start();
    // Half a word may be half a key, which redaction would not know.
    let text = if whole { text } else { text.rsplit_once(char::is_whitespace)?.0 };
    let structured = json::looks_like_json(text) || json::is_event_stream(text) || has_markup(text);
    let traced = || text.lines().any(|line| is_trace(line) || names_source_line(line));
    if structured || charset::is_binary(text) || traced() {
        return None;
    }
    let prose = text.split("{\"").next()?;
    let paragraph = prose.lines().take_while(|line| !line.trim().is_empty());
    let words: Vec<_> = paragraph.flat_map(str::split_whitespace).collect();
    Some(words.join(" "))
        .filter(|line| line.contains(char::is_alphanumeric))
        .map(|line| shorten_between_words(&redact(&line)))
}

/// A cut inside a word could leave half of a host name, which would no longer be recognised.
fn shorten_between_words(line: &str) -> String {
    let short = shorten(line, SUMMARY_CHARS);
    match short.rsplit_once(' ') {
        Some((words, _)) if short != line => format!("{words}…"),
        _ => short.into_owned(),
    }
}

/// A message up to where a stack trace or a page starts.
pub(super) fn without_trace(text: &str) -> Option<&str> {
    let prose = text.split_inclusive('\n').take_while(|line| !is_trace(line)).map(str::len).sum();
    let lower = text.to_ascii_lowercase();
    let pages = ["<!doctype", "<html", "<?xml"].into_iter().filter_map(|start| lower.find(start));
    Some(text.get(..pages.fold(prose, usize::min))?.trim()).filter(|text| !text.is_empty())
}

/// Whether a member with this name holds internals, or what the caller sent.
pub(super) fn is_private_member(name: &str) -> bool {
    ["stack", "stack_trace", "trace", "traceback", "backtrace", "cause", "input", "data"]
        .iter()
        .any(|private| same_name(name, private))
}

fn has_markup(text: &str) -> bool {
    let opens_tag = |rest: &str| {
        rest.starts_with(|first: char| first.is_ascii_alphabetic() || "/!?".contains(first))
    };
    text.starts_with('<') || text.split('<').skip(1).any(opens_tag)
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
