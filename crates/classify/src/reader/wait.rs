//! The wait that an error's body asks for.

use std::time::Duration;

use super::{
    role::Role,
    shape::{MAX_DEPTH, MAX_ITEMS},
    signs::{self, DIGIT},
    tree::Json,
};

/// A larger number is a time of day, or in another unit.
const MAX_WAIT: Duration = Duration::from_secs(7 * 24 * 3600);
const INTRODUCTIONS: &[&str] = &["try again in ", "retry in ", "retry after ", "try again after "];

/// The wait in a member such as Google's `retryDelay`. An echo of the input is not searched.
pub(super) fn in_members(value: &Json<'_>, depth: usize) -> Option<Duration> {
    if depth > MAX_DEPTH {
        return None;
    }
    let below = |inner: &Json<'_>| inner.has_contents().then(|| in_members(inner, depth + 1))?;
    let holders = [
        Role::Error,
        Role::Errors,
        Role::Message,
        Role::Detail,
        Role::Details,
        Role::Extensions,
        Role::Metadata,
        Role::Envelope,
        Role::WaitHolder,
    ];
    (value.find(&[Role::WaitMillis], |wait| duration(wait, 0.001)))
        .or_else(|| value.find(&[Role::WaitSeconds], |wait| duration(wait, 1.0)))
        .or_else(|| value.items().iter().take(MAX_ITEMS).find_map(below))
        .or_else(|| value.find(&holders, below))
}

/// The wait in a message such as "Please try again in 1m6.5s."
pub(super) fn in_message(message: &str) -> Option<Duration> {
    let message = (signs::of(message) & DIGIT != 0).then(|| message.to_ascii_lowercase())?;
    let mut present = INTRODUCTIONS.iter().filter(|words| message.contains(**words));
    present.find_map(|words| spelled(message.split_once(words)?.1))
}

fn duration(wait: &Json<'_>, unit: f64) -> Option<Duration> {
    match wait {
        Json::Number(number) => seconds(number.as_f64()? * unit),
        Json::Text(text) => {
            text.parse::<f64>().map_or_else(|_| spelled(text), |n| seconds(n * unit))
        }
        // Protobuf's `Duration`, as some libraries write it.
        _ => {
            let part = |name, unit| {
                wait.named(name).filter(|n| !n.is_object()).and_then(|n| duration(n, unit))
            };
            Some(part("seconds", 1.0)? + part("nanos", 1e-9).unwrap_or_default())
        }
    }
}

/// Reads `31s`, `1m6.5s` or `20 seconds` from the start of `text`.
fn spelled(mut text: &str) -> Option<Duration> {
    let mut total = None;
    while let Some((part, rest)) = part(text) {
        total = Some(total.unwrap_or(0.0) + part);
        text = rest.trim_start();
    }
    seconds(total?)
}

fn part(text: &str) -> Option<(f64, &str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let rest = rest.trim_start();
    let (unit, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
    let unit = match unit {
        "ms" | "millisecond" | "milliseconds" => 0.001,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        _ => return None,
    };
    Some((number.parse::<f64>().ok()? * unit, rest))
}

fn seconds(seconds: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(seconds).ok().filter(|wait| *wait <= MAX_WAIT)
}
