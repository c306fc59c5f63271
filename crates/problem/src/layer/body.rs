//! A body that breaks after its head is logged and aborted, or, for gRPC, ended in trailers.

use std::{
    mem,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault, FaultBody,
    plumbing::{
        catch,
        headers::{self, Grpc},
        scope,
        telemetry::Phase,
    },
};

use super::{
    exchange::Exchange,
    opening::{Extras, Opening},
};
use crate::grpc::{self, Framing};

pin_project! {
    /// The response body of [`ProblemService`](crate::ProblemService).
    pub struct ProblemBody<R> {
        #[pin]
        body: FaultBody<R>,
        watcher: Watcher,
        grpc: Option<Framing>,
    }
}

/// Who reports a failure of the body.
enum Watcher {
    Nobody,
    /// Small, since this is the one of a healthy response.
    Opening(Opening),
    Exchange(Box<Exchange>),
}

#[inline]
fn framing<R>(request: Option<Grpc>, response: &Response<R>) -> Option<Framing> {
    (request == Some(Grpc::Native) && headers::is_grpc(response.headers())).then(Framing::default)
}

impl<R> ProblemBody<R> {
    #[inline(always)]
    pub(super) fn follow(response: Response<R>, opening: Option<Opening>) -> Response<Self> {
        let grpc = framing(opening.as_ref().and_then(|opening| opening.glimpse.grpc()), &response);
        let (head, body) = response.into_parts();
        let watcher = opening.map_or(Watcher::Nobody, Watcher::Opening);
        Response::from_parts(head, Self { body: FaultBody::inner(body), watcher, grpc })
    }

    pub(super) fn watch(response: Response<R>, exchange: Exchange) -> Response<Self> {
        let grpc = framing(exchange.request.grpc(), &response);
        response.map(|body| Self { grpc, ..Self::watched(FaultBody::inner(body), exchange) })
    }

    pub(super) fn watched(body: FaultBody<R>, exchange: Exchange) -> Self {
        Self { body, watcher: Watcher::Exchange(exchange.into()), grpc: None }
    }

    pub(super) fn unwatched(body: R) -> Self {
        Self { body: FaultBody::inner(body), watcher: Watcher::Nobody, grpc: None }
    }

    pub(super) fn whole(data: Bytes) -> Self {
        Self { body: FaultBody::whole(data), watcher: Watcher::Nobody, grpc: None }
    }

    #[cold]
    fn fail(self: Pin<&mut Self>, fault: Fault) -> Result<Frame<Bytes>, Fault> {
        let mut this = self.project();
        let exchange = match mem::replace(this.watcher, Watcher::Nobody) {
            // The body of a layer further out is polling this one, and will see the error.
            _ if scope::current().nested => return Err(fault),
            Watcher::Nobody => return Err(fault),
            Watcher::Opening(opening) => opening.into_exchange(Extras::default()),
            Watcher::Exchange(exchange) => *exchange,
        };
        let fault = exchange.report_late(fault, Phase::Body);
        if !this.grpc.take().is_some_and(Framing::is_between_messages) {
            return Err(fault);
        }
        this.body.set(FaultBody::default());
        let mut trailers = HeaderMap::new();
        grpc::write_status(&mut trailers, &fault, &exchange.view(&fault));
        Ok(Frame::trailers(trailers))
    }
}

/// An empty body, which tower-http's layers need in order to go outside this one.
impl<R> Default for ProblemBody<R> {
    fn default() -> Self {
        Self::whole(Bytes::new())
    }
}

impl<R> Body for ProblemBody<R>
where
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Fault;

    #[inline]
    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let this = self.as_mut().project();
        let inside = match &*this.watcher {
            Watcher::Nobody => None,
            Watcher::Opening(opening) => Some(scope::enter(opening.settings.detail)),
            Watcher::Exchange(exchange) => Some(scope::enter(exchange.settings.detail)),
        };
        let polled = catch(|| this.body.poll_frame(cx));
        drop(inside);
        match polled {
            Ok(Poll::Ready(Some(Err(fault)))) | Err(fault) => Poll::Ready(Some(self.fail(fault))),
            Ok(polled) => {
                if let (Some(framing), Poll::Ready(Some(Ok(frame)))) = (this.grpc, &polled) {
                    framing.feed(frame.data_ref().map_or(&[], |data| data));
                }
                polled
            }
        }
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

tower_faultline_core::opaque_debug!(ProblemBody<R>);
