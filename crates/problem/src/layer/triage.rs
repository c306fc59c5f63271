//! Deciding whether a response is a fault, and finding that fault.

use std::{any::Any, sync::Arc};

use bytes::Bytes;
use http::{Method, Response, StatusCode, header, response::Parts};
use http_body::Body;
use tower_faultline_classify::Reader;
use tower_faultline_core::{
    BoxBody, BoxError, Detail, Fault, Kind, Verbatim,
    plumbing::{self, End, LeftOut, StreamLink, bare, headers, telemetry::Phase},
};

use super::{
    ProblemBody,
    exchange::Exchange,
    handover::{Answer, Handover},
    render::{self, Job, Outcome},
};
use crate::settings::Settings;

/// Whether a response needs more than its body watched.
#[inline]
pub(super) fn is_needed<R>(response: &Response<R>, settings: &Settings) -> bool {
    let marks = response.extensions();
    response.status().as_u16() >= 400
        || settings.always_send_trace_id.is_some()
        || (!marks.is_empty()
            && (marks.get::<Arc<Handover>>().is_some()
                || marks.get::<StreamLink>().is_some()
                || marks.get::<LeftOut>().is_some()))
}

/// `in_axum` says whether the inner service is, or wraps, an axum router.
#[inline(never)]
pub(super) fn triage<R>(
    mut exchange: Exchange,
    response: Response<R>,
    in_axum: fn() -> bool,
) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let (mut parts, body) = response.into_parts();
    let hooks = exchange.settings.clone();
    let failed = matches!(parts.status.as_u16(), 400..600);
    let inner = parts.extensions.remove::<Arc<Handover>>();
    if let Some(inner) = &inner {
        exchange.take_over(&inner.exchange);
        // Middleware in between may have made something else of it, such as a redirect.
        let stands = failed || parts.status == inner.status;
        let logged = |fault: &Fault| {
            let logged = inner.take_log();
            fault.clone().noting(|notes| notes.reported |= logged)
        };
        match &inner.answer {
            Answer::Untouched => {}
            _ if !stands => return pass(exchange, parts, body, None),
            Answer::Verbatim(fault) => {
                return observe(exchange, &hooks, parts, body, logged(fault), None);
            }
            Answer::Handled(fault, shown) if *shown <= exchange.detail() => {
                return observe(
                    exchange,
                    &hooks,
                    parts,
                    body,
                    logged(fault),
                    Some((*shown, inner)),
                );
            }
            Answer::Rendered(fault) | Answer::Handled(fault, _) => {
                inner.undo_headers(&mut parts.headers);
                let mut fault = logged(fault);
                if parts.status != inner.status {
                    fault = fault.with_status(parts.status);
                }
                return render::respond(Job { exchange, hooks, parts }, fault);
            }
        }
    }
    if !failed || headers::is_grpc(&parts.headers) {
        return pass(exchange, parts, body, inner.as_deref());
    }
    let verbatim = parts.extensions.get::<Verbatim>().is_some();
    match parts.extensions.get::<Fault>().cloned() {
        Some(fault) if verbatim => observe(exchange, &hooks, parts, body, fault, None),
        Some(fault) => {
            drop(body);
            // As in `(StatusCode::CONFLICT, fault)`.
            let fault = if fault.status() == parts.status {
                fault
            } else {
                fault.with_status(parts.status)
            };
            render::respond(Job { exchange, hooks, parts }, fault)
        }
        None if verbatim => pass(exchange, parts, body, inner.as_deref()),
        None => {
            let text = headers::has_type(&parts.headers, "text/plain");
            let rewrite = text || exchange.settings.rewrite_all == Some(true);
            let bodiless = body.is_end_stream() || body.size_hint().exact() == Some(0);
            // Around a router, the body of a reply to HEAD is already gone.
            let stripped = exchange.request.method() == Method::HEAD
                && parts.headers.get(header::CONTENT_LENGTH).is_some_and(|length| length != "0");
            if bodiless && (rewrite || !stripped) {
                let fault = of_empty(&exchange, &parts, in_axum);
                render::respond(Job { exchange, hooks, parts }, fault)
            } else if rewrite {
                let (job, body) = (Job { exchange, hooks, parts }, BoxBody::new(body));
                Outcome::Later(Box::pin(async move {
                    let fault = of_body(&job, body, text).await;
                    render::respond(job, fault).finish().await
                }))
            } else {
                pass(exchange, parts, body, inner.as_deref())
            }
        }
    }
}

