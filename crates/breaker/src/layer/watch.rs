//! Following one admitted call to its verdict.

use std::task::Poll;

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, header::CONTENT_LENGTH};
use http_body::{Body, Frame};
use tower_faultline_core::{
    Fault, Kind,
    body::{Upload, is_hang_up},
    headers::{self, Grpc},
    marks::StreamLink,
};

use super::{Admitted, BreakerBody, admission::Admission, pace::Pace};
use crate::{
    BreakerVerdict::{self, Ignore, Success},
    judge::{Ruling, grpc_verdict},
    machine::Nanos,
};

/// A call that is waiting for its response head. By default, no breaker judges it.
#[derive(Default)]
pub struct Call {
    admitted: Admitted,
    upload: Upload,
    started: Option<Nanos>,
    is_head: bool,
    is_bulky: bool,
}

tower_faultline_core::opaque_debug!(Call);

impl Call {
    #[inline]
    pub(super) fn new<B: Body + 'static>(admitted: Admitted, request: &mut Request<B>) -> Self {
        let Some(Admission { breaker, .. }) = &admitted.admission else {
            return Self { admitted, ..Self::default() };
        };
        let upload = Upload::watch_and_share(request);
        // A timeout's length says how much of it the upload may take before it shares the blame.
        let started =
            if upload.is_watched() { Some(breaker.now()) } else { breaker.start_timing() };
        let (is_head, is_bulky) = (request.method() == Method::HEAD, upload.is_bulky(request));
        Self { admitted, upload, started, is_head, is_bulky }
    }

    /// Counts a fault before the head, and returns it with the blame where it belongs.
    pub fn fail(self, fault: Fault, headers: Option<&HeaderMap>) -> Fault {
        let Self { admitted, upload, started, is_bulky, .. } = self;
        let Some(mut admission) = admitted.admission else { return fault };
        let breaker = &admission.breaker;
        let took = started.map(|started| breaker.since(started));
        let fault = upload.attribute(fault, took);
        let ruling = match upload.may_explain(&fault, took) || (is_bulky && is_hang_up(&fault)) {
            true => Ignore.into(),
            false => breaker.settings().judge_fault(&fault, headers.unwrap_or(fault.headers())),
        };
        let slow = breaker.was_slow(started, || upload.waited());
        admission.settle(ruling, slow);
        fault
    }

    /// Counts the call if its head is enough, and otherwise goes on to watch its body.
    #[inline]
    pub fn answer<R: Body>(self, response: &mut Response<R>) -> Option<Watch> {
        if let Some(rewrite) = &self.admitted.rewrite {
            rewrite.rewrite(response.headers_mut());
        }
        let map = response.headers();
        if let Some(fault) = response.extensions().get::<Fault>() {
            self.fail(fault.clone(), Some(map));
            return None;
        }
        let Self { admitted, upload, started, is_head, .. } = self;
        let mut admission = admitted.admission?;
        let slow = admission.breaker.was_slow(started, || upload.waited());
        let ruling = admission.breaker.settings().judge_head(response, &upload);
        if ruling.verdict != Success {
            admission.settle(ruling, slow);
            return None;
        }
        let (content_type, unread) = (headers::content_type(map), content_length(map));
        let mut watch = Watch {
            admission,
            upload,
            slow,
            grpc: Grpc::of(content_type),
            link: response.extensions().get().cloned(),
            unread,
            is_feed: unread.is_none() && !content_type.is_empty(),
            pace: Pace::default(),
        };
        let bodiless = is_head || matches!(response.status().as_u16(), 100..200 | 204 | 304);
        if bodiless || response.body().is_end_stream() || watch.grpc_verdict(map).is_some() {
            watch.end(Some(map));
        } else if watch.ends_by_length() {
            watch.end(None);
        }
        (!watch.admission.is_settled()).then_some(watch)
    }

    /// As [`answer`](Self::answer), and the body is then the one to watch.
    #[inline]
    pub fn follow<R: Body>(self, mut response: Response<R>) -> Response<BreakerBody<R>> {
        let watch = self.answer(&mut response);
        response.map(|body| BreakerBody::upstream(body, watch))
    }
}

