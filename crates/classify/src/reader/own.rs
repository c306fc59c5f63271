//! Recognising the formats that tower-faultline itself writes, and those that it imitates.

use std::{collections::HashMap, sync::LazyLock};

use http::StatusCode;
use serde_json::Value;
use tower_faultline_core::{Kind, Reason, marks::RpcError};

use super::{role::Role, shape, tree::Json};

/// What `full` detail adds. It describes the sender's network, and is never passed on.
pub(super) const PRIVATE: &[&str] = &["cause", "endpoint", "destination", "timestamp"];

pub(super) fn kind_named(name: &str) -> Option<Kind> {
    static KINDS: LazyLock<HashMap<&str, Kind>> = LazyLock::new(|| {
        let statuses = (400..=511).filter_map(|status| StatusCode::from_u16(status).ok());
        let kinds = Kind::BUILT_IN.iter().copied().chain(statuses.map(Kind::Status));
        // Of the kinds that share a name, the first wins.
        kinds.rev().map(|kind| (kind.as_str(), kind)).collect()
    });
    KINDS.get(name).copied()
}

pub(super) fn has_status(value: &Json<'_>) -> bool {
    matches!(value.get(Role::Status).and_then(Json::as_i64), Some(400..600))
}

pub(super) fn is_problem(value: &Json<'_>) -> bool {
    value.text(Role::Kind).is_some() && value.has(&[Role::Title]) && has_status(value)
}

pub(super) fn is_flat(value: &Json<'_>) -> bool {
    let is_kind = |name| shape::is_name(name) && !shape::is_phrase(name);
    has_status(value) && value.text(Role::Error).is_some_and(is_kind)
}

/// The `reason` that a gateway further in has found.
pub(super) fn reason(document: &Json<'_>) -> Option<Reason> {
    let error = document.get(Role::Error).filter(|error| error.is_object()).unwrap_or(document);
    reason_named(rpc_data(error).unwrap_or(error).text(Role::Reason)?)
}

/// Only our own spelling counts, since an extension may be called `reason` too.
pub(super) fn reason_named(name: &str) -> Option<Reason> {
    name.parse().ok().filter(|reason: &Reason| reason.as_str() == name)
}

/// The `request_id` of an error in Anthropic's shape, which is empty where it has none.
pub(super) fn anthropic_request_id<'a>(document: &'a Json<'a>) -> Option<&'a str> {
    (document.text(Role::Type)? == "error").then_some(())?;
    document.get(Role::Error)?.text(Role::Type)?;
    // OpenAI's Responses streams have the same shape, but number their events.
    document.exact("sequence_number").as_i64().is_none().then_some(())?;
    Some(document.exact("request_id").as_text().unwrap_or_default())
}

/// The `data` of a JSON-RPC error object, if it is ours.
pub(super) fn rpc_data<'a>(error: &'a Json<'a>) -> Option<&'a Json<'a>> {
    let data = error.get(Role::Data)?;
    error.get(Role::Code)?.as_i64()?;
    (data.text(Role::Kind).is_some() && has_status(data)).then_some(data)
}

/// The error object of a JSON-RPC response, or of the first in a batch.
pub(super) fn rpc_object<'a>(document: &'a Json<'a>) -> Option<&'a Json<'a>> {
    let response = document.items().first().unwrap_or(document);
    let error = response.has(&[Role::JsonRpc]).then(|| response.get(Role::Error))??;
    error.get(Role::Code)?.as_i64().map(|_| error)
}

pub(super) fn rpc_error(document: &Json<'_>) -> Option<RpcError> {
    let error = rpc_object(document)?;
    let mut data = error.get(Role::Data).map(Json::to_value);
    if let (Some(_), Some(Value::Object(data))) = (rpc_data(error), &mut data) {
        data.retain(|name, _| !PRIVATE.contains(&name.as_str()));
    }
    Some(RpcError { code: error.get(Role::Code)?.as_i64()?, data })
}
