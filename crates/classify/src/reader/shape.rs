//! Lifting the message, code and param from a document, by the names that services give them.
//!
//! Only members named here are read, so an echo of the caller's input or a private cause is not.

use http::{HeaderMap, StatusCode};
use serde_json::Value;
use tower_faultline_core::{Code, status::phrase};

use super::{
    json::{self, member, members, string},
    own, text,
};

/// Members that hold the error itself.
const ERRORS: &[&str] = &["error", "err", "fault", "odata.error"];
/// Members that hold the message, best first.
const MESSAGES: &[&str] = &[
    "error_description",
    "message",
    "error_message",
    "error_msg",
    "err_msg",
    "msg",
    "detail",
    "error_summary",
    "error_text",
    "fault_string",
    "status_message",
    "status_msg",
];
/// Members that hold the message where nothing better does.
const REASONS: &[&str] = &["description", "reason", "error_reason"];
/// Members that list several errors, or map fields to theirs.
const LISTS: &[&str] = &[
    "error_messages",
    "errors",
    "messages",
    "field_errors",
    "validation_errors",
    "violations",
    "issues",
    "details",
];
/// Members that may have an error document inside.
const ENVELOPES: &[&str] =
    &["response", "error_response", "response_status", "status", "meta", "body", "result", "data"];
const CODES: &[&str] = &["code", "error_code", "err_code", "fault_code"];
const STATUSES: &[&str] =
    &["status", "status_code", "http_status_code", "http_status", "http_code"];

const MAX_DEPTH: usize = 8;
const MAX_ITEMS: usize = 16;

/// What an error says of itself, not yet redacted.
#[derive(Debug, Default)]
pub(super) struct Lifted {
    pub(super) message: Option<String>,
    pub(super) code: Option<Code>,
    pub(super) param: Option<String>,
    pub(super) error_type: Option<String>,
    pub(super) status: Option<StatusCode>,
    /// A `status` that is a name, such as `RESOURCE_EXHAUSTED`.
    pub(super) status_name: Option<String>,
    /// It is a known shape, even if it says no more than its status.
    pub(super) known: bool,
}

impl Lifted {
    fn saying(message: Option<&str>) -> Self {
        Self { message: message.map(Into::into), ..Self::default() }
    }

    fn or(self, other: Self) -> Self {
        Self {
            message: self.message.or(other.message),
            code: self.code.or(other.code),
            param: self.param.or(other.param),
            error_type: self.error_type.or(other.error_type),
            status: self.status.or(other.status),
            status_name: self.status_name.or(other.status_name),
            known: self.known || other.known,
        }
    }

    /// Adds the first of `candidates` that has a message, unless there is one already.
    fn or_first(self, mut candidates: impl Iterator<Item = Self>) -> Self {
        if self.message.is_some() {
            return self;
        }
        self.or(candidates.find(|found| found.message.is_some()).unwrap_or_default())
    }
}

/// What `document` says, unless its shape is unknown.
pub(super) fn lift(document: &Value) -> Option<Lifted> {
    let maps = document.as_array().map_or(std::slice::from_ref(document), Vec::as_slice);
    let fields = maps.iter().take(MAX_ITEMS).filter_map(|map| field_map(map, 0, false));
    let lifted = any(document, 0).or_first(fields);
    (lifted.known || lifted.message.is_some() || lifted.code.is_some()).then_some(lifted)
}

fn any(value: &Value, depth: usize) -> Lifted {
    match value {
        _ if depth > MAX_DEPTH => Lifted::default(),
        Value::String(text) => prose(text, depth),
        Value::Array(items) => joined(items.iter().map(|item| any(item, depth + 1))),
        Value::Object(_) => object(value, depth),
        _ => Lifted::default(),
    }
}

/// A gateway often passes on its own upstream's body as a string.
fn prose(text: &str, depth: usize) -> Lifted {
    let document = json::looks_like_json(text).then(|| json::parse(text, true)).flatten();
    match document {
        Some(document) => any(&document, depth + 1),
        None => Lifted::saying(text::without_trace(text)),
    }
}

