//! Drives the single layers' decisions for one call.

use std::{
    convert::Infallible,
    mem,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{Response, response::Parts as Head};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_breaker as breaker;
use tower_faultline_classify as classify;
use tower_faultline_core::{BoxFuture, headers};
use tower_faultline_problem::StreamGuard;
use tower_faultline_sse::Plan;

use super::{Parts, UpstreamBody};
use crate::{BoxBody, BoxError, Fault, FaultBody, OnError, layers::OnErrorLayer};

/// What the layers keep of one attempt. It is boxed, and moves on into a healthy response's body.
pub(super) struct Attempt {
    pub(super) parts: Arc<Parts>,
    /// Absent where the retry loop is to see the reply first.
    pub(super) on_error: Option<OnError>,
    pub(super) judged: breaker::Call,
    pub(super) watch: Option<breaker::Watch>,
    pub(super) plan: Plan,
    pub(super) call: classify::Call,
}

pin_project! {
    /// The response future of [`UpstreamService`](crate::UpstreamService).
    pub struct UpstreamFuture<F, R> {
        #[pin]
        state: State<F, R>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, R> {
        Calling { #[pin] future: F, attempt: Option<Box<Attempt>> },
        Failed { fault: Option<Fault> },
        Answering { future: BoxFuture<Response<UpstreamBody<R>>> },
    }
}

impl<F, R> UpstreamFuture<F, R>
where
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    #[inline]
    pub(super) fn calling(future: F, attempt: Box<Attempt>) -> Self {
        Self { state: State::Calling { future, attempt: Some(attempt) } }
    }

    pub(super) fn failed(parts: &Parts, on_error: Option<OnError>, fault: Fault) -> Self {
        Self { state: failed(parts, on_error, fault) }
    }

    pub(super) fn retrying(
        attempts: impl Future<Output = Response<FaultBody<UpstreamBody<R>>>> + Send + 'static,
        parts: Arc<Parts>,
        on_error: Option<OnError>,
    ) -> Self {
        let future = Box::pin(async move {
            let (mut head, body) = attempts.await.into_parts();
            let body = finish(&parts, on_error, &mut head, body).await;
            OnErrorLayer::join(head, body).map(|body| {
                body.into_inner().and_then(FaultBody::into_inner).unwrap_or_else(Into::into)
            })
        });
        Self { state: State::Answering { future } }
    }
}

impl<F, R, E> Future for UpstreamFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<UpstreamBody<R>>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        loop {
            let (future, slot) = match state.as_mut().project() {
                StateProjection::Calling { future, attempt } => (future, attempt),
                StateProjection::Answering { future } => return future.as_mut().poll(cx).map(Ok),
                StateProjection::Failed { fault } => {
                    let Some(fault) = fault.take() else { return Poll::Pending };
                    return Poll::Ready(Ok(Response::<FaultBody<R>>::from(fault).map(Into::into)));
                }
            };
            let Some(attempt) = slot else { return Poll::Pending };
            let result = ready!(attempt.call.poll_head(&attempt.parts.classify, future, cx));
            let Some(attempt) = slot.take() else { return Poll::Pending };
            // Changing the state cancels a call that timed out.
            state.set(match result {
                Ok(response) if attempt.needs_attention(&response) => {
                    State::Answering { future: attempt.attend(response) }
                }
                Ok(response) => return Poll::Ready(Ok(attempt.pass(response))),
                Err(fault) => {
                    failed(&attempt.parts, attempt.on_error, attempt.judged.fail(fault, None))
                }
            });
        }
    }
}

tower_faultline_core::opaque_debug!(UpstreamFuture<F, R>);

impl Attempt {
    #[inline]
    fn needs_attention<R>(&self, response: &Response<R>) -> bool {
        self.parts.classify.must_examine(response) || self.plan.applies_to(response)
    }

    /// The way of a healthy response, whose body is neither boxed nor wrapped more than once.
    #[inline]
    fn pass<R>(self: Box<Self>, mut response: Response<R>) -> Response<UpstreamBody<R>>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        if headers::has_type(response.headers(), "text/event-stream") {
            self.call.mark_stream(&self.parts.classify, &mut response);
        }
        self.watch(response.map(FaultBody::new))
    }

    /// Lets the breaker watch the body of a response that is no error.
    #[inline]
    fn watch<R>(
        mut self: Box<Self>,
        mut response: Response<FaultBody<R>>,
    ) -> Response<UpstreamBody<R>>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        self.watch = mem::take(&mut self.judged).answer(&mut response);
        if let Some(on_error) = self.on_error {
            OnErrorLayer::pass(on_error, response.extensions());
            self.parts.headers.apply(&mut response);
        }
        response.map(|body| UpstreamBody::watched(body, self))
    }

    /// The way of an error or a checked stream: through each single layer in turn.
    fn attend<R>(
        mut self: Box<Self>,
        mut response: Response<R>,
    ) -> BoxFuture<Response<UpstreamBody<R>>>
    where
        R: Body<Data = Bytes> + Send + 'static,
        R::Error: Into<BoxError>,
    {
        self.call.mark_stream(&self.parts.classify, &mut response);
        let (mut head, body) = response.into_parts();
        Box::pin(async move {
            let body = mem::take(&mut self.call)
                .examine(self.parts.classify.clone(), &mut head, body)
                .await;
            let mut response = Response::from_parts(head, body);
            if self.plan.applies_to(&response) {
                response = mem::take(&mut self.plan).apply(response.map(BoxBody::new)).await;
            }
            if response.status().as_u16() < 400 {
                return self.watch(response.map(FaultBody::erase));
            }
            let (mut head, body) = self.judged.follow(response).into_parts();
            let body = finish(&self.parts, self.on_error, &mut head, body).await;
            OnErrorLayer::join(head, body).map(|body| body.erase().into())
        })
    }
}

/// A fault of our own has none of the upstream's headers, and no body to read.
fn failed<F, R>(parts: &Parts, on_error: Option<OnError>, fault: Fault) -> State<F, R> {
    let fault = on_error
        .into_iter()
        .fold(fault, |fault, on_error| parts.on_error.apply_to_fault(on_error, fault));
    State::Failed { fault: Some(fault) }
}

/// The layers outside the retry loop. Returns the body, unless a fault has taken its place.
async fn finish<B>(parts: &Parts, on_error: Option<OnError>, head: &mut Head, body: B) -> Option<B>
where
    B: Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    let Some(on_error) = on_error else { return Some(body) };
    let body = if head.status.as_u16() < 400 {
        OnErrorLayer::pass(on_error, &head.extensions);
        Some(body)
    } else {
        parts.on_error.apply(on_error, head, body).await
    };
    parts.headers.apply_to_head(head);
    body
}
