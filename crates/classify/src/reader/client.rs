//! The client's side: from a reply in one of our formats back to its fault.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use http_body::Body;
use serde_json::Value;
use tower_faultline_core::{
    BoxBody, BoxError, Fault, Kind,
    body::{End, peek},
    headers,
    kind::row,
    status::phrase,
    text::is_trace_id,
};

use super::{Reader, own, shape, verdict};

const MAX_WAIT: Duration = Duration::from_secs(5);
const ERROR_MEMBERS: &[&str] = &["message", "type", "code", "param", "status", "kind", "trace_id"];
const FLAT_MEMBERS: &[&str] = &["error", "message", "code", "param", "status", "trace_id"];

/// Turns an error reply back into a [`Fault`], or gives `None` for a success.
///
/// A reply in any of tower-faultline's JSON formats keeps its status, message, code, param, type,
/// title, extensions and `Retry-After`, and its trace id becomes the extension `trace_id`. It
/// keeps its kind as far as the format carries it: `problem`, `flat` and `jsonrpc` always do. A
/// kind that the other application declared comes back as the code. Any other 4xx or 5xx is read
/// as an upstream's error.
///
/// It reads at most 64 KiB, for at most 5 seconds. It consumes the reply, and reads the body of a
/// 200 only if that is JSON, to find a JSON-RPC error.
///
/// ```
/// use tower_faultline_classify::read_fault;
/// use tower_faultline_core::{Fault, Kind};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let reply = Fault::new(Kind::CircuitOpen).with_extension("region", "eu").to_response();
///
/// let fault = read_fault(reply).await.unwrap();
/// assert_eq!(fault.kind(), Kind::CircuitOpen);
/// assert_eq!(fault.extension("region").unwrap(), "eu");
/// # }
/// ```
pub async fn read_fault<B>(response: Response<B>) -> Option<Fault>
where
    B: Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    let (head, body) = response.into_parts();
    let failed = head.status.as_u16() >= 400;
    let may_be_rpc = head.status == StatusCode::OK
        && (headers::has_type(&head.headers, "application/json")
            || headers::content_type(&head.headers).is_empty());
    if !failed && !may_be_rpc {
        return None;
    }
    let reader = Reader::default();
    let body = peek(BoxBody::new(body), reader.max_bytes, Some(MAX_WAIT)).await;
    let content = reader.content(&head.headers, &body.data, matches!(body.end, End::Complete));
    let document = content.json.as_ref().unwrap_or(&Value::Null);
    let rpc_failed = own::rpc_object(document).is_some() && verdict::is_error_document(document);
    if !failed && !rpc_failed {
        return None;
    }
    let foreign = reader.fault(&head.headers, &content, None, |error| match failed {
        true => head.status,
        false => verdict::implied_status(error),
    });
    let mut fault = restore(document, &head.headers, &foreign).unwrap_or(foreign);
    if let Some(wait) = headers::retry_after(&head.headers) {
        fault = fault.with_retry_after(wait);
    }
    Some(fault)
}

