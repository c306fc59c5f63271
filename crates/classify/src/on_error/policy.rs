//! What each value of `on_error` makes of a reply.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{Response, StatusCode, header, response::Parts};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, BoxError, Fault, FaultBody, Kind, Verbatim, named_values,
    plumbing::{self, BoxFuture, End, Local, Origin, headers},
};

use crate::Reader;

/// What a client gets of an upstream's 4xx or 5xx.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnError {
    /// Its status, its message, code and param in our format, and the preserved headers.
    #[default]
    Normalize,
    /// 502, "Provider NAME returned HTTP 500: MESSAGE", and the preserved headers.
    BadGateway,
    /// 500 and nothing of the reply. Transport failures and open breakers are 500 too.
    Hide,
    /// Its status alone.
    StatusOnly,
    /// Its status and body, with the body's content type and encoding.
    StatusAndBody,
    /// All of it, less hop-by-hop headers.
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
    pub(super) body_wait: Duration,
}

pub(super) enum Outcome<R> {
    Now(Response<FaultBody<R>>),
    AfterReading(BoxFuture<Response<FaultBody<R>>>),
}

#[cold]
pub(super) fn apply<R>(
    settings: &Arc<Settings>,
    on_error: OnError,
    response: Response<R>,
) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let (mut parts, body) = response.into_parts();
    let keep =
        |parts: Parts, body: R| Outcome::Now(Response::from_parts(parts, FaultBody::inner(body)));
    if parts.extensions.get::<Verbatim>().is_some() {
        return keep(parts, body);
    }
    if let Some(fault) = parts.extensions.get::<Fault>() {
        return match reshape(settings, on_error, fault) {
            Some(reshaped) => Outcome::Now(answer(on_error, reshaped, parts)),
            None => keep(parts, body),
        };
    }
    if parts.extensions.get::<Local>().is_some() || headers::is_grpc(&parts.headers) {
        return keep(parts, body);
    }
    let origin = parts.extensions.remove::<Origin>();
    if matches!(on_error, OnError::Normalize | OnError::BadGateway) {
        let reading = read(settings.clone(), on_error, parts, BoxBody::new(body), origin);
        return Outcome::AfterReading(Box::pin(reading));
    }
    let unread = Fault::new(Kind::UpstreamError).with_status(parts.status);
    let fault = place(unread, parts.status, origin);
    if matches!(on_error, OnError::Hide | OnError::StatusOnly) {
        let fault = reshape(settings, on_error, &fault).unwrap_or(fault);
        return Outcome::Now(answer(on_error, fault, parts));
    }
    if on_error == OnError::StatusAndBody {
        let kept = [header::CONTENT_TYPE, header::CONTENT_ENCODING, header::CONTENT_LENGTH];
        headers::retain(&mut parts.headers, |name| kept.contains(name));
    }
    // The fault goes along to be logged and counted, and for failover to judge.
    parts.extensions.insert(fault);
    parts.extensions.insert(Verbatim);
    keep(parts, body)
}

async fn read<R>(
    settings: Arc<Settings>,
    on_error: OnError,
    parts: Parts,
    body: BoxBody,
    origin: Option<Origin>,
) -> Response<FaultBody<R>> {
    let peeked = plumbing::peek(body, settings.reader.max_bytes, Some(settings.body_wait)).await;
    let endpoint = origin.as_ref().and_then(|origin| origin.endpoint.as_deref());
    let complete = matches!(peeked.end, End::Complete);
    let fault =
        settings.reader.read_reply(parts.status, &parts.headers, &peeked.data, complete, endpoint);
    let fault = match peeked.end {
        End::Complete => fault,
        End::TooLarge => fault.with_cause("the error body is over the size limit"),
        End::TooSlow => fault.with_cause("the error body did not end in time"),
        End::Broken(error) => fault.with_cause(error),
    };
    let fault = place(fault, parts.status, origin);
    answer(on_error, reshape(&settings, on_error, &fault).unwrap_or(fault), parts)
}

fn place(fault: Fault, status: StatusCode, origin: Option<Origin>) -> Fault {
    let fault = fault.noting(|notes| {
        notes.upstream_status = Some(status);
        notes.has_upstream_headers = true;
    });
    let Some(Origin { upstream, endpoint, excused }) = origin else { return fault };
    let fault = fault.with_upstream(upstream).noting(|notes| notes.excused = excused);
    match endpoint {
        Some(endpoint) => fault.with_endpoint(endpoint),
        None => fault,
    }
}

/// The fault that the client gets in place of `fault`, where that differs.
fn reshape(settings: &Settings, on_error: OnError, fault: &Fault) -> Option<Fault> {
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

fn answer<R>(on_error: OnError, fault: Fault, mut parts: Parts) -> Response<FaultBody<R>> {
    if matches!(on_error, OnError::Hide | OnError::StatusOnly) && fault.notes().has_upstream_headers
    {
        parts.headers.clear();
    }
    fault.replace_in(parts)
}
