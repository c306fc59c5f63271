//! Finding the JSON document in a body.

use serde_json::{Deserializer, value::RawValue};

use super::{
    role::Role,
    shape::{MAX_DEPTH as SEARCH_DEPTH, MAX_ITEMS},
    tree::Json,
};

/// What is nested deeper than this is read as `null`. serde_json gives up at 128.
const MAX_DEPTH: usize = 64;

/// The document that `text` is or starts with, or that the last of its events holds.
pub(super) fn parse(text: &str, whole: bool) -> Option<Json<'_>> {
    let text = bare(text);
    if text.starts_with(['{', '[']) {
        first(text).or_else(|| first(&repair(text)).map(Json::into_owned))
    } else if is_event_stream(text) {
        let data = text.rsplit(['\r', '\n']).filter_map(|line| line.strip_prefix("data:"));
        data.map(str::trim).filter(|data| data.starts_with('{')).find_map(first)
    } else if text.contains(' ') && !text.starts_with('"') {
        None
    } else {
        serde_json::from_str(text).ok().filter(|value| whole || matches!(value, Json::Text(_)))
    }
}

/// Parses the messages that are documents. A gateway often passes on its own upstream's body so.
pub(super) fn expand(value: &mut Json<'_>, depth: usize) {
    match value {
        _ if depth > SEARCH_DEPTH => {}
        Json::Text(text) if text.trim_ascii_start().starts_with(['{', '[']) => {
            let document = looks_like_json(text).then(|| parse(text, true)).flatten();
            if let Some(document) = document.map(Json::into_owned) {
                *value = document;
                expand(value, depth + 1);
            }
        }
        Json::List(items) => {
            items.iter_mut().take(MAX_ITEMS).for_each(|item| expand(item, depth + 1));
        }
        Json::Object(object) => {
            let payload = |role| matches!(role, Role::Other | Role::Private | Role::Data);
            for member in object.members.iter_mut().filter(|member| !payload(member.role)) {
                expand(&mut member.value, depth + 1);
            }
        }
        _ => {}
    }
}

/// Without spacing, and the prefix that keeps a script tag from loading it.
fn bare(text: &str) -> &str {
    let text = text.trim_ascii();
    text.strip_prefix(")]}'").map_or(text, |rest| rest.trim_start_matches(',').trim_start())
}

fn first(text: &str) -> Option<Json<'_>> {
    let mut values = Deserializer::from_str(text).into_iter();
    let value = values.next()?.ok()?;
    // "[503] try later" is prose.
    (values.byte_offset() == text.len() || looks_like_json(text)).then_some(value)
}

pub(super) fn is_one_document(text: &str) -> bool {
    let parses = |text: &str| serde_json::from_str::<&RawValue>(text).is_ok();
    parses(bare(text)) || parses(&repair(bare(text)))
}

pub(super) fn is_event_stream(text: &str) -> bool {
    let is_data = |line: &str| line.starts_with("data:");
    ["data:", "event:", "id:", "retry:", ":"].iter().any(|field| text.starts_with(field))
        && text.split(['\r', '\n']).any(is_data)
}

/// Whether `text` was meant as an object or a list, though it may be cut or malformed.
pub(super) fn looks_like_json(text: &str) -> bool {
    let text = bare(text);
    let opens = match text.strip_prefix('[') {
        Some(rest) => rest.trim_start().starts_with(['{', '[', '"']) || !rest.contains(']'),
        None => text.starts_with('{'),
    };
    opens && !is_subject_of_sentence(text)
}

/// Whether words follow the first value, as in `["a"] is not of type string`.
fn is_subject_of_sentence(text: &str) -> bool {
    let (mut bytes, mut depth, mut quoted) = (text.bytes(), 0_usize, false);
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => quoted = !quoted,
            b'\\' if quoted => drop(bytes.next()),
            _ if quoted => {}
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth > 1 => depth -= 1,
            b'}' | b']' => break,
            _ => {}
        }
    }
    bytes.next() == Some(b' ') && bytes.next().is_some_and(|first| first.is_ascii_lowercase())
}

/// Mends what lax writers send and serde_json refuses: raw control characters, half a surrogate
/// pair, `NaN` and `Infinity`, and nesting without end.
fn repair(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    let (mut rest, mut depth, mut quoted) = (text, 0_usize, false);
    while let Some(next) = rest.chars().next() {
        let mut shown = depth <= MAX_DEPTH;
        let (length, mended) = match next {
            '"' => {
                quoted = !quoted;
                (1, None)
            }
            '\\' if quoted => match (escaped_unit(rest), rest.get(6..).and_then(escaped_unit)) {
                (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => (12, None),
                (Some(0xd800..0xe000), _) => (6, Some("\u{fffd}")),
                _ => (rest.chars().take(2).map(char::len_utf8).sum(), None),
            },
            '\n' if quoted => (1, Some("\\n")),
            '\x1b' if quoted => (1, Some("\\u001b")),
            ..' ' if quoted => (1, Some(" ")),
            _ if quoted => (next.len_utf8(), None),
            '{' | '[' => {
                depth += 1;
                shown = depth <= MAX_DEPTH;
                (1, None)
            }
            '}' | ']' => {
                depth = depth.saturating_sub(1);
                shown = depth <= MAX_DEPTH;
                (1, (depth == MAX_DEPTH).then_some("null"))
            }
            _ => (["NaN", "Infinity", "-Infinity"].iter().find(|word| rest.starts_with(**word)))
                .map_or((next.len_utf8(), None), |word| (word.len(), Some("null"))),
        };
        let Some((piece, after)) = rest.split_at_checked(length) else { break };
        if shown {
            out.push_str(mended.unwrap_or(piece));
        }
        rest = after;
    }
    out
}

fn escaped_unit(text: &str) -> Option<u16> {
    u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok()
}
