//! The error object inside a stream's error event.

use serde_json::{Map, Value};
use tower_faultline_core::marks::ErrorObject;

use super::{Format, jsonrpc};
use crate::{FaultView, request_ids::Ids};

pub(crate) fn error_object(view: &FaultView<'_>) -> ErrorObject {
    let mut object = (own_object(view.settings.format(), view))
        .or_else(|| own_object(&Format::OpenAi, view))
        .unwrap_or_default();
    let (kind, message) = (view.kind().as_str(), view.message_or_title());
    // SDKs read these three. `about:blank` would tell them nothing.
    if !object.get("message").is_some_and(Value::is_string) {
        object.insert("message".into(), message.into());
    }
    if object.get("type").and_then(Value::as_str).is_none_or(|own| own == "about:blank") {
        object.insert("type".into(), kind.into());
    }
    if !object.get("status").is_some_and(Value::is_number) {
        object.insert("status".into(), view.status().as_u16().into());
    }
    let mut rpc = Vec::new();
    jsonrpc::write_error(&mut rpc, view, false);
    ErrorObject {
        json: Value::Object(object).to_string(),
        rpc_json: String::from_utf8(rpc).unwrap_or_default(),
        message: message.to_owned(),
        code: view.code_text().as_deref().unwrap_or(kind).to_owned(),
        param: view.param().map(str::to_owned),
    }
}

/// A JSON document's `error` object, or else the document.
fn own_object(format: &Format, view: &FaultView<'_>) -> Option<Map<String, Value>> {
    let rendered = format.render(view, &Ids::default()).ok()?;
    let is_json =
        rendered.content_type.to_str().is_ok_and(|media_type| media_type.contains("json"));
    let document: Map<String, Value> =
        serde_json::from_slice(&rendered.body).ok().filter(|_| is_json)?;
    match document.get("error") {
        Some(Value::Object(error)) if *format != Format::Problem => Some(error.clone()),
        _ => Some(document),
    }
}
