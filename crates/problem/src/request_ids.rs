//! Finding a JSON-RPC request's id as its body passes.

mod scanner;

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::Request;
use http_body::{Body, Frame, SizeHint};
use tower_faultline_classify::timer::Timer;
use tower_faultline_core::{BoxBody, BoxError, body::rewrap, panic::lock};

pub use self::scanner::{Ids, Scanner};

/// How much of a body is looked at. The Node MCP SDK writes the id after the params.
pub const DEFAULT_MAX_BYTES: usize = 4 * 1024 * 1024;

/// A look at one request's body. It keeps the ids, and none of the bytes.
#[derive(Clone)]
pub struct IdWatch(Arc<Mutex<Shared>>);

struct Shared {
    /// Kept here, so that it outlives a service that drops the request unread.
    body: BoxBody,
    scanner: Scanner,
    ended: bool,
    skipped: bool,
}

impl IdWatch {
    /// Starts to watch, or joins the watch of a layer further out. A body whose type cannot be
    /// wrapped is not watched.
    pub fn attach<B: Body + 'static>(request: &mut Request<B>, max_bytes: usize) -> Option<Self> {
        if let Some(watch) = request.extensions().get::<Self>() {
            return Some(watch.clone());
        }
        if request.body().is_end_stream() {
            return None;
        }
        let body = rewrap::take(request.body_mut())?;
        let shared =
            Shared { body, scanner: Scanner::new(max_bytes), ended: false, skipped: false };
        let watch = Self(Arc::new(Mutex::new(shared)));
        *request.body_mut() = rewrap::make(Tap(watch.clone()))?;
        request.extensions_mut().insert(watch.clone());
        Some(watch)
    }

    /// What has been found so far.
    pub fn ids(&self) -> Ids {
        lock(&self.0).scanner.ids()
    }

    /// Reads on where the service stopped, for at most `max_wait`. Only for a request that has failed.
    pub async fn finish(&self, max_wait: Duration) {
        let mut timer = Timer::new(Some(max_wait));
        poll_fn(|cx| {
            let mut shared = lock(&self.0);
            while !shared.ended && !shared.scanner.is_done() {
                let Poll::Ready(_) = shared.poll_frame(cx) else { return timer.poll_elapsed(cx) };
                // The service's own reader, if it lives on, must not take what is left for the whole.
                shared.skipped = true;
            }
            Poll::Ready(())
        })
        .await;
    }
}

impl Shared {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        match &frame {
            Some(Ok(frame)) => self.scanner.feed(frame.data_ref().map_or(&[], |data| data)),
            _ => self.ended = true,
        }
        Poll::Ready(frame)
    }
}

struct Tap(IdWatch);

impl Body for Tap {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let mut shared = lock(&self.0.0);
        if shared.skipped {
            return Poll::Ready(Some(Err("the request has already failed".into())));
        }
        shared.poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        let shared = lock(&self.0.0);
        !shared.skipped && shared.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        lock(&self.0.0).body.size_hint()
    }
}

tower_faultline_core::opaque_debug!(IdWatch);
