//! Reads the field out of serde's and axum's complaints, and takes Rust's words out of them.

use std::borrow::Cow;

use super::known::{INVALID_HEADER, MISSING_HEADER};

/// What is wrong, and with which field.
#[derive(Default)]
pub(super) struct Complaint<'a> {
    /// Empty where the text names none.
    pub(super) field: Cow<'a, str>,
    /// The position of a path parameter that has no name.
    pub(super) index: Option<usize>,
    /// `None` where the field is missing.
    problem: Option<Cow<'a, str>>,
}

impl<'a> Complaint<'a> {
    fn new(field: &'a str, problem: impl Into<Cow<'a, str>>) -> Self {
        Self { field: field.into(), index: None, problem: Some(problem.into()) }
    }

    pub(super) fn sentence(&self) -> String {
        match (&*self.field, &self.problem) {
            (field, None) => format!("{field} is required"),
            ("", Some(problem)) => problem.to_string(),
            (field, Some(problem)) => format!("{field}: {problem}"),
        }
    }

    /// Reads `path.to[0].field: problem at line 1 column 2`.
    pub(super) fn of_serde(text: &'a str) -> Self {
        const PROBLEMS: [&str; 3] = ["invalid ", "missing field `", "unknown "];
        let text = without_position(text).0;
        let is_problem = |text: &str| PROBLEMS.iter().any(|start| text.starts_with(start));
        let (path, problem) = match text.split_once(": ") {
            Some((path, rest)) if !path.contains(' ') => (path, rest),
            Some((path, rest)) if is_problem(rest) && !is_problem(path) => (path, rest),
            _ => ("", text),
        };
        let quoted = |start: &str| {
            let name = problem.strip_prefix(start)?.strip_suffix('`')?;
            Some(if path.is_empty() { name.into() } else { format!("{path}.{name}").into() })
        };
        if let Some(field) = quoted("missing field `") {
            Self { field, ..Self::default() }
        } else if let Some(field) = quoted("duplicate field `") {
            Self { field, ..Self::new("", "is given twice") }
        } else {
            Self::new(path, problem)
        }
    }

    /// Reads what follows `Invalid URL: `, once it has no Rust types.
    pub(super) fn of_path(text: &'a str) -> Self {
        if let Some(field) = text.strip_prefix("Invalid UTF-8 in `") {
            return Self::new(field.trim_end_matches('`'), "is not valid UTF-8");
        }
        let Some(rest) = text.strip_prefix("Cannot parse ") else { return Self::new("", text) };
        let problem: Cow<'_, str> = match rest.rsplit_once('`').map_or("", |(_, last)| last) {
            last if last.starts_with(" to ") => format!("must be {}", &last[4..]).into(),
            _ => rest.split_once("`: ").map_or("is not valid", |(_, said)| said).into(),
        };
        // The value is the client's, and may hold any of these words. A name has no space.
        let named = rest.split_once("` with value `").and_then(|(name, _)| name.strip_prefix('`'));
        let index = rest.strip_prefix("value at index ").and_then(|rest| rest.split(' ').next());
        Self {
            index: index.and_then(|index| index.parse().ok()),
            ..Self::new(named.filter(|name| !name.contains(' ')).unwrap_or(""), problem)
        }
    }

    /// Reads the rejection of a typed header.
    pub(super) fn of_header(text: &'a str) -> Self {
        let between = |start, end| text.strip_prefix(start)?.strip_suffix(end);
        match between(MISSING_HEADER, "` was missing") {
            Some(name) => Self { field: name.into(), ..Self::default() },
            None => Self::new(between(INVALID_HEADER, ")").unwrap_or(""), "is not valid"),
        }
    }
}

/// Splits off serde_json's ` at line 1 column 2`.
fn without_position(text: &str) -> (&str, &str) {
    let is_position = |rest: &str| {
        let numbers = rest.split_once(" column ");
        numbers
            .is_some_and(|(line, column)| [line, column].iter().all(|n| n.parse::<u64>().is_ok()))
    };
    match text.rsplit_once(" at line ") {
        Some((before, rest)) if is_position(rest) => text.split_at(before.len()),
        _ => (text, ""),
    }
}

/// serde and axum name the application's types and Rust's, which are not the client's business.
pub(super) fn without_rust_types(whole: &str) -> Cow<'_, str> {
    let (text, position) = without_position(whole);
    let reworded = |before: &str, words: &str| format!("{before}{words}{position}").into();
    if let Some((before, name)) = text.strip_suffix('`').and_then(|t| t.rsplit_once("` to a `")) {
        return reworded(before, &format!("` to {}", in_words(name).unwrap_or("a value".into())));
    }
    // The type comes last, after any value that the client sent.
    if let Some((before, expected)) = text.rsplit_once(", expected ") {
        if let Some(words) = in_words(expected) {
            return reworded(before, &format!(", expected {words}"));
        }
        let mut kinds = expected.split(' ').take(3).zip(expected.split(' ').skip(1));
        if kinds.any(|(kind, name)| {
            matches!(kind, "struct" | "enum" | "variant") && !name.starts_with(char::is_numeric)
        }) {
            return before.into();
        }
    }
    if let Some((before, _)) = text.rsplit_once(" of untagged enum ") {
        return before.into();
    }
    match text.rsplit_once("no variant of enum ") {
        Some((before, _)) => format!("{before}data did not match any variant").into(),
        None => whole.into(),
    }
}

/// A primitive type, as a client would say it.
fn in_words(name: &str) -> Option<Cow<'static, str>> {
    let (name, nonzero) =
        name.strip_prefix("a nonzero ").map_or((name, false), |name| (name, true));
    let range = |min: i64, max: i64| match (min, nonzero) {
        (0, true) => format!("an integer from 1 to {max}"),
        (_, true) => format!("an integer from {min} to {max}, other than 0"),
        (_, false) => format!("an integer from {min} to {max}"),
    };
    Some(match name {
        "u8" => range(0, u8::MAX.into()).into(),
        "u16" => range(0, u16::MAX.into()).into(),
        "u32" => range(0, u32::MAX.into()).into(),
        "i8" => range(i8::MIN.into(), i8::MAX.into()).into(),
        "i16" => range(i16::MIN.into(), i16::MAX.into()).into(),
        "i32" => range(i32::MIN.into(), i32::MAX.into()).into(),
        "u64" | "u128" | "usize" if nonzero => "a positive integer".into(),
        "u64" | "u128" | "usize" => "a non-negative integer".into(),
        "i64" | "i128" | "isize" if nonzero => "an integer other than 0".into(),
        "i64" | "i128" | "isize" => "an integer".into(),
        "f32" | "f64" => "a number".into(),
        "bool" => "true or false".into(),
        "char" => "one character".into(),
        "String" | "a borrowed string" => "a string".into(),
        "unit" => "null".into(),
        _ => return None,
    })
}
