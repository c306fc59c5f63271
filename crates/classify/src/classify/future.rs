use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{BoxError, BoxFuture, Fault};

use super::{Call, ClassifyLayer, examine::Classified};

pin_project! {
    /// The response future of [`ClassifyService`](crate::ClassifyService).
    pub struct ClassifyFuture<F, R> {
        #[pin]
        state: State<F, R>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Calling { #[pin] future: F, call: Option<(ClassifyLayer, Call)> },
        Failed { fault: Fault },
        Examining { future: BoxFuture<Classified<R>> },
    }
}

impl<F, R> ClassifyFuture<F, R> {
    #[inline]
    pub(super) fn new(started: Result<F, Fault>, layer: ClassifyLayer, call: Call) -> Self {
        let state = match started {
            Ok(future) => State::Calling { future, call: Some((layer, call)) },
            Err(fault) => State::Failed { fault: call.judge(&layer, fault) },
        };
        Self { state }
    }
}

impl<F, R, E> Future for ClassifyFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Classified<R>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        loop {
            let (future, slot) = match state.as_mut().project() {
                StateProjection::Calling { future, call } => (future, call),
                StateProjection::Failed { fault } => return Poll::Ready(Ok(fault.clone().into())),
                StateProjection::Examining { future } => return future.as_mut().poll(cx).map(Ok),
            };
            let Some((layer, call)) = slot else { return Poll::Pending };
            let mut result = ready!(call.poll_head(layer, future, cx));
            let Some((layer, call)) = slot.take() else { return Poll::Pending };
            if let Ok(response) = &mut result {
                call.mark_stream(&layer, response);
            }
            // Changing the state cancels a call that timed out.
            state.set(match result {
                Ok(response) if layer.must_examine(&response) => {
                    let (mut head, body) = response.into_parts();
                    let future = Box::pin(async move {
                        let body = call.examine(layer, &mut head, body).await;
                        Response::from_parts(head, body)
                    });
                    State::Examining { future }
                }
                Ok(response) => return Poll::Ready(Ok(call.pass(layer, response))),
                Err(fault) => State::Failed { fault },
            });
        }
    }
}

tower_faultline_core::opaque_debug!(ClassifyFuture<F, R>);
