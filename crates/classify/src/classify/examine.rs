//! Telling whose error a response is, and finding one that hides in a 200.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode, header, response::Parts};
use http_body::Body;
use tower_faultline_core::{
    Blame, BoxBody, BoxError, Fault, FaultBody, Verbatim, headers, marks::Origin, rejection,
};

use super::{Call, ClassifiedBody, ClassifyLayer};
use crate::peek::{End, Peeked, peek};

/// An error body that takes longer than this is left for `on_error`, so as not to hold up a retry.
const PROMPT: Duration = Duration::from_millis(100);

pub(super) type Classified<R> = Response<FaultBody<ClassifiedBody<R>>>;

impl Call {
    /// Lets a response go as it is, and follows its body.
    pub(super) fn pass<R>(self, layer: ClassifyLayer, response: Response<R>) -> Classified<R> {
        response.map(|body| FaultBody::new(ClassifiedBody::new(body, layer, self)))
    }

    /// Judges a response that has an error status, or that may hide an error, and returns its body.
    pub async fn examine<R>(
        self,
        layer: ClassifyLayer,
        head: &mut Parts,
        body: R,
    ) -> FaultBody<ClassifiedBody<R>>
    where
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        let (reader, failed) = (&layer.0.reader, head.status.as_u16() >= 400);
        let wait = if head.extensions.get::<Verbatim>().is_some() || headers::is_grpc(&head.headers)
        {
            None
        } else if !failed {
            let fits = body.size_hint().lower() <= reader.max_bytes as u64;
            let may_hide = layer.0.errors_in_success
                && head.status == StatusCode::OK
                && is_json(&head.headers);
            (may_hide && fits).then_some(reader.max_wait)
        } else if let Some(given) = head.extensions.remove::<Fault>() {
            let fault = self.judge(&layer, given.clone());
            if fault.kind() != given.kind() || fault.notes().guessed != given.notes().guessed {
                return replace(head, fault);
            }
            head.extensions.insert(fault);
            None
        } else if Origin::is_local(&head.extensions) {
            None
        } else if layer.0.reads_errors || self.may_be_own(head) {
            Some(reader.max_wait.min(PROMPT))
        } else {
            self.mark(head, self.origin(&layer));
            None
        };
        let Some(wait) = wait else {
            return FaultBody::new(ClassifiedBody::new(body, layer, self));
        };

        let mut read = peek(BoxBody::new(body), reader.max_bytes, Some(wait)).await;
        if failed {
            self.mark_error(&layer, head, &read);
        } else if let Some(error) = read.take_error() {
            let fault = self.judge_body(&layer, error);
            return replace(head, fault.noting(|notes| notes.has_upstream_headers = true));
        } else if matches!(read.end, End::Complete) {
            self.mark_hidden_error(&layer, head, &read.data);
        }
        FaultBody::boxed(BoxBody::new(ClassifiedBody::new(read, layer, self)))
    }

    fn may_be_own(&self, head: &Parts) -> bool {
        self.in_router && rejection::may_be_axums(head)
    }

    fn mark_error(&self, layer: &ClassifyLayer, head: &mut Parts, read: &Peeked) {
        let whole = matches!(read.end, End::Complete).then_some(&read.data[..]);
        if whole.is_some_and(|body| self.may_be_own(head) && is_routers_own(head, body)) {
            let blame = if head.status.is_client_error() { Blame::Client } else { Blame::Local };
            head.extensions.insert(blame);
            return;
        }
        let mut origin = self.origin(layer);
        origin.read = whole.filter(|_| layer.0.reads_errors).map(|body| {
            let fault = layer.0.reader.read_reply(
                head.status,
                &head.headers,
                body,
                true,
                origin.endpoint.as_deref(),
            );
            fault.located(&origin.upstream, origin.endpoint.as_ref())
        });
        if matches!(read.end, End::TooSlow) {
            origin.waited = PROMPT;
        }
        self.mark(head, origin);
    }

    fn mark_hidden_error(&self, layer: &ClassifyLayer, head: &mut Parts, body: &[u8]) {
        let origin = self.origin(layer);
        if let Some(fault) =
            layer.0.reader.error_in_success(&head.headers, body, origin.endpoint.as_deref())
        {
            head.status = fault.status();
            headers::drop_reason_phrase(&mut head.extensions);
            self.mark(head, Origin { read: layer.0.reads_errors.then_some(fault), ..origin });
        }
    }

    fn mark(&self, head: &mut Parts, origin: Origin) {
        head.extensions.insert(origin);
        if self.upload.caused_reply() {
            head.extensions.insert(Blame::Client);
        }
    }
}

fn replace<B>(head: &mut Parts, fault: Fault) -> FaultBody<B> {
    fault.clone().replace_head(head);
    FaultBody::document(Some(fault))
}

/// Whether it is a proxy handler's own rejection, or its router's 404 or 405.
fn is_routers_own(head: &Parts, body: &[u8]) -> bool {
    // An upstream gives an empty reply a length. axum gives one only to a 405, with `Allow`.
    let has = |name| head.headers.contains_key(name);
    let unrouted = matches!(head.status.as_u16(), 404 | 405)
        && (!has(header::CONTENT_LENGTH) || has(header::ALLOW));
    rejection::is_rejection(body) || (unrouted && body.is_empty())
}

fn is_json(headers: &HeaderMap) -> bool {
    let media_type = std::str::from_utf8(headers::content_type(headers)).ok();
    media_type
        .and_then(|text| text.parse::<mime::Mime>().ok())
        .is_some_and(|found| found.subtype() == mime::JSON || found.suffix() == Some(mime::JSON))
}
