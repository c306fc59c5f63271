//! Watching a client's upload, so that its failures are never taken for the upstream's.

use std::{
    any::TypeId,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::Request;
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use super::rewrap;
use crate::{Blame, BoxBody, BoxError, Fault, Kind, chain, panic::lock};

/// An upstream may give up on an upload that has kept it waiting for this long.
const PATIENCE: Duration = Duration::from_secs(1);

/// Servers refuse bodies from about this size, and a socket's buffers hide how much they have read.
const LARGE: u64 = 64 * 1024;

/// What is known of one request's upload.
#[derive(Clone, Debug, Default)]
pub struct Upload(Watch);

#[derive(Clone, Debug, Default)]
enum Watch {
    /// There is no body, or all of it is in memory.
    #[default]
    Needless,
    /// hyper's `Incoming`, which cannot be wrapped and stay what it is.
    Impossible,
    Active(Arc<Mutex<Progress>>),
}

#[derive(Debug, Default)]
struct Progress {
    failure: Option<Fault>,
    waiting_since: Option<Instant>,
    waited: Duration,
    ended: bool,
    /// When the last of a large body was handed on.
    ended_at: Option<Instant>,
}

impl Upload {
    /// Starts to watch, or takes over the watch that a layer further out shared.
    #[inline]
    pub fn watch<B: Body + 'static>(request: &mut Request<B>) -> Self {
        if request.body().is_end_stream() {
            Self(Watch::Needless)
        } else if rewrap::is_boxed::<B>() {
            request.extensions_mut().remove().unwrap_or_else(|| Self::start(request.body_mut()))
        } else if TypeId::of::<B>() == TypeId::of::<hyper::body::Incoming>() {
            Self(Watch::Impossible)
        } else {
            Self(Watch::Needless)
        }
    }

    /// As [`watch`](Self::watch), and the next layer in need not wrap the body again.
    #[inline]
    pub fn watch_and_share<B: Body + 'static>(request: &mut Request<B>) -> Self {
        let upload = Self::watch(request);
        if upload.is_watched() {
            request.extensions_mut().insert(upload.clone());
        }
        upload
    }

    /// Whether there is a body to wait for, and this can tell how that goes.
    #[inline]
    pub fn is_watched(&self) -> bool {
        matches!(self.0, Watch::Active(_))
    }

    fn start<B: 'static>(body: &mut B) -> Self {
        let progress = Arc::<Mutex<Progress>>::default();
        rewrap::wrap(body, |body| Watched {
            length: body.size_hint().exact(),
            body,
            progress: progress.clone(),
            waiting: false,
            sent: 0,
        });
        Self(Watch::Active(progress))
    }

    /// The 400, 408 or 413, if the upload has failed.
    pub fn failure(&self) -> Option<Fault> {
        let Watch::Active(progress) = &self.0 else { return None };
        lock(progress).failure.clone()
    }

    /// How long the upstream has been kept waiting for the client's bytes.
    pub fn waited(&self) -> Duration {
        let Watch::Active(progress) = &self.0 else { return Duration::ZERO };
        let progress = lock(progress);
        progress.waited + progress.waiting_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Whether the upstream is waiting for the client's bytes now, and has for `long` in all.
    fn is_stalled(&self, long: Duration) -> bool {
        let Watch::Active(progress) = &self.0 else { return false };
        self.waited() >= long && lock(progress).waiting_since.is_some()
    }

    /// Whether an error from the upstream is the client's doing.
    pub fn caused_reply(&self) -> bool {
        self.failure().is_some() || self.is_stalled(PATIENCE)
    }

    /// Whether an error reply may be the client's doing, so that a breaker must not count it.
    pub fn may_explain_reply(&self) -> bool {
        self.failure().is_some() || self.waited() >= PATIENCE
    }

    /// The same for a fault before the response head. `limit` is the time that the call was given.
    pub fn may_explain(&self, fault: &Fault, limit: Option<Duration>) -> bool {
        match (&self.0, fault.kind()) {
            _ if fault.is_unsent() || fault.blame() != Blame::Upstream => self.failure().is_some(),
            (Watch::Impossible, Kind::Timeout) => true,
            // A client that finishes just in time leaves the upstream none.
            (Watch::Active(_), Kind::Timeout) => self.waited() >= share_of(limit),
            (Watch::Active(progress), _) if is_hang_up(fault) && lock(progress).was_sending() => {
                true
            }
            _ => self.may_explain_reply(),
        }
    }

    /// Whether an upstream may hang up on `request` for a size that no watch will measure.
    #[inline]
    pub fn is_bulky<B: Body>(&self, request: &Request<B>) -> bool {
        let headers: usize =
            request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        headers + target >= 8 * 1024
            || (!self.is_watched()
                && !request.body().is_end_stream()
                && request.body().size_hint().upper().is_none_or(|size| size >= LARGE))
    }

    /// Blames the client for a fault that its upload caused.
    pub fn attribute(&self, fault: Fault, limit: Option<Duration>) -> Fault {
        let intact = !matches!(self.0, Watch::Impossible) && self.failure().is_none();
        let fault = match intact {
            true => chain::reconsider_upload(fault, chain::KnownUpload::Intact),
            false => fault,
        };
        match fault.kind() {
            _ if fault.is_unsent() || fault.blame() != Blame::Upstream => self.or_failure(fault),
            Kind::Timeout if self.is_stalled(share_of(limit)) => {
                chain::slow_upload().standing_in_for(&fault)
            }
            _ if self.caused_reply() => self.or_failure(fault.with_blame(Blame::Client)),
            _ => fault,
        }
    }

    fn or_failure(&self, fault: Fault) -> Fault {
        match self.failure() {
            // A fault that the application chose stands.
            Some(failure) if fault.notes().guessed || fault.kind().is_upstream() => {
                failure.standing_in_for(&fault)
            }
            _ => fault,
        }
    }
}

