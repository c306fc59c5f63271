use tower_faultline_core::kind;

use super::members;
use crate::{FaultView, json::Object};

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut document = Object::open(out);
    let mut error = document.object("error");
    error.text("message", view.message_or_title());
    // `keep_members` makes the upstream's type the fault's own.
    let kept = view.upstream_type().filter(|own| view.error_type() == Some(own));
    error.text("type", kept.unwrap_or(kind::row(view.kind(), view.status()).openai));
    error.maybe_text("code", view.code_text().as_deref());
    error.maybe_text("param", view.param());
    error.number("status", view.status().as_u16().into());
    members::extensions(&mut error, view, members::RESERVED);
    members::internals(&mut error, view);
    error.close();
    document.close();
}
