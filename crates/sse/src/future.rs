//! The response future of both services.

use std::{
    mem,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxBody, BoxError, FaultBody, future::BoxFuture};
use tower_faultline_problem::StreamGuard;

use crate::Plan;

pin_project! {
    /// The response future of [`SseService`](crate::SseService) and
    /// [`StreamCheckService`](crate::StreamCheckService).
    pub struct StreamFuture<F, R> {
        #[pin]
        future: F,
        plan: Plan,
        guarding: Option<BoxFuture<Response<FaultBody<R>>>>,
    }
}

impl<F, R> StreamFuture<F, R> {
    #[inline]
    pub(crate) fn new(future: F, plan: Plan) -> Self {
        Self { future, plan, guarding: None }
    }
}

impl<F, R, E> Future for StreamFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<FaultBody<R>>, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if let Some(guarding) = this.guarding {
            return guarding.as_mut().poll(cx).map(Ok);
        }
        let response = ready!(this.future.poll(cx))?;
        if !this.plan.applies_to(&response) {
            return Poll::Ready(Ok(response.map(FaultBody::inner)));
        }
        let guarding = mem::take(this.plan).apply(response.map(BoxBody::new));
        this.guarding.insert(guarding).as_mut().poll(cx).map(Ok)
    }
}

tower_faultline_core::opaque_debug!(StreamFuture<F, R>);
