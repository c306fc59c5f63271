//! `Expect: 100-continue`: the upload waits until the upstream has asked for it.
//!
//! hyper's server tells the client to go on when the body is first read, and hyper's client reads
//! it at once. So without this, an upload that the upstream will refuse is sent all the same.

use std::{
    pin::Pin,
    sync::{Arc, Mutex, Weak},
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, StatusCode, header::EXPECT};
use http_body::{Body, Frame, SizeHint};
use tower_faultline_core::{BoxBody, BoxError, body::rewrap, panic::lock};

use crate::timer::Timer;

/// How long an upstream that ignores the header is waited for, as in curl.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// Holds the body of a request that has the header. `timeout` is that of the whole call.
pub(super) fn hold_upload<B: 'static>(request: &mut Request<B>, timeout: Option<Duration>) {
    if !request
        .headers()
        .get(EXPECT)
        .is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
    {
        return;
    }
    let (signal, listener) = (Arc::<Mutex<Signal>>::default(), Arc::new(()));
    // The wait must leave the upstream its time, or any caller could make a call time out.
    let wait = Timer::new(Some(timeout.map_or(MAX_WAIT, |timeout| MAX_WAIT.min(timeout / 10))));
    let hold = Hold { signal: signal.clone(), listener: Some(Arc::downgrade(&listener)), wait };
    if rewrap::wrap(request.body_mut(), |body| Held { body, hold: Some(hold) }) {
        hyper::ext::on_informational(request, move |response| {
            let _alive = &listener;
            if response.status() == StatusCode::CONTINUE {
                let mut signal = lock(&signal);
                signal.given = true;
                signal.waker.take().into_iter().for_each(Waker::wake);
            }
        });
    }
}

#[derive(Default)]
struct Signal {
    given: bool,
    waker: Option<Waker>,
}

struct Hold {
    signal: Arc<Mutex<Signal>>,
    /// Only an HTTP/1 client keeps the callback. Any other has dropped it before it reads the body.
    listener: Option<Weak<()>>,
    wait: Timer,
}

impl Hold {
    fn is_over(&mut self, cx: &mut Context<'_>) -> bool {
        let unheard = self.listener.take().is_some_and(|listener| listener.strong_count() == 0);
        let mut signal = lock(&self.signal);
        signal.waker = Some(cx.waker().clone());
        unheard || signal.given || self.wait.poll_elapsed(cx).is_ready()
    }
}

struct Held {
    body: BoxBody,
    hold: Option<Hold>,
}

impl Body for Held {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if self.hold.as_mut().is_some_and(|hold| !hold.is_over(cx)) {
            return Poll::Pending;
        }
        self.hold = None;
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
