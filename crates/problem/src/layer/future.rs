use std::{
    convert::Infallible,
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault,
    plumbing::{self, BoxFuture, scope},
};

use super::{
    ProblemBody,
    exchange::Exchange,
    render::{self, Outcome},
    triage,
};

pin_project! {
    /// The response future of [`ProblemService`](crate::ProblemService).
    pub struct ProblemFuture<F, R> {
        #[pin]
        state: State<F, R>,
        exchange: Option<Exchange>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Calling { #[pin] future: F },
        Failed { fault: Fault },
        Rendering { future: BoxFuture<Response<ProblemBody<R>>> },
    }
}

impl<F, R> ProblemFuture<F, R> {
    #[inline]
    pub(super) fn new(started: Result<F, Fault>, exchange: Exchange) -> Self {
        let state = match started {
            Ok(future) => State::Calling { future },
            Err(fault) => State::Failed { fault },
        };
        Self { state, exchange: Some(exchange) }
    }
}

impl<F, R, E> Future for ProblemFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<ProblemBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let result = match (this.state.as_mut().project(), &*this.exchange) {
            (StateProjection::Calling { future }, Some(exchange)) => {
                let _inside = scope::enter(exchange.settings.detail);
                let classify =
                    |error: E| plumbing::classify(error.into(), plumbing::Context::HANDLER);
                match plumbing::catch(|| future.poll(cx).map_err(classify)) {
                    Ok(Poll::Pending) => return Poll::Pending,
                    Ok(Poll::Ready(result)) => result,
                    Err(panic) => Err(panic),
                }
            }
            (StateProjection::Failed { fault }, _) => Err(fault.clone()),
            (StateProjection::Rendering { future }, _) => return future.as_mut().poll(cx).map(Ok),
            (StateProjection::Calling { .. }, None) => return Poll::Pending,
        };
        let Some(exchange) = this.exchange.take() else { return Poll::Pending };
        let outcome = match result {
            Ok(response) if !triage::is_needed(&response, &exchange.settings) => {
                return Poll::Ready(Ok(ProblemBody::watch(response, exchange)));
            }
            Ok(response) => triage::triage(exchange, response, plumbing::is_axum_route::<F>),
            Err(fault) => render::respond_anew(exchange, fault),
        };
        match outcome {
            Outcome::Now(response) => Poll::Ready(Ok(response)),
            Outcome::Later(mut future) => {
                let polled = future.as_mut().poll(cx);
                this.state.set(State::Rendering { future });
                polled.map(Ok)
            }
        }
    }
}

impl<F, R> fmt::Debug for ProblemFuture<F, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemFuture").finish_non_exhaustive()
    }
}
