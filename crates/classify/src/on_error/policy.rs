//! What each value of `on_error` makes of a reply.

use bytes::Bytes;
use http::{StatusCode, header, response::Parts};
use http_body::Body;
use tower_faultline_core::{
    Blame, BoxBody, BoxError, Fault, Kind, Verbatim, headers, marks::Origin, named_values,
};

use crate::{
    Reader,
    peek::{End, peek},
};

/// What a client gets when an upstream answers with a 4xx or 5xx.
///
/// The *preserved headers* are those that a client acts on, such as `Retry-After`, rate limits and
/// request ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnError {
    /// The client gets the upstream's status and preserved headers, and its message, code, param
    /// and field errors in your format. This is the default.
    #[default]
    Normalize,
    /// The client gets a 502 with the preserved headers, and a message such as "Provider NAME
    /// returned HTTP 500: MESSAGE".
    BadGateway,
    /// The client gets a 500, and nothing of the reply. A transport failure or an open breaker is a
    /// 500 too.
    Hide,
    /// The client gets only the upstream's status.
    StatusOnly,
    /// The client gets the upstream's status and body, with the body's content type and encoding.
    StatusAndBody,
    /// The client gets the reply unchanged, apart from its hop-by-hop headers.
    PassThrough,
}

named_values!(OnError, "on_error", {
    "normalize" => OnError::Normalize,
    "bad-gateway" => OnError::BadGateway,
    "hide" => OnError::Hide,
    "status-only" => OnError::StatusOnly,
    "status-and-body" => OnError::StatusAndBody,
    "pass-through" => OnError::PassThrough,
});

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Settings {
    pub(super) on_error: OnError,
    pub(super) timeout_is_bad_gateway: bool,
    pub(super) reader: Reader,
}

/// Returns the body if it stays. Otherwise `parts` has become the head of a fault.
pub(super) async fn apply<R>(
    settings: &Settings,
    on_error: OnError,
    parts: &mut Parts,
    body: R,
) -> Option<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    if parts.extensions.get::<Verbatim>().is_some() {
        return Some(body);
    }
    if let Some(fault) = parts.extensions.get::<Fault>() {
        return match reshape(settings, on_error, fault) {
            Some(reshaped) => answer(on_error, reshaped, parts),
            None => Some(body),
        };
    }
    if Origin::is_local(&parts.extensions) || headers::is_grpc(&parts.headers) {
        return Some(body);
    }
    let mut origin = parts.extensions.remove::<Origin>();
    let read = origin.as_mut().and_then(|origin| origin.read.take());
    if matches!(on_error, OnError::Normalize | OnError::BadGateway) {
        let fault = match read {
            Some(fault) => fault,
            None => read_body(&settings.reader, parts, BoxBody::new(body), origin.as_ref()).await,
        };
        let fault = place(fault, parts, origin);
        return answer(on_error, reshape(settings, on_error, &fault).unwrap_or(fault), parts);
    }
    let mut fault = Fault::new(Kind::UpstreamError).with_status(parts.status);
    if let Some(read) = read {
        fault = read.reason().into_iter().fold(fault.standing_in_for(&read), Fault::with_reason);
    }
    let fault = place(fault, parts, origin);
    if matches!(on_error, OnError::Hide | OnError::StatusOnly) {
        return answer(on_error, reshape(settings, on_error, &fault).unwrap_or(fault), parts);
    }
    if on_error == OnError::StatusAndBody {
        let kept = [header::CONTENT_TYPE, header::CONTENT_ENCODING, header::CONTENT_LENGTH];
        headers::retain(&mut parts.headers, |name| kept.contains(name));
    }
    // The fault goes along to be logged and counted, and for failover to judge.
    parts.extensions.insert(fault);
    parts.extensions.insert(Verbatim);
    Some(body)
}

async fn read_body(
    reader: &Reader,
    parts: &Parts,
    body: BoxBody,
    origin: Option<&Origin>,
) -> Fault {
    let endpoint = origin.and_then(|origin| origin.endpoint.as_deref());
    let wait =
        reader.max_wait.saturating_sub(origin.map(|origin| origin.waited).unwrap_or_default());
    let peeked = peek(body, reader.max_bytes, Some(wait)).await;
    let complete = matches!(peeked.end, End::Complete);
    let fault = reader.read_reply(parts.status, &parts.headers, &peeked.data, complete, endpoint);
    match peeked.end {
        End::Complete => fault,
        End::TooLarge => fault.with_cause("the error body is over the size limit"),
        End::TooSlow => fault.with_cause("the error body did not end in time"),
        End::Broken(error) => fault.with_cause(error),
    }
}

/// Moves what the layers further in have said about the reply onto its fault.
fn place(fault: Fault, parts: &mut Parts, origin: Option<Origin>) -> Fault {
    let fault =
        fault.with_upstream_status(parts.status).noting(|notes| notes.has_upstream_headers = true);
    let fault = parts.extensions.remove::<Blame>().into_iter().fold(fault, Fault::with_blame);
    match origin {
        Some(origin) => fault.located(&origin.upstream, origin.endpoint.as_ref()),
        None => fault,
    }
}

/// The fault that the client gets in place of `fault`, where that differs.
pub(super) fn reshape(settings: &Settings, on_error: OnError, fault: &Fault) -> Option<Fault> {
    let wordless = || Fault::new(Kind::UpstreamError).standing_in_for(fault);
    match (on_error, fault.upstream_status()) {
        (OnError::Hide, Some(_)) => Some(
            wordless()
                .with_status(StatusCode::INTERNAL_SERVER_ERROR)
                .with_message("invalid status code"),
        ),
        (OnError::StatusOnly, Some(status)) => Some(wordless().with_status(status)),
        (OnError::BadGateway, Some(status)) => {
            let (name, status) = (fault.upstream().unwrap_or("upstream"), status.as_u16());
            let said = fault.message().unwrap_or(fault.title());
            let message = format!("Provider {name} returned HTTP {status}: {said}");
            let reshaped = Fault::new(fault.kind()).standing_in_for(fault).with_message(message);
            let reshaped = fault.reason().into_iter().fold(reshaped, Fault::with_reason);
            // A wait in the headers stays there as it was written.
            let wait =
                fault.retry_after().filter(|_| headers::retry_after(fault.headers()).is_none());
            let reshaped = wait.into_iter().fold(reshaped, Fault::with_retry_after);
            Some(reshaped.with_status(StatusCode::BAD_GATEWAY))
        }
        (OnError::Hide, None) if fault.kind().is_upstream() => {
            Some(fault.clone().with_status(StatusCode::INTERNAL_SERVER_ERROR))
        }
        (OnError::BadGateway, None)
            if settings.timeout_is_bad_gateway && fault.kind() == Kind::Timeout =>
        {
            Some(fault.clone().with_status(StatusCode::BAD_GATEWAY))
        }
        _ => None,
    }
}

fn answer<R>(on_error: OnError, fault: Fault, parts: &mut Parts) -> Option<R> {
    if matches!(on_error, OnError::Hide | OnError::StatusOnly) && fault.notes().has_upstream_headers
    {
        parts.headers.clear();
    }
    fault.replace_head(parts);
    None
}
