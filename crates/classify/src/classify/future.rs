use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tokio::time::Instant;
use tower_faultline_core::{
    BoxError, Fault, Kind,
    plumbing::{self, BoxFuture, Timer},
};

use super::call::{Call, Classified, Outcome};

pin_project! {
    /// The response future of [`ClassifyService`](crate::ClassifyService).
    pub struct ClassifyFuture<F, R> {
        #[pin]
        state: State<F, R>,
        call: Option<Call>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Calling { #[pin] future: F, #[pin] timer: Timer },
        Failed { fault: Option<Fault> },
        Reading { future: BoxFuture<Classified<R>> },
    }
}

impl<F, R> ClassifyFuture<F, R> {
    #[inline]
    pub(super) fn new(started: Result<F, Fault>, call: Call, deadline: Option<Instant>) -> Self {
        let timer = match (deadline, call.settings.timeout) {
            (Some(deadline), own) => Timer::until(deadline, own),
            (None, own) => Timer::new(own),
        };
        let state = match started {
            Ok(future) => State::Calling { future, timer },
            Err(fault) => State::Failed { fault: Some(fault) },
        };
        Self { state, call: Some(call) }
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
        let mut this = self.project();
        let mut timeout = None;
        let result = match this.state.as_mut().project() {
            StateProjection::Calling { future, mut timer } => {
                let classify =
                    |error: E| plumbing::classify(error.into(), plumbing::Context::UPSTREAM);
                match plumbing::catch(|| future.poll(cx).map_err(classify)) {
                    Ok(Poll::Ready(result)) => result,
                    Ok(Poll::Pending) => {
                        ready!(timer.as_mut().poll(cx));
                        timeout = timer.limit();
                        let cause =
                            format!("no response head within {:?}", timeout.unwrap_or_default());
                        Err(Fault::new(Kind::Timeout).with_cause(cause))
                    }
                    Err(panic) => Err(panic),
                }
            }
            StateProjection::Failed { fault } => match fault.take() {
                Some(fault) => Err(fault),
                None => return Poll::Pending,
            },
            StateProjection::Reading { future } => return future.as_mut().poll(cx).map(Ok),
        };
        let Some(call) = this.call.take() else { return Poll::Pending };
        // A call that timed out is cancelled now, not when this future is dropped.
        this.state.set(State::Failed { fault: None });
        let response = match result {
            Ok(response)
                if response.status().as_u16() < 400 && !call.settings.errors_in_success =>
            {
                call.pass(response)
            }
            Ok(response) => match call.examine(response) {
                Outcome::Now(response) => response,
                Outcome::AfterReading(mut future) => match future.as_mut().poll(cx) {
                    Poll::Ready(response) => response,
                    Poll::Pending => {
                        this.state.set(State::Reading { future });
                        return Poll::Pending;
                    }
                },
            },
            Err(fault) => call.judge(fault, timeout).into_response_of(),
        };
        Poll::Ready(Ok(response))
    }
}

tower_faultline_core::opaque_debug!(ClassifyFuture<F, R>);
