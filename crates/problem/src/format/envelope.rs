use std::borrow::Cow;

use http::StatusCode;
use tower_faultline_core::{Kind, kind, text::is_uri};

use super::members;
use crate::{FaultView, json::Object};

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let (error_type, code) = names(view);
    let mut document = Object::open(out);
    let mut error = document.object("error");
    error.text("message", view.message_or_title());
    error.text("type", view.error_type().filter(|own| !is_uri(own)).unwrap_or(error_type));
    error.text("code", &code);
    error.maybe_text("param", view.param());
    error.maybe_text("trace_id", view.trace_id());
    members::extensions(&mut error, view, members::RESERVED);
    members::internals(&mut error, view);
    error.close();
    document.close();
}

fn names<'a>(view: &FaultView<'a>) -> (&'static str, Cow<'a, str>) {
    let (kind, status) = (view.kind(), view.status());
    let dialect = view.settings.dialect.and_then(|dialect| dialect.envelope);
    // Clients match on `provider_error`, whatever the provider's own code is.
    let own = view.code_text().filter(|_| !kind.is_upstream());
    let (error_type, code) = match (kind, dialect, kind::row(kind, status).envelope) {
        (Kind::Declared(declared), ..) => (type_of(status), declared.code().into()),
        (_, Some(names), _) => return names(kind, status, own.as_deref()),
        (_, None, Some((error_type, code))) => (error_type, code.into()),
        (_, None, None) => (type_of(status), kind.as_str().into()),
    };
    (error_type, own.unwrap_or(code))
}

fn type_of(status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 => "authentication_error",
        403 => "permission_error",
        404 => "not_found_error",
        413 => "input_size_error",
        429 => "rate_limit_error",
        ..500 => "invalid_request_error",
        _ => "gateway_error",
    }
}
