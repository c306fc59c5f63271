//! Finding the JSON document in a body, and members in it.

use serde_json::{Deserializer, Value, value::RawValue};
use tower_faultline_core::config::same_name;

/// What is nested deeper than this is read as `null`. serde_json gives up at 128.
const MAX_DEPTH: usize = 64;

/// The document that `text` is or starts with, or that the last of its events holds.
pub(super) fn parse(text: &str, whole: bool) -> Option<Value> {
    let text = bare(text);
    if text.starts_with(['{', '[']) {
        first(text).or_else(|| first(&repair(text)))
    } else if is_event_stream(text) {
        let data = text.rsplit(['\r', '\n']).filter_map(|line| line.strip_prefix("data:"));
        data.map(str::trim).filter(|data| data.starts_with('{')).find_map(first)
    } else {
        serde_json::from_str(text).ok().filter(|value: &Value| whole || value.is_string())
    }
}

/// Without spacing, and the prefix that keeps a script tag from loading it.
fn bare(text: &str) -> &str {
    let text = text.trim();
    text.strip_prefix(")]}'").map_or(text, |rest| rest.trim_start_matches(',').trim_start())
}

fn first(text: &str) -> Option<Value> {
    let mut values = Deserializer::from_str(text).into_iter::<Value>();
    let value = values.next()?.ok()?;
    // "[503] try later" is prose.
    (values.byte_offset() == text.len() || looks_like_json(text)).then_some(value)
}

pub(super) fn is_one_document(text: &str) -> bool {
    serde_json::from_str::<&RawValue>(&repair(bare(text))).is_ok()
}

pub(super) fn is_event_stream(text: &str) -> bool {
    let is_data = |line: &str| line.starts_with("data:");
    ["data:", "event:", "id:", "retry:", ":"].iter().any(|field| text.starts_with(field))
        && text.split(['\r', '\n']).any(is_data)
}

/// Whether `text` was meant as an object or a list, though it may be cut or malformed.
pub(super) fn looks_like_json(text: &str) -> bool {
    let text = bare(text);
    match text.strip_prefix('[') {
        Some(rest) => rest.trim_start().starts_with(['{', '[', '"']) || !rest.contains(']'),
        None => text.starts_with('{'),
    }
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

/// A member that is not null, by its name in any letter case, with or without `_` and `-`.
pub(super) fn member<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    let object = value.as_object()?;
    let mut alike = object.iter().filter(|(key, _)| same_name(key, name)).map(|(_, value)| value);
    object.get(name).or_else(|| alike.next()).filter(|value| !value.is_null())
}

/// Those of `names` that are members, in that order.
pub(super) fn members<'a>(value: &'a Value, names: &[&str]) -> impl Iterator<Item = &'a Value> {
    names.iter().filter_map(move |name| member(value, name))
}

/// A member that is a string, and not a blank one.
pub(super) fn string<'a>(value: &'a Value, name: &str) -> Option<&'a str> {
    member(value, name)?.as_str().map(str::trim).filter(|text| !text.is_empty())
}
