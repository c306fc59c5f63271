//! RFC 9457.

use std::borrow::Cow;

use tower_faultline_core::{Fault, Kind, text::is_uri};

use super::members;
use crate::{FaultView, json::Object};

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut problem = Object::open(out);
    match problem_type(view) {
        Some(own) => problem.text("type", &own),
        None => problem.plain("type", "about:blank"),
    }
    problem.text("title", view.title());
    problem.number("status", view.status().as_u16().into());
    problem.maybe_text("detail", view.message());
    problem.maybe_text("instance", view.instance_reference().as_deref());
    match view.kind() {
        declared @ Kind::Declared(_) => problem.text("kind", declared.as_str()),
        built_in => problem.plain("kind", built_in.as_str()),
    }
    problem.maybe_code("code", view.code());
    problem.maybe_text("param", view.param());
    members::extensions(&mut problem, view, Fault::PROBLEM_MEMBERS);
    members::internals(&mut problem, view);
    if let Some(now) = view.timestamp() {
        let mut trace = problem.object("trace");
        members::timestamp(&mut trace, now, true);
        trace.plain("requestId", view.trace_id().unwrap_or_default());
        trace.maybe_text("buildId", view.build_id());
        trace.close();
    }
    problem.close();
}

fn problem_type<'a>(view: &FaultView<'a>) -> Option<Cow<'a, str>> {
    if let Some(own) = view.error_type().filter(|own| is_uri(own)) {
        return Some(own.into());
    }
    if let Some(base) = &view.settings.type_base {
        let separator = if base.ends_with(['/', '#', ':', '=', '-', '.']) { "" } else { "/" };
        return Some([base, separator, view.kind().as_str()].concat().into());
    }
    Some([view.settings.dialect?.type_by_status?, view.status().as_str()].concat().into())
}
