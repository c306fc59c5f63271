use std::{
    convert::Infallible,
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxBody, BoxError, Fault, FaultBody, chain, future::BoxFuture, panic::catch,
};
use tower_service::Service;

use super::{
    ProblemBody,
    exchange::Exchange,
    nesting,
    render::{self, Outcome},
    triage,
};
use crate::log::{self, Phase};

/// Takes charge of a response that is a stream, before the rendering layer looks at it.
pub trait StreamGuard: Send + 'static {
    /// Is asked about every response.
    fn applies_to<R>(&self, response: &Response<R>) -> bool;

    /// The guarded stream, or the error that it turned out to be.
    fn apply<R: Send + 'static>(
        self,
        response: Response<BoxBody>,
    ) -> BoxFuture<Response<FaultBody<R>>>;
}

/// Guards no stream.
#[derive(Debug)]
pub struct Unguarded;

impl StreamGuard for Unguarded {
    #[inline]
    fn applies_to<R>(&self, _: &Response<R>) -> bool {
        false
    }

    fn apply<R: Send + 'static>(
        self,
        response: Response<BoxBody>,
    ) -> BoxFuture<Response<FaultBody<R>>> {
        Box::pin(async { response.map(FaultBody::boxed) })
    }
}

pin_project! {
    /// The response future of [`ProblemService`](crate::ProblemService).
    pub struct ProblemFuture<F, R, G = Unguarded> {
        #[pin]
        state: State<F, R, G>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R, G> {
        // Nothing is begun where `only_when` has ruled the request out.
        Calling { #[pin] future: F, begun: Option<(Begun, G)> },
        Answering { future: BoxFuture<Response<ProblemBody<R>>> },
    }
}

/// A request that a layer applies to.
#[derive(Debug)]
pub struct Begun(pub(super) Box<Exchange>);

#[doc(hidden)]
impl<F, R: Send + 'static, G> ProblemFuture<F, R, G> {
    /// Calls `inner`. With nothing `begun`, the layer stands by.
    #[inline]
    pub fn call<S, Q>(begun: Option<(Begun, G)>, inner: &mut S, request: Q) -> Self
    where
        S: Service<Q, Future = F>,
    {
        if begun.is_none() {
            return Self::stand_by(inner, request);
        }
        let _inside = nesting::Inside::enter();
        match catch(|| inner.call(request)) {
            Ok(future) => Self { state: State::Calling { future, begun } },
            Err(panic) => Self::failed(begun, panic),
        }
    }

    #[inline(never)]
    fn stand_by<S: Service<Q, Future = F>, Q>(inner: &mut S, request: Q) -> Self {
        Self { state: State::Calling { future: inner.call(request), begun: None } }
    }

    /// Answers with `fault`, in place of a call.
    #[cold]
    pub fn failed(begun: Option<(Begun, G)>, fault: Fault) -> Self {
        let begun = begun.map(|(begun, _)| begun);
        let future = Box::pin(async {
            match begun {
                Some(Begun(exchange)) => render::respond_anew(exchange, fault).finish().await,
                None => unrendered(fault),
            }
        });
        Self { state: State::Answering { future } }
    }
}

impl<F, R, E, G> Future for ProblemFuture<F, R, G>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
    G: StreamGuard,
{
    type Output = Result<Response<ProblemBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        let (future, call) = match state.as_mut().project() {
            StateProjection::Calling { future, begun: begun @ Some(_) } => (future, begun),
            StateProjection::Calling { future, begun: None } => {
                return future.poll(cx).map(|result| {
                    Ok(match result {
                        Ok(response) => response.map(|body| FaultBody::new(body).into()),
                        Err(error) => unrendered(classify(error)),
                    })
                });
            }
            StateProjection::Answering { future } => return future.as_mut().poll(cx).map(Ok),
        };
        let polled = nesting::inside(|| catch(|| future.poll(cx)));
        let Some((Begun(exchange), guard)) = call.take_if(|_| !matches!(polled, Ok(Poll::Pending)))
        else {
            return Poll::Pending;
        };
        let outcome = match polled {
            Ok(Poll::Ready(Ok(response))) if guard.applies_to(&response) => {
                guarded(exchange, guard, response)
            }
            Ok(Poll::Ready(Ok(response))) if triage::is_needed(&response, &exchange.settings) => {
                triage::triage(exchange, response.map(FaultBody::new))
            }
            Ok(Poll::Ready(Ok(response))) => {
                return Poll::Ready(Ok(ProblemBody::watch(response.map(FaultBody::new), exchange)));
            }
            Ok(Poll::Ready(Err(error))) => render::respond_anew(exchange, classify(error)),
            Ok(Poll::Pending) => return Poll::Pending,
            Err(panic) => render::respond_anew(exchange, panic),
        };
        match outcome {
            Outcome::Now(response) => Poll::Ready(Ok(response)),
            Outcome::Later(mut future) => {
                let polled = future.as_mut().poll(cx);
                state.set(State::Answering { future });
                polled.map(Ok)
            }
        }
    }
}

#[inline(never)]
fn guarded<R>(exchange: Box<Exchange>, guard: impl StreamGuard, response: Response<R>) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let mut guarding = guard.apply(response.map(BoxBody::new));
    Outcome::Later(Box::pin(async move {
        let response = poll_fn(|cx| nesting::inside(|| guarding.as_mut().poll(cx))).await;
        triage::triage(exchange, response).finish().await
    }))
}

/// The service cannot fail, so an error needs an answer even where the layer does not apply.
#[cold]
fn unrendered<R>(mut fault: Fault) -> Response<ProblemBody<R>> {
    if !nesting::is_nested() {
        let _ = catch(|| log::report(&fault, None, Phase::Head));
        fault.notes_mut().reported = true;
    }
    Response::<FaultBody<R>>::from(fault).map(Into::into)
}

/// A user's error type may panic in its own methods.
#[cold]
fn classify(error: impl Into<BoxError>) -> Fault {
    catch(|| chain::classify(error.into(), chain::Context::HANDLER)).unwrap_or_else(|panic| panic)
}

tower_faultline_core::opaque_debug!(ProblemFuture<F, R, G>);
