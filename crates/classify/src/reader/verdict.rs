//! Whether a document under a 200 is an error.
//!
//! A wrong yes fails a call that succeeded, so a document with any payload is not an error.

use tower_faultline_core::config::same_name;

use super::{
    own,
    role::Role,
    shape, status,
    tree::{Json, Member},
};

/// Members that are a result, even as a plain string or number.
const PAYLOADS: &[&str] = &["data", "result", "response", "output", "content", "text", "value"];
/// Members that are no result, even as an object or a list.
const COMPANIONS: &[&str] = &[
    "error",
    "errors",
    "message",
    "messages",
    "detail",
    "details",
    "extensions",
    "meta",
    "metadata",
    "response_metadata",
    "trace",
    "usage",
    "warnings",
    "links",
];

pub(super) fn is_error_document(document: &Json<'_>) -> bool {
    if let Json::List(items) = document {
        // A list of records that each have an `error` is a result.
        let wrapped =
            |item| items.len() == 1 && Json::get(item, Role::Error).is_some_and(Json::is_object);
        let failed =
            |item| (wrapped(item) || own::rpc_object(item).is_some()) && is_error_document(item);
        return !items.is_empty() && items.iter().all(failed);
    }
    if has_payload(document) {
        return false;
    }
    let is =
        |value: Option<&Json<'_>>, flag| matches!(value, Some(Json::Bool(own)) if *own == flag);
    let says = |flag| ["success", "ok"].iter().any(|name| is(document.named(name), flag));
    let status_says =
        ["error", "fail"].iter().any(|word| is_word(document.get(Role::Status), word));
    let problem = document.text(Role::Title).is_some() && own::has_status(document);
    let errors = document.named("errors").map_or(&[][..], Json::items);
    let listed = errors.iter().any(says_something);
    let flagged = (says(false) || status_says || is(document.get(Role::Error), true))
        && says_something(document);
    (has_error(document) || listed || flagged || problem || calls_itself_error(document))
        && !says(true)
}

/// A cheap test that spares nearly every healthy event from being parsed.
pub(super) fn may_be_error_event(data: &str) -> bool {
    ["rror\"", "rrors\"", "RROR\"", ".failed\""].iter().any(|mark| data.contains(mark))
}

pub(super) fn is_error_event(event: &Json<'_>) -> bool {
    if let Some(Json::List(choices)) = event.get(Role::Choices) {
        return has_error(event) || choices.iter().any(has_error);
    }
    match event.text(Role::Type) {
        Some("error" | "response.failed" | "response.error") => true,
        // Any other type is one step of a stream that goes on, such as a tool call that failed.
        Some(name) if event.named("sequence_number").is_some() || !is_error_type(name) => {
            is_word(event.named("object"), "error")
        }
        _ => is_error_document(event),
    }
}

fn is_error_type(name: &str) -> bool {
    status::named(name).is_some() || name.ends_with("Error") || name.ends_with("_error")
}

fn says_something(value: &Json<'_>) -> bool {
    shape::lift(value, false).is_some()
}

fn is_word(value: Option<&Json<'_>>, word: &str) -> bool {
    value.and_then(Json::as_text).is_some_and(|found| found.eq_ignore_ascii_case(word))
}

fn calls_itself_error(document: &Json<'_>) -> bool {
    is_word(document.get(Role::Type), "error") || is_word(document.named("object"), "error")
}

fn has_error(document: &Json<'_>) -> bool {
    let is_nothing = |text: &str| {
        ["", "0", "ok", "none", "null", "false", "success", "no_error", "no error"]
            .iter()
            .any(|word| same_name(text, word))
    };
    match document.named("error") {
        Some(Json::Text(text)) => !is_nothing(text),
        Some(error @ (Json::Object(_) | Json::List(_))) => {
            let fine = |code: &Json<'_>| {
                matches!(code.as_i64(), Some(0 | 200)) || code.as_text().is_some_and(is_nothing)
            };
            own::rpc_object(document).is_some()
                || (!error.get(Role::Code).is_some_and(fine)
                    && (says_something(error) || error.text(Role::Type).is_some()))
        }
        _ => false,
    }
}

fn has_payload(document: &Json<'_>) -> bool {
    // A job or a stored response that has failed is still what the caller asked for.
    let resource = ["id", "object"].iter().any(|name| document.named(name).is_some())
        && !document.has(&[Role::JsonRpc])
        && !calls_itself_error(document);
    let among = |names: &[&str], name: &str| names.iter().any(|known| same_name(known, name));
    let payload = |Member { name, value, .. }: &Member<'_>| match value {
        Json::Null => false,
        Json::List(_) | Json::Object(_) => value.has_contents() && !among(COMPANIONS, name),
        Json::Text(text) if matches!(&**text, "" | "error") => false,
        _ => among(PAYLOADS, name),
    };
    resource || !document.is_object() || document.members().iter().any(payload)
}
