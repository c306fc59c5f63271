//! Carrying on from a fault that a layer further in has answered.
//!
//! The fault is rendered again only where this layer has something to add. Whatever middleware in
//! between has changed stands, unless this layer's detail level is the stricter one.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Response, header::CONTENT_LENGTH};
use http_body::Body;
use tower_faultline_classify::{
    decompress,
    peek::{End, Peeked, peek},
};
use tower_faultline_core::{BoxBody, BoxError, Fault, FaultBody, Verbatim, headers};

use super::{
    ProblemBody,
    handover::{Answer, Answered, Handover},
    render::{self, Job, Outcome},
    triage,
};

/// What a content coding can add to a small body.
const CODING_OVERHEAD: usize = 1024;

pub(super) fn resume<R>(mut job: Job, body: FaultBody<R>, inner: Arc<Handover>) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let same_status = job.parts.status == inner.status;
    // Middleware may have made something else of it, such as a redirect.
    let Some(answered) =
        inner.answered.as_ref().filter(|_| same_status || triage::is_error(&job.parts))
    else {
        return triage::pass(job, body, None);
    };
    let stricter = job.exchange.detail() < inner.exchange.detail();
    let verbatim = job.parts.extensions.get::<Verbatim>().is_some();
    let replaced = replaced_fault(&job, answered).is_some();
    match &answered.answer {
        Answer::Reported if job.exchange.settings.rewrite_all == Some(true) && !replaced => {
            inner.take_log();
            job.parts.extensions.remove::<Fault>();
            triage::find_fault(job, body, None)
        }
        Answer::Verbatim => keep(job, body, &inner, Answer::Verbatim),
        Answer::Reported if !replaced => keep(job, body, &inner, Answer::Reported),
        Answer::Reported => render_again(job, &inner),
        _ if stricter || (replaced && !verbatim) => render_again(job, &inner),
        Answer::Handled => keep(job, body, &inner, Answer::Handled),
        Answer::Rendered(_) if verbatim => keep(job, body, &inner, Answer::Handled),
        Answer::Rendered(_)
            if same_status
                && job.hooks.add_nothing_to(&inner.exchange.settings)
                && job.exchange.request.info.trace_id_value()
                    == inner.exchange.request.info.trace_id_value()
                && !headers::is_encoded(&job.parts.headers) =>
        {
            if !job.exchange.nested {
                inner.log();
            }
            correct_length(&mut job, &body);
            job.parts.extensions.insert(inner);
            Outcome::Now(ProblemBody::watch(Response::from_parts(job.parts, body), job.exchange))
        }
        Answer::Rendered(written) => {
            let (written, body) = (written.clone(), BoxBody::new(body));
            Outcome::Later(Box::pin(async move {
                let wait = job.exchange.settings.error_body_timeout();
                let read = peek(body, written.len() + CODING_OVERHEAD, Some(wait)).await;
                let outcome = match is_replaced(&job.parts.headers, &read, &written) {
                    true => {
                        keep(job, FaultBody::boxed(BoxBody::new(read)), &inner, Answer::Handled)
                    }
                    false => render_again(job, &inner),
                };
                outcome.finish().await
            }))
        }
    }
}

fn replaced_fault<'a>(job: &'a Job, answered: &Answered) -> Option<&'a Fault> {
    job.parts.extensions.get::<Fault>().filter(|carried| !carried.is_same(&answered.shown))
}

/// A body that cannot be read or decoded is taken for the one that was written.
fn is_replaced(headers: &HeaderMap, read: &Peeked, written: &[u8]) -> bool {
    match read.end {
        End::Complete if headers::is_encoded(headers) => {
            decompress(headers, &read.data, 64 * 1024 + written.len())
                .is_some_and(|plain| *plain != *written)
        }
        End::Complete => read.data != written,
        End::TooLarge | End::TooSlow => true,
        End::Broken(_) => false,
    }
}

/// The fault that the response stands for now. This layer becomes the one to log it.
fn take_fault(job: &Job, inner: &Handover) -> Fault {
    let fault = match &inner.answered {
        Some(answered) => replaced_fault(job, answered).unwrap_or(&answered.fault).clone(),
        None => Fault::from_status(job.parts.status),
    };
    if inner.take_log() { fault.noting(|notes| notes.reported = true) } else { fault }
}

fn render_again<R: Send + 'static>(mut job: Job, inner: &Handover) -> Outcome<R> {
    let mut fault = take_fault(&job, inner);
    inner.undo_headers(&mut job.parts.headers);
    if let Some(Answered { shown, .. }) =
        inner.answered.as_ref().filter(|old| replaced_fault(&job, old).is_some())
    {
        job.swap_headers(shown, &fault);
    }
    if job.parts.status != inner.status {
        fault = fault.with_status(job.parts.status);
    }
    render::respond(job, fault)
}

fn keep<R>(mut job: Job, body: FaultBody<R>, inner: &Handover, answer: Answer) -> Outcome<R>
where
    FaultBody<R>: Body,
{
    if matches!(answer, Answer::Handled) {
        correct_length(&mut job, &body);
    }
    let fault = take_fault(&job, inner);
    let added = inner.answered.as_ref().map(|answered| answered.added.clone()).unwrap_or_default();
    triage::observe(job, body, Answered { answer, shown: fault.clone(), fault, added })
}

/// Middleware that replaces a body often leaves the length that the inner layer gave the old one.
fn correct_length(job: &mut Job, body: &impl Body) {
    let map = &mut job.parts.headers;
    let stated =
        headers::get(map, CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    match body.size_hint().exact() {
        length if stated.is_none() || length == stated || job.exchange.is_head() => {}
        Some(length) => headers::set(map, CONTENT_LENGTH, headers::number(length)),
        None => drop(map.remove(CONTENT_LENGTH)),
    }
}
