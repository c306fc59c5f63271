//! What is remembered of one call, and how its outcome is judged.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{
    HeaderMap, Request, Response, StatusCode, header,
    response::Parts,
    uri::{Authority, Scheme},
};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, BoxError, Fault, FaultBody, Verbatim,
    plumbing::{self, BoxFuture, End, Inline, Local, Origin, Upload, bare, headers},
};

use super::{ClassifiedBody, Settings};

pub(super) type Classified<R> = Response<FaultBody<ClassifiedBody<R>>>;

pub(super) enum Outcome<R> {
    Now(Classified<R>),
    AfterReading(BoxFuture<Classified<R>>),
}

#[derive(Debug)]
pub(super) struct Call {
    pub(super) settings: Arc<Settings>,
    authority: Option<Inline<38, Authority>>,
    https: bool,
    /// Whether the inner service is an axum route, and not a client. Only a fault needs to ask.
    in_router: fn() -> bool,
    upload: Upload,
}

impl Call {
    #[inline]
    pub(super) fn new<F, B: Body + 'static>(
        settings: Arc<Settings>,
        request: &mut Request<B>,
    ) -> Self {
        let uri = request.uri();
        Self {
            settings,
            authority: uri.authority().map(|a| Inline::new(a.as_str().as_bytes(), || a.clone())),
            https: uri.scheme() == Some(&Scheme::HTTPS),
            in_router: plumbing::is_axum_route::<F>,
            upload: Upload::watch(request),
        }
    }

    /// In a router, the request's authority is the listener's own.
    fn endpoint(&self) -> Option<Arc<str>> {
        let authority = self.authority.as_ref().filter(|_| !(self.in_router)())?;
        Some(headers::endpoint_name(authority.get(Authority::as_str), self.https).into())
    }

    /// Lets the user's classifiers and the upload's fate revise a fault, and names the upstream.
    #[cold]
    pub(super) fn judge(&self, fault: Fault, timeout: Option<Duration>) -> Fault {
        let classifiers = &self.settings.classifiers;
        let fault = plumbing::catch(|| plumbing::reclassify(fault, classifiers));
        let mut fault = self.upload.attribute(fault.unwrap_or_else(|panic| panic), timeout);
        if fault.upstream().is_none() {
            fault = fault.with_upstream(self.settings.name.clone());
        }
        match self.endpoint().filter(|_| fault.endpoint().is_none()) {
            Some(endpoint) => fault.with_endpoint(endpoint),
            None => fault,
        }
    }

    /// As [`judge`](Self::judge), once the head has gone out and the status is settled.
    #[cold]
    pub(super) fn judge_body(&self, fault: Fault) -> Fault {
        self.judge(fault, None).noting(|notes| notes.unsent = false)
    }

    #[inline]
    pub(super) fn pass<R>(self, mut response: Response<R>) -> Classified<R> {
        if self.authority.is_some()
            && headers::has_type(response.headers(), "text/event-stream")
            && let Some(endpoint) = self.endpoint()
        {
            response.extensions_mut().insert(plumbing::Endpoint(endpoint));
        }
        response.map(|body| FaultBody::inner(ClassifiedBody::new(body, self)))
    }

    /// Judges a response that has an error status, or that may hide an error.
    #[cold]
    pub(super) fn examine<R>(self, response: Response<R>) -> Outcome<R>
    where
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        if response.extensions().get::<Verbatim>().is_some() || headers::is_grpc(response.headers())
        {
            return Outcome::Now(self.pass(response));
        }
        let (mut parts, body) = response.into_parts();
        if parts.status.as_u16() < 400 {
            let fits = body.size_hint().lower() <= self.settings.reader.max_bytes as u64;
            if parts.status == StatusCode::OK && is_json(&parts.headers) && fits {
                return self.read(parts, body, Self::find_hidden_error);
            }
        } else if let Some(given) = parts.extensions.remove::<Fault>() {
            let fault = self.judge(given.clone(), None);
            if fault.kind() != given.kind() || fault.notes().guessed != given.notes().guessed {
                return Outcome::Now(fault.replace_in(parts));
            }
            parts.extensions.insert(fault);
        } else if (self.in_router)() && has_only_axums_headers(&parts.headers) {
            return self.read(parts, body, Self::find_rejection);
        } else {
            self.mark_origin(&mut parts);
        }
        Outcome::Now(self.pass(Response::from_parts(parts, body)))
    }

    fn read<R>(self, mut parts: Parts, body: R, decide: Decide) -> Outcome<R>
    where
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        let body = BoxBody::new(body);
        Outcome::AfterReading(Box::pin(async move {
            let (max_bytes, wait) = (self.settings.reader.max_bytes, self.settings.body_wait);
            let peeked = plumbing::peek(body, max_bytes, Some(wait)).await;
            let whole = matches!(peeked.end, End::Complete).then_some(&peeked.data[..]);
            decide(&self, &mut parts, whole);
            let body = BoxBody::new(ClassifiedBody::new(peeked, self));
            Response::from_parts(parts, FaultBody::boxed(body))
        }))
    }

    fn find_hidden_error(&self, parts: &mut Parts, body: Option<&[u8]>) {
        let found = body.and_then(|body| {
            self.settings.reader.error_in_success(&parts.headers, body, self.endpoint().as_deref())
        });
        if let Some(fault) = found {
            parts.status = fault.status();
            headers::drop_reason_phrase(&mut parts.extensions);
            self.mark_origin(parts);
        }
    }

    /// A proxy handler's own rejections and its route's 405 pass through this layer too.
    fn find_rejection(&self, parts: &mut Parts, body: Option<&[u8]>) {
        // An upstream gives an empty reply a length. axum gives one only to a 405, with `Allow`.
        let has = |name| parts.headers.contains_key(name);
        let unrouted = matches!(parts.status.as_u16(), 404 | 405)
            && (!has(header::CONTENT_LENGTH) || has(header::ALLOW));
        if body.is_some_and(|text| bare::is_rejection(text) || (unrouted && text.is_empty())) {
            parts.extensions.insert(Local);
        } else {
            self.mark_origin(parts);
        }
    }

    fn mark_origin(&self, parts: &mut Parts) {
        parts.extensions.insert(Origin {
            upstream: self.settings.name.clone(),
            endpoint: self.endpoint(),
            excused: self.upload.excuses_reply(),
        });
    }
}

type Decide = fn(&Call, &mut Parts, Option<&[u8]>);

fn is_json(headers: &HeaderMap) -> bool {
    let media_type = str::from_utf8(headers::content_type(headers)).ok();
    media_type
        .and_then(|text| text.parse::<mime::Mime>().ok())
        .is_some_and(|found| found.subtype() == mime::JSON || found.suffix() == Some(mime::JSON))
}

fn has_only_axums_headers(headers: &HeaderMap) -> bool {
    headers.iter().all(|(name, value)| match *name {
        header::CONTENT_TYPE => value == "text/plain; charset=utf-8",
        header::CONTENT_LENGTH | header::ALLOW => true,
        _ => false,
    })
}