#[inline]
fn content_length(headers: &HeaderMap) -> Option<u64> {
    headers::get(headers, CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// A call whose head was good, and whose body is on its way.
pub struct Watch {
    admission: Admission,
    upload: Upload,
    slow: bool,
    grpc: Option<Grpc>,
    link: Option<StreamLink>,
    /// What is left of its `content-length`.
    unread: Option<u64>,
    /// It has a type and no length, so it may have no end either.
    is_feed: bool,
    pace: Pace,
}

tower_faultline_core::opaque_debug!(Watch);

impl Watch {
    /// Takes note of what the body has just yielded.
    #[inline]
    pub fn observe(&mut self, polled: &Poll<Option<Result<Frame<Bytes>, Fault>>>, is_last: bool) {
        match polled {
            Poll::Ready(Some(Ok(frame))) => match frame.data_ref() {
                Some(data) => self.data(data.len(), is_last),
                None => self.end(frame.trailers_ref()),
            },
            Poll::Ready(Some(Err(fault))) => self.fail(fault),
            Poll::Ready(None) => self.end(None),
            Poll::Pending => self.pace.waiting(),
        }
    }

    #[inline]
    fn data(&mut self, bytes: usize, is_last: bool) {
        self.unread = self.unread.map(|unread| unread.saturating_sub(bytes as u64));
        if is_last || self.ends_by_length() || self.reported().is_some() {
            self.end(None);
        } else if bytes > 0 {
            self.pace.data(bytes, self.admission.breaker.now());
            self.admission.note_data(self.slow);
        }
    }

    /// A server stops polling after the last byte. But a gRPC status, or the finding that an event
    /// stream was cut short, comes later still.
    #[inline]
    fn ends_by_length(&self) -> bool {
        self.unread == Some(0) && self.grpc != Some(Grpc::Native) && self.link.is_none()
    }

    /// The body has ended cleanly.
    #[inline]
    fn end(&mut self, trailers: Option<&HeaderMap>) {
        // gRPC-Web has its status in the body. A native one is lost if the client left out `te`.
        let unstated = if self.grpc == Some(Grpc::Native) { Ignore } else { Success };
        let stated = trailers.and_then(|trailers| self.grpc_verdict(trailers));
        self.conclude(stated.unwrap_or(unstated));
    }

    #[cold]
    fn fail(&mut self, fault: &Fault) {
        if !self.admission.is_settled() {
            let ruling = self.judge(self.reported().unwrap_or(fault));
            self.admission.settle(ruling, self.slow);
        }
    }

    /// Counts the call as `verdict`, unless its stream has reported a fault.
    #[inline]
    fn conclude(&mut self, verdict: BreakerVerdict) {
        if !self.admission.is_settled() {
            let ruling = self.reported().map_or(verdict.into(), |fault| self.judge(fault));
            self.admission.settle(ruling, self.slow);
        }
    }

    #[inline]
    fn reported(&self) -> Option<&Fault> {
        self.link.as_ref()?.fault()
    }

    #[inline]
    fn grpc_verdict(&self, headers: &HeaderMap) -> Option<BreakerVerdict> {
        self.grpc.and_then(|_| grpc_verdict(headers, &self.upload))
    }

    fn judge(&self, fault: &Fault) -> Ruling {
        // A timeout becomes the client's 408 if the upstream is still waiting for the upload.
        let starved = fault.kind() == Kind::Timeout
            && self.upload.attribute(fault.clone(), None).kind() != Kind::Timeout;
        let unread = fault.upstream_status().is_none()
            && self.pace.client_stalled(self.admission.breaker.now());
        match starved || unread || self.upload.failure().is_some() {
            true => Ignore.into(),
            false => self.admission.breaker.settings().judge_fault(fault, fault.headers()),
        }
    }
}

impl Drop for Watch {
    #[inline]
    fn drop(&mut self) {
        if self.admission.is_settled() {
            return;
        }
        let whole = |link: &StreamLink| link.is_complete() || self.unread == Some(0);
        // A feed has no end to wait for, so its client always leaves first.
        let was_feeding = self.is_feed && self.pace.is_delivering(self.admission.breaker.now());
        let verdict =
            if was_feeding || self.link.as_ref().is_some_and(whole) { Success } else { Ignore };
        self.conclude(verdict);
    }
}
