//! Recognising the formats that tower-faultline itself writes.

use http::StatusCode;
use serde_json::Value;
use tower_faultline_core::{Kind, marks::RpcError};

use super::shape;

/// What `full` detail adds. It describes the sender's network, and is never passed on.
pub(super) const PRIVATE: &[&str] = &["cause", "endpoint", "destination", "timestamp"];

pub(super) fn kind_named(name: &str) -> Option<Kind> {
    let statuses = (400..=511).filter_map(|status| StatusCode::from_u16(status).ok());
    let mut kinds = Kind::BUILT_IN.iter().copied().chain(statuses.map(Kind::Status));
    kinds.find(|kind| kind.as_str() == name)
}

pub(super) fn has_status(value: &Value) -> bool {
    value["status"].is_number() && shape::error_status(&value["status"]).is_some()
}

pub(super) fn is_problem(value: &Value) -> bool {
    value["kind"].is_string() && value["title"].is_string() && has_status(value)
}

pub(super) fn is_flat(value: &Value) -> bool {
    let is_kind = |name| shape::is_name(name) && !shape::is_phrase(name);
    has_status(value) && value["error"].as_str().is_some_and(is_kind)
}

/// The `data` of a JSON-RPC error object, if it is ours.
pub(super) fn rpc_data(error: &Value) -> Option<&Value> {
    let data = &error["data"];
    (error["code"].is_i64() && data["kind"].is_string() && has_status(data)).then_some(data)
}

/// The error object of a JSON-RPC response, or of the first in a batch.
pub(super) fn rpc_object(document: &Value) -> Option<&Value> {
    let response = document.get(0).unwrap_or(document);
    response.get("jsonrpc")?;
    response.get("error").filter(|error| error["code"].is_i64())
}

pub(super) fn rpc_error(document: &Value) -> Option<RpcError> {
    let error = rpc_object(document)?;
    let mut data = error.get("data").filter(|data| !data.is_null()).cloned();
    if let (Some(_), Some(Value::Object(data))) = (rpc_data(error), &mut data) {
        data.retain(|name, _| !PRIVATE.contains(&name.as_str()));
    }
    Some(RpcError { code: error["code"].as_i64()?, data })
}
