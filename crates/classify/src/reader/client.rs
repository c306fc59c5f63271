//! The client's side: from a reply in one of our formats back to its fault.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, BoxError, Fault, Kind, headers, kind::row, status::phrase, text::is_trace_id,
};

use super::{
    Content, Found, Reader, json, own,
    role::Role,
    shape::RawCode,
    tree::{Json, Member},
    verdict,
};
use crate::peek::{End, peek};

const MAX_WAIT: Duration = Duration::from_secs(5);
const ERROR_MEMBERS: &[&str] = &["message", "type", "code", "param", "status", "kind", "trace_id"];
const FLAT_MEMBERS: &[&str] = &["error", "message", "code", "param", "status", "trace_id"];

/// Turns an error reply back into a [`Fault`], or returns `None` for a success. Use it in the
/// client of a service that has these layers.
///
/// A reply in any of tower-faultline's JSON formats keeps its status, message, code, param, type,
/// title, extensions, reason, upstream's type and `Retry-After`. Its trace id becomes the extension
/// `trace_id`. It keeps its kind as far as the format carries it: `problem`, `flat` and `jsonrpc`
/// always do. A kind that the other application declared comes back as the code. Any other 4xx or
/// 5xx is read as an upstream's error.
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
    let (text, whole) = reader.text(&head.headers, &body.data, matches!(body.end, End::Complete));
    let document = &json::parse(&text, whole).unwrap_or_default();
    let rpc_failed = own::rpc_object(document).is_some() && verdict::is_error_document(document);
    if !failed && !rpc_failed {
        return None;
    }
    let found = if failed { Found::Reply(head.status) } else { Found::Event };
    let foreign = reader.describe(found, &head.headers, &Content::new(&text, whole), None);
    let mut fault = restore(document, &head.headers, &foreign).unwrap_or(foreign);
    if let Some(wait) = headers::retry_after(&head.headers) {
        fault = fault.with_retry_after(wait);
    }
    Some(fault)
}

/// The fault of a document in one of our formats. `foreign` is what the general rules made of it.
fn restore(document: &Json<'_>, headers: &HeaderMap, foreign: &Fault) -> Option<Fault> {
    let status = foreign.status();
    let error = document.exact("error");
    let (fault, object, message, reserved) = if own::is_problem(document) {
        let mut fault = named(document.exact("kind").as_str()?, status);
        if let Some(uri) = document.exact("type").as_str().filter(|uri| *uri != "about:blank") {
            fault = fault.with_type(uri.to_owned());
        }
        if let Some(title) =
            document.exact("title").as_str().filter(|title| *title != fault.title())
        {
            fault = fault.with_title(title.to_owned());
        }
        (fault, document, document.exact("detail"), Fault::PROBLEM_MEMBERS)
    } else if is_our_flat(document) {
        (named(error.as_str()?, status), document, document.exact("message"), FLAT_MEMBERS)
    } else if let Some(error) = own::rpc_object(document) {
        let data = own::rpc_data(error)?;
        (named(data.exact("kind").as_str()?, status), data, error.exact("message"), ERROR_MEMBERS)
    } else if document.text(Role::Type) == Some("error") && error.exact("type").as_str().is_some() {
        // Anthropic's own replies look the same, so the message stays redacted.
        let fault = extended(foreign.clone(), error, ERROR_MEMBERS);
        return Some(traced(
            fault,
            &[error.exact("trace_id"), document.exact("request_id")],
            headers,
        ));
    } else {
        (
            openai(error, status).or_else(|| envelope(error, status))?,
            error,
            error.exact("message"),
            ERROR_MEMBERS,
        )
    };

    let mut fault = extended(fault, object, reserved).with_upstream_status(status);
    if let Some(message) = message.as_str() {
        fault = fault.with_message(message.to_owned());
    }
    match RawCode::of(object.exact("code")) {
        Some(RawCode::Text(code)) => fault = fault.with_code(code.to_owned()),
        Some(RawCode::Number(code)) => fault = fault.with_code(code),
        None => {}
    }
    if let Some(param) = object.exact("param").as_str() {
        fault = fault.with_param(param.to_owned());
    }
    Some(traced(
        fault,
        &[object.exact("trace").exact("requestId"), object.exact("trace_id")],
        headers,
    ))
}

/// Others write this shape too. A declared kind of ours comes with its code, or with nothing else.
fn is_our_flat(document: &Json<'_>) -> bool {
    own::is_flat(document)
        && (document.exact("error").as_str().and_then(own::kind_named).is_some()
            || document.has(&[Role::Code])
            || document.members().len() == 2)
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
fn openai(error: &Json<'_>, status: StatusCode) -> Option<Fault> {
    match error.exact("type").as_str().filter(|_| own::has_status(error))? {
        "invalid_request_error" | "internal_error" => Some(Fault::from_status(status)),
        // `keep_members` has put the upstream's own type there.
        name if error.text(Role::UpstreamType) == Some(name) => {
            Some(Fault::new(Kind::UpstreamError).with_status(status).with_type(name.to_owned()))
        }
        name => Some(Fault::new(own::kind_named(name)?).with_status(status)),
    }
}

fn envelope(error: &Json<'_>, status: StatusCode) -> Option<Fault> {
    let name = error.exact("type").as_str()?;
    let code = error.exact("code").as_str().unwrap_or_default();
    // Many kinds share `provider_error`, and the first is the one that stands for them all.
    let mut kinds = [Kind::UpstreamError].iter().chain(Kind::BUILT_IN).copied();
    let kind = kinds.find(|kind| {
        row(*kind, status).envelope.is_some_and(|known| {
            known == (name, code) || (known.0 == name && *kind == Kind::UpstreamError)
        })
    });
    // Every other kind is its own code. At `minimal` there is no trace id to tell the format by.
    let ours = error.exact("trace_id").as_str().is_some()
        || error.exact("message").as_str() == Some(phrase(status));
    let fault = match kind {
        Some(kind) => Fault::new(kind).with_status(status),
        None if ours && !code.is_empty() => named(code, status),
        None => return None,
    };
    Some(fault.with_type(name.to_owned()))
}

fn extended(mut fault: Fault, object: &Json<'_>, reserved: &[&str]) -> Fault {
    for Member { name, value, .. } in object.members() {
        fault = match (&**name, value, value.as_str().and_then(own::reason_named)) {
            (_, Json::Null, _) => fault,
            (name, ..) if reserved.contains(&name) || own::PRIVATE.contains(&name) => fault,
            ("upstream_type", Json::Text(text), _) => fault.with_upstream_type(text.to_string()),
            ("reason", _, Some(reason)) => fault.with_reason(reason),
            (name, ..) => fault.with_extension(name.to_owned(), value.to_value()),
        };
    }
    fault
}

fn traced(fault: Fault, in_body: &[&Json<'_>], headers: &HeaderMap) -> Fault {
    let in_header = headers.get("x-trace-id").and_then(|id| id.to_str().ok());
    let mut ids = in_body.iter().filter_map(|id| id.as_str()).chain(in_header);
    match ids.find(|id| is_trace_id(id.as_bytes())) {
        Some(id) => fault.with_extension("trace_id", id),
        None => fault,
    }
}
