use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
};

use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, Fault, plumbing};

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
        Refused { fault: Fault },
    }
}

impl<F> BreakerFuture<F> {
    #[inline]
    pub(super) fn guarded(future: F, call: Call) -> Self {
        Self { state: State::Called { future, call: Some(call) } }
    }

    /// Passes on the result of a call that no breaker judges.
    #[inline]
    pub(super) fn unguarded(future: F) -> Self {
        Self { state: State::Called { future, call: None } }
    }

    /// Answers with `fault` at once.
    #[doc(hidden)]
    pub fn refused(fault: Fault) -> Self {
        Self { state: State::Refused { fault } }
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
            StateProjection::Refused { fault } => fault.clone(),
            StateProjection::Called { future, call } => match ready!(future.poll(cx)) {
                Ok(response) => {
                    let (head, body) = response.into_parts();
                    let watch =
                        call.take().and_then(|call| call.answer(&head, body.is_end_stream()));
                    let body = BreakerBody::upstream(body, watch);
                    return Poll::Ready(Ok(Response::from_parts(head, body)));
                }
                Err(error) => failed(error.into(), call.take()),
            },
        };
        Poll::Ready(Ok(fault.into_response_of().map(BreakerBody::own)))
    }
}

#[cold]
fn failed(error: BoxError, call: Option<Call>) -> Fault {
    let fault = plumbing::classify(error, plumbing::Context::UPSTREAM);
    match call {
        Some(call) => call.fail(fault, None),
        None => fault,
    }
}

tower_faultline_core::opaque_debug!(BreakerFuture<F>);