impl Progress {
    /// Whether some of the body may not have reached the upstream yet.
    fn was_sending(&self) -> bool {
        !self.ended || self.ended_at.is_some_and(|end| end.elapsed() < PATIENCE)
    }
}

/// Whether the upstream closed a connection on which it had begun to receive the request.
///
/// Many servers refuse a request that is too large in this way. If they answer first, hyper's
/// HTTP/1 client may still give up at its failed write, and never read that answer.
pub fn is_hang_up(fault: &Fault) -> bool {
    fault.kind() == Kind::ConnectionReset
}

/// How much of a timeout an upload may use up before it shares the blame.
fn share_of(limit: Option<Duration>) -> Duration {
    limit.map_or(Duration::from_millis(10), |all| all / 10)
}

struct Watched {
    body: BoxBody,
    progress: Arc<Mutex<Progress>>,
    waiting: bool,
    sent: u64,
    /// hyper stops polling a body that has reached its stated length.
    length: Option<u64>,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        if polled.is_pending() != self.waiting {
            self.waiting = polled.is_pending();
            let mut progress = lock(&self.progress);
            match progress.waiting_since.take() {
                Some(since) => progress.waited += since.elapsed(),
                None => progress.waiting_since = Some(Instant::now()),
            }
        }
        match &polled {
            Poll::Ready(Some(Err(error))) => {
                let fault = chain::upload_fault(&**error).with_cause(chain::describe(&**error));
                lock(&self.progress).failure = Some(fault);
            }
            Poll::Ready(frame) => {
                let data = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref());
                self.sent += data.map_or(0, |data| data.len() as u64);
                if data.is_none() || self.body.is_end_stream() || Some(self.sent) == self.length {
                    let mut progress = lock(&self.progress);
                    (progress.ended, progress.ended_at) =
                        (true, (self.sent >= LARGE).then(Instant::now));
                }
            }
            Poll::Pending => {}
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