/// The fault of a document in one of our formats. `foreign` is what the general rules made of it.
fn restore(document: &Value, headers: &HeaderMap, foreign: &Fault) -> Option<Fault> {
    let status = foreign.status();
    let error = &document["error"];
    let (fault, object, message, reserved) = if own::is_problem(document) {
        let mut fault = named(document["kind"].as_str()?, status);
        if let Some(uri) = document["type"].as_str().filter(|uri| *uri != "about:blank") {
            fault = fault.with_type(uri.to_owned());
        }
        if let Some(title) = document["title"].as_str().filter(|title| *title != fault.title()) {
            fault = fault.with_title(title.to_owned());
        }
        (fault, document, &document["detail"], Fault::PROBLEM_MEMBERS)
    } else if is_our_flat(document) {
        (named(error.as_str()?, status), document, &document["message"], FLAT_MEMBERS)
    } else if let Some(error) = own::rpc_object(document) {
        let data = own::rpc_data(error)?;
        (named(data["kind"].as_str()?, status), data, &error["message"], ERROR_MEMBERS)
    } else if document["type"] == "error" && error["type"].is_string() {
        // Anthropic's own replies look the same, so the message stays redacted.
        let fault = extended(foreign.clone(), error, ERROR_MEMBERS);
        return Some(traced(fault, &[&document["request_id"]], headers));
    } else {
        (
            openai(error, status).or_else(|| envelope(error, status))?,
            error,
            &error["message"],
            ERROR_MEMBERS,
        )
    };

    let mut fault = extended(fault, object, reserved).with_upstream_status(status);
    if let Some(upstream_type) = foreign.upstream_type() {
        fault = fault.with_upstream_type(upstream_type.to_owned());
    }
    if let Some(message) = message.as_str() {
        fault = fault.with_message(message.to_owned());
    }
    if let Some(code) = shape::code(&object["code"]) {
        fault = fault.with_code(code);
    }
    if let Some(param) = object["param"].as_str() {
        fault = fault.with_param(param.to_owned());
    }
    Some(traced(fault, &[&object["trace"]["requestId"], &object["trace_id"]], headers))
}

/// Others write this shape too. A declared kind of ours comes with its code, or with nothing else.
fn is_our_flat(document: &Value) -> bool {
    own::is_flat(document)
        && (document["error"].as_str().and_then(own::kind_named).is_some()
            || document.get("code").is_some()
            || document.as_object().is_some_and(|members| members.len() == 2))
}

fn named(name: &str, status: StatusCode) -> Fault {
    let by_status = Fault::from_status(status);
    match own::kind_named(name) {
        _ if by_status.kind().as_str() == name => by_status,
        Some(kind) => Fault::new(kind).with_status(status),
        None => by_status.with_code(name.to_owned()),
    }
}

/// Unlike OpenAI's own errors, ours state their status. Their type is a kind, or a family of them.
fn openai(error: &Value, status: StatusCode) -> Option<Fault> {
    match error["type"].as_str().filter(|_| own::has_status(error))? {
        "invalid_request_error" | "internal_error" => Some(Fault::from_status(status)),
        name => Some(Fault::new(own::kind_named(name)?).with_status(status)),
    }
}

fn envelope(error: &Value, status: StatusCode) -> Option<Fault> {
    let name = error["type"].as_str()?;
    let code = error["code"].as_str().unwrap_or_default();
    // Many kinds share `provider_error`, and the first is the one that stands for them all.
    let mut kinds = [Kind::UpstreamError].iter().chain(Kind::BUILT_IN).copied();
    let kind = kinds.find(|kind| {
        row(*kind, status).envelope.is_some_and(|known| {
            known == (name, code) || (known.0 == name && *kind == Kind::UpstreamError)
        })
    });
    // Every other kind is its own code. At `minimal` there is no trace id to tell the format by.
    let ours = error["trace_id"].is_string() || error["message"] == phrase(status);
    let fault = match kind {
        Some(kind) => Fault::new(kind).with_status(status),
        None if ours && !code.is_empty() => named(code, status),
        None => return None,
    };
    Some(fault.with_type(name.to_owned()))
}

fn extended(fault: Fault, object: &Value, reserved: &[&str]) -> Fault {
    let members = object.as_object().into_iter().flatten().filter(|(name, value)| {
        !value.is_null()
            && !reserved.contains(&name.as_str())
            && !own::PRIVATE.contains(&name.as_str())
    });
    members.fold(fault, |fault, (name, value)| fault.with_extension(name.clone(), value.clone()))
}

fn traced(fault: Fault, in_body: &[&Value], headers: &HeaderMap) -> Fault {
    let in_header = headers.get("x-trace-id").and_then(|id| id.to_str().ok());
    let mut ids = in_body.iter().filter_map(|id| id.as_str()).chain(in_header);
    match ids.find(|id| is_trace_id(id.as_bytes())) {
        Some(id) => fault.with_extension("trace_id", id),
        None => fault,
    }
}
