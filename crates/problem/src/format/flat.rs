use tower_faultline_core::Detail;

use super::members;
use crate::{FaultView, json::Object};

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut flat = Object::open(out);
    flat.text("error", view.kind().as_str());
    flat.number("status", view.status().as_u16().into());
    if view.detail() >= Detail::Standard {
        flat.text("message", view.message_or_title());
    }
    flat.maybe_code("code", view.code());
    flat.maybe_text("param", view.param());
    members::extensions(&mut flat, view, members::RESERVED);
    flat.maybe_text("destination", view.upstream());
    flat.maybe_text("endpoint", view.endpoint());
    if let Some(now) = view.timestamp().filter(|_| view.detail() >= Detail::Full) {
        members::timestamp(&mut flat, now, false);
    }
    flat.close();
}
