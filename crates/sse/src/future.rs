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
use tower_faultline_core::{BoxBody, BoxError, BoxFuture, FaultBody};
use tower_faultline_problem::StreamGuard;

use crate::Plan;

pin_project! {
    /// The response future of [`SseService`](crate::SseService) and
    /// [`StreamCheckService`](crate::StreamCheckService).
    pub struct StreamFuture<F, R> {
        #[pin]
        state: State<F, R>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Calling { #[pin] future: F, plan: Plan },
        Guarding { future: BoxFuture<Response<FaultBody<R>>> },
    }
}

impl<F, R> StreamFuture<F, R> {
    #[inline]
    pub(crate) fn new(future: F, plan: Plan) -> Self {
        Self { state: State::Calling { future, plan } }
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
        let mut state = self.project().state;
        loop {
            let (future, plan) = match state.as_mut().project() {
                StateProjection::Calling { future, plan } => (future, plan),
                StateProjection::Guarding { future } => return future.as_mut().poll(cx).map(Ok),
            };
            let response = ready!(future.poll(cx))?;
            if !plan.applies_to(&response) {
                return Poll::Ready(Ok(response.map(FaultBody::new)));
            }
            let future = mem::take(plan).apply(response.map(BoxBody::new));
            state.set(State::Guarding { future });
        }
    }
}

tower_faultline_core::opaque_debug!(StreamFuture<F, R>);
