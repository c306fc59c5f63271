//! Whether a document under a 200 is an error, and which status it stands for.
//!
//! A wrong yes fails a call that succeeded, so a document with any payload is not an error.

use http::StatusCode;
use serde_json::Value;
use tower_faultline_core::{Code, config::same_name};

use super::{
    json::{member, members, string},
    own,
    shape::{self, Lifted},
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

/// Well-known types and codes, in any letter case, with or without `_` and a final "error" or
/// "exception".
const STATUSES: &[(u16, &[&str])] = &[
    (
        400,
        &[
            "invalid_request",
            "bad_request",
            "invalid_argument",
            "failed_precondition",
            "out_of_range",
            "validation",
            "bad_user_input",
            "graphql_validation_failed",
            "graphql_parse_failed",
            "context_length_exceeded",
            "context_window_exceeded",
            "exceed_context_size",
            "string_above_max_length",
            "content_filter",
            "content_policy_violation",
            "image_content_policy_violation",
            "tool_use_failed",
            "json_validate_failed",
            "missing_required_parameter",
            "unknown_parameter",
            "image_parse",
            "image_too_large",
            "image_too_small",
            "empty_image_file",
        ],
    ),
    (
        401,
        &["authentication", "unauthenticated", "unauthorized", "invalid_api_key", "invalid_token"],
    ),
    (402, &["billing", "payment_required", "insufficient_credits"]),
    (403, &["permission", "permission_denied", "forbidden", "access_denied"]),
    (404, &["not_found", "model_not_found", "resource_not_found"]),
    (409, &["conflict", "already_exists"]),
    (413, &["request_too_large", "content_too_large", "payload_too_large"]),
    (422, &["unprocessable_entity", "unprocessable_content"]),
    (
        429,
        &[
            "rate_limit",
            "rate_limit_exceeded",
            "rate_limit_reached",
            "rate_limited",
            "too_many_requests",
            "resource_exhausted",
            "throttling",
            "insufficient_quota",
            "quota_exceeded",
            "usage_limit_reached",
        ],
    ),
    (500, &["api", "server", "internal", "internal_server"]),
    (503, &["unavailable", "service_unavailable"]),
    (504, &["timeout", "gateway_timeout", "deadline_exceeded"]),
    (529, &["overloaded"]),
];

pub(super) fn is_error_document(document: &Value) -> bool {
    if let Value::Array(items) = document {
        // A list of records that each have an `error` is a result.
        let wrapped = |item: &Value| items.len() == 1 && item["error"].is_object();
        let failed =
            |item| (wrapped(item) || own::rpc_object(item).is_some()) && is_error_document(item);
        return !items.is_empty() && items.iter().all(failed);
    }
    let says = |flag| members(document, &["success", "ok"]).any(|value| value == flag);
    let status_says = ["error", "fail"].iter().any(|word| is(document, "status", word));
    let problem = string(document, "title").is_some() && own::has_status(document);
    let listed = member(document, "errors")
        .and_then(Value::as_array)
        .is_some_and(|errors| errors.iter().any(|error| shape::lift(error).is_some()));
    let flagged = (says(false) || status_says || document["error"] == true)
        && shape::lift(document).is_some();
    (has_error(document) || listed || flagged || problem || calls_itself_error(document))
        && !says(true)
        && !has_payload(document)
}

/// A cheap test that spares nearly every healthy event from being parsed.
pub(super) fn may_be_error_event(data: &str) -> bool {
    ["rror\"", "rrors\"", "RROR\"", ".failed\""].iter().any(|mark| data.contains(mark))
}

pub(super) fn is_error_event(event: &Value) -> bool {
    if let Some(choices) = member(event, "choices").and_then(Value::as_array) {
        return has_error(event) || choices.iter().any(has_error);
    }
    match string(event, "type") {
        Some("error" | "response.failed" | "response.error") => true,
        // Any other type is one step of a stream that goes on, such as a tool call that failed.
        Some(name) if member(event, "sequence_number").is_some() || !is_error_type(name) => {
            is(event, "object", "error")
        }
        _ => is_error_document(event),
    }
}

fn is_error_type(name: &str) -> bool {
    status_named(name).is_some() || name.ends_with("Error") || name.ends_with("_error")
}

fn is(document: &Value, name: &str, word: &str) -> bool {
    string(document, name).is_some_and(|found| found.eq_ignore_ascii_case(word))
}

fn calls_itself_error(document: &Value) -> bool {
    is(document, "type", "error") || is(document, "object", "error")
}

fn has_error(document: &Value) -> bool {
    let is_nothing = |text: &str| {
        ["", "0", "ok", "none", "null", "false", "success", "no_error", "no error"]
            .iter()
            .any(|word| same_name(text, word))
    };
    match member(document, "error") {
        Some(Value::String(text)) => !is_nothing(text),
        Some(error @ (Value::Object(_) | Value::Array(_))) => {
            let fine = |code: &Value| {
                code == 0
                    || code == 200
                    || code.as_str().is_some_and(|code| !code.is_empty() && is_nothing(code))
            };
            own::rpc_object(document).is_some()
                || (!member(error, "code").is_some_and(fine)
                    && (shape::lift(error).is_some() || string(error, "type").is_some()))
        }
        _ => false,
    }
}

fn has_payload(document: &Value) -> bool {
    // A job or a stored response that has failed is still what the caller asked for.
    let resource = members(document, &["id", "object"]).next().is_some()
        && document.get("jsonrpc").is_none()
        && !calls_itself_error(document);
    let among = |names: &[&str], name: &str| names.iter().any(|known| same_name(known, name));
    let payload = |(name, value): (&String, &Value)| match value {
        Value::Null => false,
        Value::Array(items) => !items.is_empty() && !among(COMPANIONS, name),
        Value::Object(inner) => !inner.is_empty() && !among(COMPANIONS, name),
        _ => value != "" && value != "error" && among(PAYLOADS, name),
    };
    resource || document.as_object().is_none_or(|object| object.iter().any(payload))
}

/// The status that the error states, or 502.
pub(super) fn stated_status(error: &Lifted) -> StatusCode {
    stated(error).unwrap_or(StatusCode::BAD_GATEWAY)
}

/// The status that the error states, or that its code or type is known to mean, or 502.
pub(super) fn implied_status(error: &Lifted) -> StatusCode {
    let by_code = || match error.code.as_ref()? {
        Code::Text(name) => status_named(name),
        Code::Number(-32700 | -32600 | -32602) => Some(StatusCode::BAD_REQUEST),
        Code::Number(-32601 | -32002) => Some(StatusCode::NOT_FOUND),
        _ => None,
    };
    let by_name = |name: &Option<String>| status_named(name.as_deref()?);
    stated(error)
        .or_else(by_code)
        .or_else(|| by_name(&error.error_type))
        .or_else(|| by_name(&error.status_name))
        .unwrap_or(StatusCode::BAD_GATEWAY)
}

fn stated(error: &Lifted) -> Option<StatusCode> {
    error.status.or_else(|| shape::error_status(&error.code.as_ref()?.to_string().into()))
}

fn status_named(name: &str) -> Option<StatusCode> {
    let name = name.to_ascii_lowercase();
    let stem = name.trim_end_matches("error").trim_end_matches("exception");
    let row = STATUSES.iter().find(|(_, names)| names.iter().any(|known| same_name(known, stem)));
    // `invalid_prompt`, `invalid_image_url` and the rest of that family are the caller's doing,
    // but an invalid response is not.
    let mistake = ["invalid", "unsupported"].iter().any(|start| stem.starts_with(start))
        && !["response", "output", "state"].iter().any(|part| stem.contains(part));
    StatusCode::from_u16(row.map(|row| row.0).or(mistake.then_some(400))?).ok()
}
