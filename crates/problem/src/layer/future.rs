use std::{
    any::Any,
    convert::Infallible,
    future::poll_fn,
    mem,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxBody, BoxError, BoxFuture, Fault, FaultBody,
    chain::{self, Readiness},
    panic::{self, catch},
};
use tower_service::Service;

use super::{
    ProblemBody, ProblemLayer,
    exchange::Exchange,
    nesting::{self, Inside},
    render::{self, Outcome},
    triage,
};
use crate::log::{self, Phase};

/// Takes charge of a response that is a stream, before the rendering layer looks at it.
pub trait StreamGuard: Default + Send + 'static {
    /// Is asked about every response.
    fn applies_to<R>(&self, response: &Response<R>) -> bool;

    /// The guarded stream, or the error that it turned out to be.
    fn apply<R: Send + 'static>(
        self,
        response: Response<BoxBody>,
    ) -> BoxFuture<Response<FaultBody<R>>>;
}

/// Guards no stream.
#[derive(Debug, Default)]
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
        // There is no exchange where `only_when` has ruled the request out, and the layer stands by.
        Calling { #[pin] call: F, exchange: Option<Box<Exchange>>, guard: G },
        Answering { answer: BoxFuture<Response<ProblemBody<R>>> },
    }
}

impl<F, R: Send + 'static, G: StreamGuard> ProblemFuture<F, R, G> {
    /// Calls `inner`, unless it failed to get ready or `admit` refuses the request.
    ///
    /// It is one function, since each that passed the request or the future on would copy them.
    #[doc(hidden)]
    #[inline(always)]
    pub fn new<S: Service<Request<B>, Future = F>, B: Body + 'static>(
        layer: &ProblemLayer,
        readiness: &mut Readiness,
        inner: &mut S,
        mut request: Request<B>,
        admit: impl FnOnce(&mut Request<B>) -> Result<G, Fault>,
    ) -> Self {
        let exchange = layer.begin(&mut request);
        let applies = exchange.is_some();
        let admitted = if applies { admit(&mut request) } else { Ok(G::default()) };
        let fault = match readiness.take().map_or(admitted, Err) {
            Ok(guard) => {
                let _inside = Inside::enter_if(applies);
                match catch_unwind(AssertUnwindSafe(|| inner.call(request))) {
                    Ok(call) => {
                        return Self { state: State::Calling { call, exchange, guard } };
                    }
                    Err(payload) => caught(payload, applies),
                }
            }
            Err(refusal) => refusal,
        };
        let answer = Box::pin(async { failed(exchange, fault).finish().await });
        Self { state: State::Answering { answer } }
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

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        let (call, exchange, guard) = match state.as_mut().project() {
            StateProjection::Calling { call, exchange, guard } => (call, exchange, guard),
            StateProjection::Answering { answer } => return answer.as_mut().poll(cx).map(Ok),
        };
        let applies = exchange.is_some();
        let inside = Inside::enter_if(applies);
        let polled = catch_unwind(AssertUnwindSafe(|| call.poll(cx)));
        drop(inside);
        let result = match polled {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(Ok(response))) if is_plain(&response, exchange.as_deref(), guard) => {
                let watched = |body| ProblemBody::new(FaultBody::new(body), exchange.take());
                return Poll::Ready(Ok(response.map(watched)));
            }
            Ok(Poll::Ready(result)) => result.map_err(classify),
            Err(payload) => Err(caught(payload, applies)),
        };
        match attend(exchange.take(), mem::take(guard), result) {
            Outcome::Now(response) => Poll::Ready(Ok(response)),
            Outcome::Later(mut answer) => {
                let polled = answer.as_mut().poll(cx);
                state.set(State::Answering { answer });
                polled.map(Ok)
            }
        }
    }
}

/// Whether a response needs no more than its body watched for an error.
#[inline(always)]
fn is_plain<R>(
    response: &Response<R>,
    exchange: Option<&Exchange>,
    guard: &impl StreamGuard,
) -> bool {
    let Some(exchange) = exchange else { return true };
    !guard.applies_to(response)
        && !triage::is_needed(response, &exchange.settings)
        && exchange.request.grpc.is_none()
}

/// The way of all but a plain response.
#[inline(never)]
fn attend<R>(
    exchange: Option<Box<Exchange>>,
    guard: impl StreamGuard,
    result: Result<Response<R>, Fault>,
) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    match (result, exchange) {
        (Err(fault), exchange) => failed(exchange, fault),
        (Ok(response), None) => Outcome::Now(response.map(|body| FaultBody::new(body).into())),
        (Ok(response), Some(exchange)) if guard.applies_to(&response) => {
            guarded(exchange, guard, response)
        }
        (Ok(response), Some(exchange)) if triage::is_needed(&response, &exchange.settings) => {
            triage::triage(exchange, response.map(FaultBody::new))
        }
        (Ok(response), Some(exchange)) => {
            Outcome::Now(ProblemBody::watch(response.map(FaultBody::new), exchange))
        }
    }
}

fn failed<R: Send + 'static>(exchange: Option<Box<Exchange>>, fault: Fault) -> Outcome<R> {
    match exchange {
        Some(exchange) => render::respond_anew(exchange, fault),
        None => Outcome::Now(unrendered(fault)),
    }
}

/// The fault of a panic, which goes on unwinding where the layer does not apply.
#[cold]
fn caught(payload: Box<dyn Any + Send>, applies: bool) -> Fault {
    if applies { panic::into_fault(payload) } else { resume_unwind(payload) }
}

fn guarded<R>(exchange: Box<Exchange>, guard: impl StreamGuard, response: Response<R>) -> Outcome<R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    let mut guarding = guard.apply(response.map(BoxBody::new));
    Outcome::Later(Box::pin(async move {
        let response = poll_fn(|cx| {
            let _inside = Inside::enter_if(true);
            guarding.as_mut().poll(cx)
        })
        .await;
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
