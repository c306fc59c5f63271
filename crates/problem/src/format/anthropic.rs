use super::members;
use crate::{FaultView, json::Object};

const TYPES: &[&str] = &[
    "invalid_request_error",
    "authentication_error",
    "billing_error",
    "permission_error",
    "not_found_error",
    "request_too_large",
    "rate_limit_error",
    "timeout_error",
    "api_error",
    "overloaded_error",
    "conflict_error",
];

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut document = Object::open(out);
    document.text("type", "error");
    let mut error = document.object("error");
    error.text("type", error_type(view));
    error.text("message", view.message_or_title());
    error.maybe_code("code", view.code());
    error.maybe_text("param", view.param());
    let upstreams_id = view.anthropic_request_id().filter(|id| !id.is_empty());
    error.maybe_text("trace_id", upstreams_id.and(view.trace_id()));
    members::extensions(&mut error, view, members::RESERVED);
    members::internals(&mut error, view);
    error.close();
    document.maybe_text("request_id", upstreams_id.or(view.trace_id()));
    document.close();
}

fn error_type<'a>(view: &FaultView<'a>) -> &'a str {
    // Anthropic adds types, so one that came in its shape and is named like the others stays.
    let is_anthropics = |own: &&str| {
        TYPES.contains(own) || (view.anthropic_request_id().is_some() && own.ends_with("_error"))
    };
    let own = view.upstream_type().or(view.error_type()).filter(is_anthropics);
    own.unwrap_or(match view.status().as_u16() {
        400 | 422 => "invalid_request_error",
        401 => "authentication_error",
        403 => "permission_error",
        404 => "not_found_error",
        413 => "request_too_large",
        429 => "rate_limit_error",
        503 | 529 => "overloaded_error",
        _ => "api_error",
    })
}
