//! Deciding whether a response is a fault, and finding that fault.

use std::sync::Arc;

use bytes::Bytes;
use http::{Response, StatusCode, header, response::Parts};
use http_body::Body;
use tower_faultline_classify::peek::peek;
use tower_faultline_core::{
    BoxBody, BoxError, Detail, Fault, FaultBody, Kind, Verbatim, headers, marks::StreamLink,
    rejection,
};

use super::{
    ProblemBody,
    exchange::Exchange,
    handover::{Answer, Answered, Handover},
    nested, own_text,
    render::{self, Job, Outcome},
};
use crate::{log::Phase, partial_merge::PartialMerge, settings::Settings};

/// Whether a response needs more than its body watched.
#[inline]
pub(super) fn is_needed<R>(response: &Response<R>, settings: &Settings) -> bool {
    let marks = response.extensions();
    response.status().as_u16() >= 400
        || settings.always_send_trace_id.is_some()
        || (!marks.is_empty()
            && (marks.get::<Arc<Handover>>().is_some()
                || marks.get::<StreamLink>().is_some()
                || marks.get::<PartialMerge>().is_some()))
}

pub(super) fn is_error(parts: &Parts) -> bool {
    matches!(parts.status.as_u16(), 400..600)
}

#[inline(never)]
pub(super) fn triage<R>(mut exchange: Box<Exchange>, response: Response<FaultBody<R>>) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let (mut parts, body) = response.into_parts();
    let hooks = exchange.settings.clone();
    let inner = parts.extensions.remove::<Arc<Handover>>();
    if let Some(inner) = &inner {
        exchange.take_over(&inner.exchange);
    }
    exchange.request.identify();
    let job = Job { exchange, hooks, parts };
    match inner {
        Some(inner) if inner.answered.is_some() => nested::resume(job, body, inner),
        inner if !is_error(&job.parts) || headers::is_grpc(&job.parts.headers) => {
            pass(job, body, inner.as_deref())
        }
        inner => find_fault(job, body, inner.as_deref()),
    }
}

/// For an error response that no layer further in has answered.
pub(super) fn find_fault<R>(job: Job, body: FaultBody<R>, inner: Option<&Handover>) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let (Parts { status, headers: map, extensions, .. }, settings) =
        (&job.parts, &job.exchange.settings);
    match (extensions.get::<Fault>().cloned(), extensions.get::<Verbatim>()) {
        (Some(fault), Some(Verbatim)) => return observe(job, body, Answered::verbatim(fault)),
        (Some(fault), None) => {
            drop(body);
            // As in `(StatusCode::CONFLICT, fault)`.
            let fault = if fault.status() == *status { fault } else { fault.with_status(*status) };
            return render::respond(job, fault);
        }
        (None, Some(Verbatim)) => return pass(job, body, inner),
        (None, None) => {}
    }
    let may_be_text = headers::has_type(map, "text/plain") || headers::content_type(map).is_empty();
    let rewrite = may_be_text || settings.rewrite_all == Some(true);
    let bodiless = body.is_end_stream() || body.size_hint().exact() == Some(0);
    // Around a router, the body of a reply to HEAD is already gone.
    let stripped = job.exchange.is_head()
        && map.get(header::CONTENT_LENGTH).is_some_and(|length| length != "0");
    if bodiless && (rewrite || !stripped) {
        let fault = of_empty(&job, rejection::is_axum_body::<R>());
        render::respond(job, fault)
    } else if rewrite {
        let body = BoxBody::new(body);
        Outcome::Later(Box::pin(async move {
            let settings = &job.exchange.settings;
            let read =
                peek(body, settings.max_error_body_bytes(), Some(settings.error_body_timeout()))
                    .await;
            let outcome = match own_text::read(settings, &job.parts, &read) {
                Some(fault) => render::respond(job, fault),
                None => leave_own(job, FaultBody::boxed(BoxBody::new(read)), None),
            };
            outcome.finish().await
        }))
    } else {
        leave_own(job, body, inner)
    }
}

/// For an error whose body is the application's own wire.
fn leave_own<R>(mut job: Job, body: FaultBody<R>, inner: Option<&Handover>) -> Outcome<R> {
    if job.exchange.settings.report_own_errors != Some(true) {
        return pass(job, body, inner);
    }
    job.exchange.send_trace_id(&mut job.parts.headers);
    let answered = Answered::verbatim(Fault::from_status(job.parts.status));
    observe(job, body, Answered { answer: Answer::Reported, ..answered })
}

/// axum's router sets a length on all that a handler returns, and none on its own 404.
fn of_empty(Job { exchange, parts, .. }: &Job, around_axum: bool) -> Fault {
    let unrouted = parts.status == StatusCode::NOT_FOUND
        && !parts.headers.contains_key(header::CONTENT_LENGTH)
        && exchange.request.route.is_none()
        && (exchange.request.in_router || around_axum);
    if unrouted { Fault::new(Kind::NoRoute) } else { rejection::from_text(parts.status, "") }
}

/// Lets the hooks see, and the log have, the fault of a response that stays as it is.
pub(super) fn observe<R>(job: Job, body: FaultBody<R>, answered: Answered) -> Outcome<R> {
    let Job { exchange, hooks, mut parts } = job;
    exchange.run_hooks(&hooks, answered.fault.clone());
    if exchange.settings.always_send_trace_id == Some(true) {
        exchange.send_trace_id(&mut parts.headers);
    }
    Handover::leave(&mut parts, exchange.clone(), Some(answered));
    Outcome::Now(ProblemBody::watch(Response::from_parts(parts, body), exchange))
}

/// Lets a response go that is no fault, though its body may yet have one.
pub(super) fn pass<R>(job: Job, mut body: FaultBody<R>, inner: Option<&Handover>) -> Outcome<R> {
    let Job { mut exchange, mut parts, .. } = job;
    if exchange.settings.always_send_trace_id == Some(true) {
        if let Some(inner) =
            inner.filter(|inner| inner.exchange.settings.always_send_trace_id == Some(true))
        {
            inner.undo_headers(&mut parts.headers);
        }
        exchange.send_trace_id(&mut parts.headers);
    }
    let minimal = exchange.detail() == Detail::Minimal;
    let stream = parts.extensions.get::<StreamLink>().cloned();
    if let Some(stream) = &stream {
        if minimal {
            stream.conceal();
        }
        exchange.request.info.unshare();
        stream.set_reporter(Arc::new(Exchange::clone(&exchange)));
    }
    if let Some(merge) = parts.extensions.get_mut::<PartialMerge>() {
        for fault in if exchange.nested { Vec::new() } else { merge.take_faults() } {
            exchange.report_late(fault, Phase::Merge);
        }
        if let Some(plain) = merge.minimal_body.take_if(|_| minimal) {
            headers::retain(&mut parts.headers, |name| {
                name == header::CONTENT_TYPE || !headers::describes_body(name)
            });
            headers::set(
                &mut parts.headers,
                header::CONTENT_LENGTH,
                headers::number(plain.len() as u64),
            );
            body = if exchange.is_head() {
                FaultBody::default()
            } else {
                FaultBody::from_bytes(plain)
            };
        }
    }
    Handover::leave(&mut parts, exchange.clone(), None);
    let response = Response::from_parts(parts, body);
    Outcome::Now(match stream.is_some_and(|stream| stream.has_injector()) {
        true => response.map(ProblemBody::unwatched),
        false => ProblemBody::watch(response, exchange),
    })
}