/// The messages of all, and the other members of the first.
fn joined(items: impl Iterator<Item = Lifted>) -> Lifted {
    let (mut first, mut messages) = (None, Vec::new());
    for mut item in items.take(MAX_ITEMS) {
        messages.extend(item.message.take().filter(|message| !messages.contains(message)));
        first.get_or_insert(item);
    }
    let message = (!messages.is_empty()).then(|| messages.join("; "));
    Lifted { message, ..first.unwrap_or_default() }
}

fn object(value: &Value, depth: usize) -> Lifted {
    let below = |value| any(value, depth + 1);
    let mut outer = labels(value);
    let title = string(value, "title").filter(|title| !is_phrase(title));
    if own::is_problem(value) {
        // Its other members are the application's extensions, whatever they are called.
        let message = string(value, "detail").or(title).map(Into::into);
        return Lifted { message, known: true, ..outer };
    }
    outer.known = member(value, "title").is_some() && outer.status.is_some();

    let mut sentence = None;
    if let Some(error) = ERRORS.iter().find_map(|name| string(value, name)) {
        if is_phrase(error) {
            outer.known = true;
        } else if !is_name(error) {
            sentence = Some(error);
        } else if own::is_flat(value) && own::kind_named(error).is_some() {
            outer.known = true;
            outer.error_type = outer.error_type.or(Some(error.into()));
        } else {
            outer.code = outer.code.or(Some(error.to_owned().into()));
        }
    }

    // A router's own message says only that its provider failed.
    let raw = member(value, "metadata").and_then(|metadata| member(metadata, "raw"));
    outer.message = raw.and_then(|raw| below(raw).message);

    let nested = members(value, ERRORS).find(|error| error.is_object() || error.is_array());
    let inner = nested.map(|error| {
        let mut inner = below(error).or_first(field_map(error, depth, false).into_iter());
        inner.known |= inner.error_type.is_some();
        inner
    });
    let said = members(value, MESSAGES)
        .filter(|message| sentence.is_none() || !message.as_str().is_some_and(is_phrase))
        .map(|message| below(message).or_first(field_map(message, depth, false).into_iter()));
    // OData and SOAP put the text beside its language.
    let localised = members(value, &["value", "text"]).filter(|_| value.get("lang").is_some());
    let said = said.chain(localised.map(below));
    let lifted = match inner {
        Some(inner) if depth == 0 || string(value, "message").is_none() => {
            inner.or(outer).or_first(said)
        }
        inner => outer.or_first(said).or_first(inner.into_iter()),
    };
    let lists = members(value, LISTS).map(|list| {
        // A list's items have types such as "missing", which are not the type of the error.
        let listed = Lifted { error_type: None, ..below(list) };
        listed.or_first(field_map(list, depth, true).into_iter())
    });
    let envelopes = members(value, ENVELOPES).filter(|inner| is_envelope(inner)).map(below);
    let choices = member(value, "choices").and_then(Value::as_array).into_iter().flatten();
    let mut lifted = lifted
        .or_first(sentence.map(|text| prose(text, depth)).into_iter())
        .or_first(members(value, REASONS).map(below))
        .or_first(title.map(|text| prose(text, depth)).into_iter())
        .or_first(lists)
        .or_first(envelopes)
        .or_first(choices.filter_map(|choice| member(choice, "error")).map(below));
    // This reads a member for the second time, which at every level would double the work.
    if lifted.message.is_none() && depth <= 1 {
        let codes = member(value, "errors").or_else(|| member(member(value, "response")?, "error"));
        lifted = lifted.or(codes.map(below).unwrap_or_default());
    }
    lifted
}

/// Whether a member that may as well be the payload has the marks of an error.
fn is_envelope(value: &Value) -> bool {
    [ERRORS, CODES, &["errors", "error_message"]]
        .iter()
        .any(|names| members(value, names).count() > 0)
}

