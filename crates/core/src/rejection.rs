//! Faults for error responses that have only a status and some text, such as axum's rejections.

use http::StatusCode;

use crate::{Fault, redaction::own_text, text::shorten};

const MAX_MESSAGE_CHARS: usize = 1024;
const JSON_SYNTAX: &str = "Failed to parse the request body as JSON";
const JSON_DATA: &str = "Failed to deserialize the JSON body into the target type: ";

/// How axum's rejections start. They carry no other mark.
const REJECTIONS: &[&str] = &[
    JSON_SYNTAX,
    "Failed to deserialize ",
    "Failed to buffer the request body",
    "Expected request with `Content-Type: ",
    "Form requests must have `Content-Type: ",
    "Request body didn't contain valid UTF-8",
    "Invalid URL: ",
    "Invalid `boundary` for ",
    "Missing request extension: ",
    "Wrong number of path arguments",
    "No paths parameters found",
];

/// Whether `text` is one of axum's rejections.
pub fn is_rejection(text: &[u8]) -> bool {
    REJECTIONS.iter().any(|start| text.starts_with(start.as_bytes()))
}

/// The text of a 4xx is its message. The text of a 5xx is its private cause.
pub fn from_text(status: StatusCode, text: &str) -> Fault {
    let fault = Fault::from_status(status).noting(|notes| notes.bare = true);
    let text = text.trim();
    if text.is_empty() {
        return fault;
    }
    if !status.is_client_error() {
        return fault.with_cause(text);
    }
    let text = own_text(text);
    if let Some(problem) = text.strip_prefix(JSON_DATA) {
        return invalid_field(fault.with_code("validation_error"), problem);
    }
    let text = if is_rejection(text.as_bytes()) { without_rust_types(&text) } else { &text };
    let fault = if text.starts_with(JSON_SYNTAX) {
        fault.with_code("invalid_request").noting(|notes| notes.not_json = true)
    } else {
        fault
    };
    fault.with_message(shorten(text, MAX_MESSAGE_CHARS).into_owned())
}

/// Reads serde's `path.to[0].field: problem at line 1 column 2`.
fn invalid_field(fault: Fault, problem: &str) -> Fault {
    let problem = problem.rsplit_once(" at line ").map_or(problem, |(problem, _)| problem);
    let (path, problem) = match problem.split_once(": ") {
        Some((path, rest)) if !path.contains(' ') => (path, rest),
        _ => ("", problem),
    };
    let missing = problem.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
    let param = match missing {
        Some(field) if path.is_empty() => field.to_owned(),
        Some(field) => format!("{path}.{field}"),
        None => path.to_owned(),
    };
    let param = shorten(&param, MAX_MESSAGE_CHARS).into_owned();
    let problem = without_rust_types(problem);
    let message = match (missing, &*param) {
        (Some(_), _) => format!("{param} is required"),
        (None, "") => problem.to_owned(),
        (None, _) => format!("{param}: {problem}"),
    };
    let message = shorten(&message, MAX_MESSAGE_CHARS).into_owned();
    if param.is_empty() {
        return fault.with_message(message);
    }
    let pointer: String = (param.split(['.', '[', ']']).filter(|step| !step.is_empty()))
        .map(|step| format!("/{}", step.replace('~', "~0").replace('/', "~1")))
        .collect();
    fault.with_message(message.clone()).with_param(param).with_field_error(pointer, message)
}

/// serde names the application's own types, which are not the client's business.
fn without_rust_types(problem: &str) -> &str {
    const NAMED: &[&str] = &[
        ", expected struct ",
        ", expected enum ",
        ", expected tuple struct ",
        ", expected tuple variant ",
        ", expected unit struct ",
        ", expected internally tagged enum ",
        ", expected adjacently tagged enum ",
        ", expected unit variant ",
        " of untagged enum ",
    ];
    if problem.contains("no variant of enum ") {
        return "data did not match any variant";
    }
    let cut = NAMED.iter().filter_map(|named| problem.rfind(named)).min();
    cut.map_or(problem, |cut| &problem[..cut])
}

/// Where an axum router is further out: the URI that the client asked for, and whether a route
/// matched it.
#[inline]
#[cfg_attr(not(feature = "axum"), expect(unused_variables))]
pub fn routing<B>(request: &http::Request<B>) -> Option<(&http::Uri, bool)> {
    #[cfg(feature = "axum")]
    if let Some(original) = request.extensions().get::<axum::extract::OriginalUri>() {
        return Some((
            &original.0,
            request.extensions().get::<axum::extract::MatchedPath>().is_some(),
        ));
    }
    None
}

/// Whether `B` is axum's body, or a wrapper that keeps its error type.
#[cfg_attr(not(feature = "axum"), expect(clippy::extra_unused_type_parameters))]
pub fn is_axum_body<B: http_body::Body + 'static>() -> bool {
    #[cfg(feature = "axum")]
    if std::any::TypeId::of::<B::Error>() == std::any::TypeId::of::<axum::Error>() {
        return true;
    }
    false
}

/// Whether a response could be one of axum's rejections, or its 404 or 405. Those have a plain
/// type or none, and no sign of having come over a connection.
pub fn may_be_axums(head: &http::response::Parts) -> bool {
    #[cfg(feature = "hyper-util")]
    if head.extensions.get::<hyper_util::client::legacy::connect::HttpInfo>().is_some() {
        return false;
    }
    matches!(crate::headers::content_type(&head.headers), b"" | b"text/plain; charset=utf-8")
        && !head.headers.contains_key(http::header::DATE)
        && !head.headers.contains_key(http::header::SERVER)
}