/// axum's router sets a length on all that a handler returns, and none on its own 404.
fn of_empty(exchange: &Exchange, parts: &Parts, in_axum: fn() -> bool) -> Fault {
    let unrouted = parts.status == StatusCode::NOT_FOUND
        && !parts.headers.contains_key(header::CONTENT_LENGTH)
        && exchange.request.matched_route().map_or_else(in_axum, |matched| !matched);
    if unrouted { Fault::new(Kind::NoRoute) } else { bare::from_text(parts.status, "") }
}

async fn of_body(job: &Job, body: BoxBody, text: bool) -> Fault {
    let (settings, Parts { status, headers, .. }) = (&job.exchange.settings, &job.parts);
    let reader = Reader { max_bytes: settings.max_error_body_bytes(), ..Reader::default() };
    let peeked = plumbing::peek(body, reader.max_bytes, Some(settings.error_body_timeout())).await;
    if text {
        return bare::from_text(
            *status,
            &reader.decode_text(headers, &peeked.data).unwrap_or_default(),
        );
    }
    let complete = matches!(peeked.end, End::Complete);
    let read = reader.read_reply(*status, headers, &peeked.data, complete, None);
    let said = read.message().filter(|said| {
        read.kind() == Kind::UpstreamError && Some(*said) != Kind::UpstreamError.message()
    });
    let mut fault = bare::from_text(*status, said.unwrap_or_default());
    if let Some(code) = read.code() {
        fault = fault.with_code(code.clone());
    }
    read.param().into_iter().fold(fault, |fault, param| fault.with_param(param.to_owned()))
}

/// Lets the hooks see, and the log have, the fault of a response that stays as it is.
fn observe<R: Body>(
    exchange: Exchange,
    hooks: &Settings,
    mut parts: Parts,
    body: R,
    fault: Fault,
    handled: Option<(Detail, &Handover)>,
) -> Outcome<R> {
    exchange.run_hooks(hooks, fault.clone());
    let (answer, added) = match handled {
        Some((detail, inner)) => (Answer::Handled(fault.clone(), detail), inner.added.clone()),
        None => (Answer::Verbatim(fault.clone()), Vec::new()),
    };
    if exchange.settings.always_send_trace_id == Some(true) {
        render::send_trace_id(&exchange, &mut parts.headers);
    }
    Handover::leave(&mut parts, exchange.clone(), answer, Some(fault), added);
    Outcome::Now(ProblemBody::watch(Response::from_parts(parts, body), exchange))
}

fn pass<R: Body>(
    mut exchange: Exchange,
    mut parts: Parts,
    body: R,
    inner: Option<&Handover>,
) -> Outcome<R> {
    let stream = parts.extensions.get::<StreamLink>().cloned();
    let reporter = stream.as_ref().filter(|_| inner.is_none()).and_then(StreamLink::reporter);
    if let Some(inner) = reporter.as_deref().and_then(|own| (own as &dyn Any).downcast_ref()) {
        exchange.take_over(inner);
    }
    if exchange.settings.always_send_trace_id == Some(true) {
        if let Some(inner) =
            inner.filter(|i| i.exchange.settings.always_send_trace_id == Some(true))
        {
            inner.undo_headers(&mut parts.headers);
        }
        render::send_trace_id(&exchange, &mut parts.headers);
    }
    if let Some(stream) = &stream {
        if exchange.detail() == Detail::Minimal {
            stream.conceal();
        }
        stream.set_reporter(Arc::new(exchange.clone()));
    }
    let left_out = parts.extensions.get::<LeftOut>();
    for fault in
        left_out.iter().filter(|_| !exchange.request.outer().nested).flat_map(|all| all.take())
    {
        exchange.report_late(fault, Phase::Merge);
    }
    if parts.status.as_u16() >= 400
        || exchange.settings.always_send_trace_id.is_some()
        || left_out.is_some()
    {
        Handover::leave(&mut parts, exchange.clone(), Answer::Untouched, None, Vec::new());
    }
    let response = Response::from_parts(parts, body);
    Outcome::Now(match stream.is_some_and(|stream| stream.has_injector()) {
        true => response.map(ProblemBody::unwatched),
        false => ProblemBody::watch(response, exchange),
    })
}
