//! A body that breaks after its head is logged and aborted, or, for gRPC, ended in trailers.

use std::{
    fmt,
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

use super::exchange::Exchange;
use crate::grpc::{self, Framing};

pin_project! {
    /// The response body of [`ProblemService`](crate::ProblemService).
    pub struct ProblemBody<R> {
        #[pin]
        body: FaultBody<R>,
        exchange: Option<Exchange>,
        grpc: Option<Framing>,
    }
}

impl<R> ProblemBody<R> {
    #[inline]
    pub(super) fn watch(response: Response<R>, exchange: Exchange) -> Response<Self> {
        let grpc =
            exchange.request.grpc() == Some(Grpc::Native) && headers::is_grpc(response.headers());
        response.map(|body| Self {
            body: FaultBody::inner(body),
            exchange: Some(exchange),
            grpc: grpc.then(Framing::default),
        })
    }

    pub(super) fn watched(body: FaultBody<R>, exchange: Exchange) -> Self {
        Self { body, exchange: Some(exchange), grpc: None }
    }

    pub(super) fn unwatched(body: R) -> Self {
        Self { body: FaultBody::inner(body), exchange: None, grpc: None }
    }

    pub(super) fn whole(data: Bytes) -> Self {
        Self { body: FaultBody::whole(data), exchange: None, grpc: None }
    }

    #[cold]
    fn fail(self: Pin<&mut Self>, fault: Fault) -> Result<Frame<Bytes>, Fault> {
        let mut this = self.project();
        // The body of a layer further out is polling this one, and will see the error.
        let Some(exchange) = this.exchange.take().filter(|_| !scope::current().nested) else {
            return Err(fault);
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
        let inside = this.exchange.as_ref().map(|exchange| scope::enter(exchange.settings.detail));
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

impl<R> fmt::Debug for ProblemBody<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemBody").finish_non_exhaustive()
    }
}
