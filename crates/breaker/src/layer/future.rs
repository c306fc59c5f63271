use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
};

use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, Fault, chain};

use super::{BreakerBody, watch::Call};

pin_project! {
    /// The response future of a [`BreakerService`](super::BreakerService).
    pub struct BreakerFuture<F> {
        #[pin]
        state: State<F>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F> {
        Called { #[pin] future: F, call: Option<Call> },
        Failed { fault: Fault },
    }
}

impl<F> BreakerFuture<F> {
    #[inline]
    pub(super) fn called(future: F, call: Call) -> Self {
        Self { state: State::Called { future, call: Some(call) } }
    }

    pub(super) fn failed(fault: Fault) -> Self {
        Self { state: State::Failed { fault } }
    }
}

impl<F, R, E> Future for BreakerFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body,
    E: Into<BoxError>,
{
    type Output = Result<Response<BreakerBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let fault = match self.project().state.project() {
            StateProjection::Failed { fault } => fault.clone(),
            StateProjection::Called { future, call } => match ready!(future.poll(cx)) {
                Ok(response) => {
                    return Poll::Ready(Ok(call.take().unwrap_or_default().follow(response)));
                }
                Err(error) => {
                    let fault = chain::classify(error.into(), chain::Context::UPSTREAM);
                    call.take().unwrap_or_default().fail(fault, None)
                }
            },
        };
        Poll::Ready(Ok(Response::from(fault).map(BreakerBody::own)))
    }
}

tower_faultline_core::opaque_debug!(BreakerFuture<F>);