/// All but the message, from the object's own members.
fn labels(value: &Value) -> Lifted {
    let extensions = member(value, "extensions").and_then(|inner| member(inner, "code"));
    let exception = value.get("__type").and_then(Value::as_str).and_then(exception_name);
    let error_type = (["error_type", "type"].iter())
        .filter(|name| **name != "type" || value.get("__type").is_none())
        .filter_map(|name| string(value, name))
        .find(|name| !matches!(*name, "error" | "about:blank") && !name.starts_with("response."));
    let data = own::rpc_data(value);
    let codes = data.and_then(|data| data.get("code")).into_iter().chain(members(value, CODES));
    Lifted {
        code: codes.chain(extensions).find_map(code).or(exception),
        param: string(data.unwrap_or(value), "param").map(Into::into),
        error_type: error_type.map(Into::into),
        status: members(data.unwrap_or(value), STATUSES).find_map(error_status),
        status_name: string(value, "status").map(Into::into),
        ..Lifted::default()
    }
}

/// The messages of `{"field": ["message"]}`. Only a map known to hold errors may have bare
/// strings, or messages of one word.
fn field_map(value: &Value, depth: usize, of_errors: bool) -> Option<Lifted> {
    let fields = value.as_object().filter(|_| depth <= MAX_DEPTH)?;
    if members(value, CODES)
        .chain(members(value, &["type", "@type"]))
        .any(|label| !label.is_array())
    {
        return None;
    }
    let is_message = |item: &Value| {
        item.as_str().is_some_and(|text| of_errors || !text.is_ascii() || text.contains(' '))
    };
    let fields = fields.iter().filter(|(name, _)| !text::is_private_member(name));
    let messages = fields.take(MAX_ITEMS).map(|(_, field)| match field {
        Value::Array(items) if items.iter().all(is_message) => Some(any(field, depth + 1)),
        Value::String(text) if of_errors && text.contains(' ') => Some(any(field, depth + 1)),
        Value::Object(_) => field_map(field, depth + 1, false),
        _ => None,
    });
    Some(Lifted {
        message: joined(messages.collect::<Option<Vec<_>>>()?.into_iter()).message,
        ..Lifted::default()
    })
}

pub(super) fn code(value: &Value) -> Option<Code> {
    match value {
        Value::String(text) if !text.trim().is_empty() => Some(text.trim().to_owned().into()),
        _ => value.as_i64().map(Into::into),
    }
}

pub(super) fn error_status(value: &Value) -> Option<StatusCode> {
    let number = value.as_u64().or_else(|| value.as_str()?.parse().ok())?;
    StatusCode::from_u16(u16::try_from(number).ok().filter(|n| (400..600).contains(n))?).ok()
}

pub(super) fn code_in_headers(headers: &HeaderMap) -> Option<Code> {
    let names = ["x-amzn-errortype", "x-ms-error-code"];
    names.iter().find_map(|name| exception_name(headers.get(*name)?.to_str().ok()?))
}

/// The name in `namespace#Name:address`.
fn exception_name(text: &str) -> Option<Code> {
    let name = text.split([':', ',']).next()?.rsplit('#').next()?.trim();
    is_name(name).then(|| name.to_owned().into())
}

/// Whether `text` is meant for a program, as `invalid_grant` is.
pub(super) fn is_name(text: &str) -> bool {
    text.ends_with(|last: char| last.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.:/".contains(&byte))
}

/// Whether `text` is only the phrase of a status. One word in lower case is a code.
pub(super) fn is_phrase(text: &str) -> bool {
    let same =
        |phrase: &str| phrase == text || (text.contains(' ') && phrase.eq_ignore_ascii_case(text));
    (400..=511)
        .filter_map(|status| StatusCode::from_u16(status).ok())
        .any(|status| same(phrase(status)) || status.canonical_reason().is_some_and(same))
}
