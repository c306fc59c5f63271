//! Following one admitted call to its verdict.

use http::{HeaderMap, header::CONTENT_LENGTH, response::Parts};
use tower_faultline_core::{
    Fault, Kind,
    plumbing::{
        StreamLink, Upload,
        headers::{self, Grpc},
    },
};

use super::Admission;
use crate::{
    BreakerVerdict::{self, Ignore, Success},
    judge::{Ruling, grpc_verdict},
    machine::Nanos,
};

/// A call that is waiting for its response head.
pub(super) struct Call {
    pub(super) admission: Admission,
    pub(super) upload: Upload,
    pub(super) started: Option<Nanos>,
    pub(super) is_head: bool,
}

impl Call {
    #[inline]
    fn was_slow(&self) -> bool {
        self.admission.breaker.was_slow(self.started, || self.upload.waited())
    }

    /// Counts a fault before the head, and returns it with the blame where it belongs.
    pub(super) fn fail(mut self, fault: Fault, headers: Option<&HeaderMap>) -> Fault {
        let breaker = &self.admission.breaker;
        let took = self.started.map(|started| breaker.since(started));
        let fault = self.upload.attribute(fault, took);
        let ruling = match self.upload.failure().is_some() {
            true => Ignore.into(),
            false => breaker.settings().judge_fault(&fault, headers.unwrap_or(fault.headers())),
        };
        let slow = self.was_slow();
        self.admission.settle(ruling, slow);
        fault
    }

    /// Counts the call if its head is enough, and otherwise goes on to watch its body.
    #[inline]
    pub(super) fn answer(mut self, head: &Parts, body_is_empty: bool) -> Option<Watch> {
        if let Some(fault) = head.extensions.get::<Fault>() {
            self.fail(fault.clone(), Some(&head.headers));
            return None;
        }
        let slow = self.was_slow();
        let ruling = self.admission.breaker.settings().judge_head(head, &self.upload);
        if ruling.verdict != Success {
            self.admission.settle(ruling, slow);
            return None;
        }
        let mut watch = Watch {
            admission: self.admission,
            upload: self.upload,
            slow,
            grpc: Grpc::of(headers::content_type(&head.headers)),
            link: head.extensions.get().cloned(),
            unread: content_length(&head.headers),
        };
        let bodiless = self.is_head || matches!(head.status.as_u16(), 100..200 | 204 | 304);
        if bodiless || body_is_empty || watch.grpc_verdict(&head.headers).is_some() {
            watch.end(Some(&head.headers));
        } else if watch.ends_by_length() {
            watch.end(None);
        }
        (!watch.admission.is_settled()).then_some(watch)
    }
}

#[inline]
fn content_length(headers: &HeaderMap) -> Option<u64> {
    headers::get(headers, CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// A call whose head was good, and whose body is on its way.
pub(super) struct Watch {
    admission: Admission,
    upload: Upload,
    slow: bool,
    grpc: Option<Grpc>,
    link: Option<StreamLink>,
    /// What is left of its `content-length`.
    unread: Option<u64>,
}

impl Watch {
    #[inline]
    pub(super) fn data(&mut self, bytes: usize, is_last: bool) {
        self.unread = self.unread.map(|unread| unread.saturating_sub(bytes as u64));
        if is_last || self.ends_by_length() || self.reported().is_some() {
            self.end(None);
        } else if bytes > 0 {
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
    pub(super) fn end(&mut self, trailers: Option<&HeaderMap>) {
        // gRPC-Web has its status in the body. A native one is lost if the client left out `te`.
        let unstated = if self.grpc == Some(Grpc::Native) { Ignore } else { Success };
        let stated = trailers.and_then(|trailers| self.grpc_verdict(trailers));
        self.conclude(stated.unwrap_or(unstated));
    }

    #[cold]
    pub(super) fn fail(&mut self, fault: &Fault) {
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
        match starved || self.upload.failure().is_some() {
            true => Ignore.into(),
            false => self.admission.breaker.settings().judge_fault(fault, fault.headers()),
        }
    }
}

impl Drop for Watch {
    #[inline]
    fn drop(&mut self) {
        let whole = |link: &StreamLink| link.is_complete() || self.unread == Some(0);
        let verdict = if self.link.as_ref().is_some_and(whole) { Success } else { Ignore };
        self.conclude(verdict);
    }
}
