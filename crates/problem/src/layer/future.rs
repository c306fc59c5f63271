use std::{
    convert::Infallible,
    mem,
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
    opening::{Extras, Opening},
    render::{self, Outcome},
    triage,
};

pin_project! {
    /// The response future of [`ProblemService`](crate::ProblemService).
    pub struct ProblemFuture<F, R> {
        #[pin]
        state: State<F, R>,
        opening: Option<Opening>,
        extras: Extras,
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
    pub(super) fn calling(future: F, opening: Opening, extras: Extras) -> Self {
        Self { state: State::Calling { future }, opening: Some(opening), extras }
    }

    pub(super) fn failed(fault: Fault, opening: Opening, extras: Extras) -> Self {
        Self { state: State::Failed { fault }, opening: Some(opening), extras }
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
        let result = match (this.state.as_mut().project(), &*this.opening) {
            (StateProjection::Calling { future }, Some(opening)) => {
                let inside = scope::enter(opening.settings.detail);
                let polled = plumbing::catch(|| future.poll(cx));
                drop(inside);
                match polled {
                    Ok(Poll::Pending) => return Poll::Pending,
                    Ok(Poll::Ready(Ok(response)))
                        if this.extras.kept.is_none()
                            && !triage::is_needed(&response, &opening.settings) =>
                    {
                        return Poll::Ready(Ok(ProblemBody::follow(response, this.opening.take())));
                    }
                    Ok(Poll::Ready(Ok(response))) => Ok(response),
                    Ok(Poll::Ready(Err(error))) => Err(classify(error)),
                    Err(panic) => Err(panic),
                }
            }
            (StateProjection::Failed { fault }, _) => Err(fault.clone()),
            (StateProjection::Rendering { future }, _) => return future.as_mut().poll(cx).map(Ok),
            (StateProjection::Calling { .. }, None) => return Poll::Pending,
        };
        let Some(opening) = this.opening.take() else { return Poll::Pending };
        let exchange = opening.into_exchange(mem::take(this.extras));
        let outcome = match result {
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

/// The error's own methods are not ours, and may panic too.
#[cold]
fn classify(error: impl Into<BoxError>) -> Fault {
    plumbing::catch(|| plumbing::classify(error.into(), plumbing::Context::HANDLER))
        .unwrap_or_else(|panic| panic)
}

tower_faultline_core::opaque_debug!(ProblemFuture<F, R>);
