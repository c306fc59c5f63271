//! A body that breaks after its head is logged and aborted, or, for gRPC, ended in trailers.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault, FaultBody,
    headers::{self, Grpc},
    panic::catch,
};

use super::{exchange::Exchange, nesting};
use crate::{
    grpc::{self, Framing},
    log::Phase,
};

pin_project! {
    /// The response body of [`ProblemService`](crate::ProblemService).
    pub struct ProblemBody<R> {
        #[pin]
        body: FaultBody<R>,
        // Absent where this layer wrote the body, or where a stream guard reports its failure.
        watcher: Option<Box<Exchange>>,
    }
}

impl<R> ProblemBody<R> {
    #[inline]
    pub(super) fn new(body: FaultBody<R>, watcher: Option<Box<Exchange>>) -> Self {
        Self { body, watcher }
    }

    pub(super) fn watch(
        response: Response<FaultBody<R>>,
        mut exchange: Box<Exchange>,
    ) -> Response<Self> {
        if exchange.request.grpc == Some(Grpc::Native) && headers::is_grpc(response.headers()) {
            exchange.grpc_framing = Some(Framing::default());
        }
        response.map(|body| Self { body, watcher: Some(exchange) })
    }

    pub(super) fn unwatched(body: FaultBody<R>) -> Self {
        Self { body, watcher: None }
    }

    pub(super) fn whole(data: Bytes) -> Self {
        Self::unwatched(FaultBody::from_bytes(data))
    }

    #[cold]
    fn fail(self: Pin<&mut Self>, fault: Fault) -> Result<Frame<Bytes>, Fault> {
        let mut this = self.project();
        // The body of a layer further out that is polling this one will see the error.
        let Some(mut exchange) = this.watcher.take().filter(|_| !nesting::is_nested()) else {
            return Err(fault);
        };
        exchange.request.identify();
        let fault = exchange.report_late(fault, Phase::Body);
        if !exchange.grpc_framing.is_some_and(Framing::is_between_messages) {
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
        Self::unwatched(FaultBody::default())
    }
}

/// Lets a layer of your own answer with this body type, without calling the service.
impl<R> From<FaultBody<R>> for ProblemBody<R> {
    fn from(body: FaultBody<R>) -> Self {
        Self::unwatched(body)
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
        let inside = nesting::Inside::enter_if(this.watcher.is_some());
        let polled = catch(|| this.body.poll_frame(cx));
        drop(inside);
        match polled {
            Ok(Poll::Pending) => Poll::Pending,
            Ok(Poll::Ready(None)) => Poll::Ready(None),
            Ok(Poll::Ready(Some(Ok(frame)))) => {
                if let Some(framing) = this.watcher.as_mut().and_then(|it| it.grpc_framing.as_mut())
                {
                    framing.feed(frame.data_ref().map_or(&[], |data| data));
                }
                Poll::Ready(Some(Ok(frame)))
            }
            Ok(Poll::Ready(Some(Err(fault)))) | Err(fault) => Poll::Ready(Some(self.fail(fault))),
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
