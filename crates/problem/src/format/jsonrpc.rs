//! JSON-RPC 2.0. The top level has no member of ours, since Node's MCP client hangs on one.

use http::StatusCode;
use tower_faultline_core::Code;

use super::members;
use crate::{FaultView, json::Object, request_ids::Ids};

const PARSE_ERROR: i64 = -32700;
const INVALID_REQUEST: i64 = -32600;
const INVALID_PARAMS: i64 = -32602;
const INTERNAL_ERROR: i64 = -32603;

/// MCP clients drop their connection state on a 5xx.
pub(crate) fn http_status(view: &FaultView<'_>, ids: &Ids) -> StatusCode {
    let keep = view.settings.jsonrpc_keep_status == Some(true) || ids.ids.is_empty();
    if view.status().is_server_error() && !keep { StatusCode::OK } else { view.status() }
}

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>, ids: &Ids) {
    let answer = |out: &mut Vec<u8>, id: &str| {
        let mut answer = Object::open(out);
        answer.text("jsonrpc", "2.0");
        answer.member("id").extend_from_slice(id.as_bytes());
        write_error(answer.member("error"), view, ids.not_json);
        answer.close();
    };
    if !ids.batch || ids.ids.is_empty() {
        return answer(out, ids.ids.first().map_or("null", String::as_str));
    }
    for (index, id) in ids.ids.iter().enumerate() {
        out.push(if index == 0 { b'[' } else { b',' });
        answer(out, id);
    }
    out.push(b']');
}

pub(super) fn write_error(out: &mut Vec<u8>, view: &FaultView<'_>, not_json: bool) {
    let mut error = Object::open(out);
    error.number("code", code(view, not_json));
    error.text("message", view.message_or_title());
    if let Some(own) = view.upstream_rpc() {
        if let Some(data) = &own.data {
            error.value("data", data);
        }
        return error.close();
    }
    let mut data = error.object("data");
    data.text("kind", view.kind().as_str());
    data.number("status", view.status().as_u16().into());
    data.maybe_code("code", view.code());
    data.maybe_text("param", view.param());
    members::extensions(&mut data, view, members::RESERVED);
    members::internals(&mut data, view);
    data.close();
    error.close();
}

fn code(view: &FaultView<'_>, not_json: bool) -> i64 {
    match (view.upstream_rpc(), view.code(), view.status().as_u16()) {
        (Some(own), ..) => own.code,
        (None, Some(Code::Number(own)), _) if !view.kind().is_upstream() => *own,
        (.., 400) if not_json || view.is_parse_error() => PARSE_ERROR,
        (.., 422) => INVALID_PARAMS,
        (.., ..500) => INVALID_REQUEST,
        _ => INTERNAL_ERROR,
    }
}
