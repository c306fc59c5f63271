//! What is remembered of one call, and how its failures become faults.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{
    Request, Response,
    uri::{Authority, Scheme},
};
use http_body::{Body, Frame};
use tower_faultline_core::{
    BoxError, Fault, Kind,
    body::Upload,
    chain,
    marks::{Attempt, Origin},
    panic::catch,
    rejection,
    text::endpoint_name,
};

use super::{ClassifyLayer, expect};
use crate::timer::Timer;

/// One call to an upstream. `ClassifyService` and `UpstreamService` both drive it.
#[derive(Debug, Default)]
pub struct Call {
    authority: Option<Authority>,
    https: bool,
    /// The inner service may be an axum handler, whose own rejections pass through here too.
    pub(super) in_router: bool,
    pub(super) upload: Upload,
    /// Times the response head, and then each silence in the body.
    timer: Timer,
}

impl Call {
    /// Starts a call whose response will have the body `R`.
    #[inline]
    pub fn new<B: Body + 'static, R: Body + 'static>(
        layer: &ClassifyLayer,
        request: &mut Request<B>,
    ) -> Self {
        let (uri, original) = (request.uri(), rejection::original_uri(request));
        // A proxy handler is given the listener's own authority, which is no endpoint.
        let is_listeners = rejection::is_axum_body::<R>()
            && original.is_some_and(|original| original.authority() == uri.authority());
        let call = Self {
            authority: uri.authority().filter(|_| !is_listeners).cloned(),
            https: uri.scheme() == Some(&Scheme::HTTPS),
            in_router: original.is_some() || rejection::is_axum_body::<R>(),
            timer: match request.extensions().get::<Attempt>().and_then(|attempt| attempt.deadline)
            {
                Some(deadline) => Timer::until(deadline, layer.0.timeout),
                None => Timer::new(layer.0.timeout),
            },
            upload: Upload::watch(request),
        };
        if call.upload.is_watched() && call.authority.is_some() {
            expect::hold_upload(request, call.timer.limit());
        }
        call
    }

    /// Waits for the response head. An error, a panic or the timeout gives a fault.
    #[inline]
    pub fn poll_head<F, R, E>(
        &mut self,
        layer: &ClassifyLayer,
        future: Pin<&mut F>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Response<R>, Fault>>
    where
        F: Future<Output = Result<Response<R>, E>>,
        E: Into<BoxError>,
    {
        let classify = |error: E| chain::classify(error.into(), chain::Context::UPSTREAM);
        match catch(|| future.poll(cx).map_err(classify)) {
            Ok(Poll::Ready(Ok(response))) => {
                self.timer = Timer::new(layer.0.body_idle_timeout);
                Poll::Ready(Ok(response))
            }
            Ok(Poll::Ready(Err(fault))) | Err(fault) => Poll::Ready(Err(self.judge(layer, fault))),
            Ok(Poll::Pending) => {
                ready!(self.timer.poll_elapsed(cx));
                let limit = self.timer.limit();
                // What is left of a deadline is seldom a round number.
                let millis = limit.unwrap_or_default().as_micros().div_ceil(1000) as u64;
                let cause = format!("no response head within {:?}", Duration::from_millis(millis));
                Poll::Ready(Err(self.judge_within(
                    layer,
                    Fault::new(Kind::Timeout).with_cause(cause),
                    limit,
                )))
            }
        }
    }

    /// Reads the response body. An error or a long silence gives a fault.
    #[inline]
    pub fn poll_body<R: Body<Data = Bytes, Error: Into<BoxError>>>(
        &mut self,
        layer: &ClassifyLayer,
        body: Pin<&mut R>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let Poll::Ready(frame) = body.poll_frame(cx) else {
            ready!(self.timer.poll_elapsed(cx));
            let cause =
                format!("the body was silent for {:?}", self.timer.limit().unwrap_or_default());
            return Poll::Ready(Some(Err(
                self.judge_body(layer, Fault::new(Kind::Timeout).with_cause(cause).into())
            )));
        };
        self.timer.restart();
        Poll::Ready(frame.map(|frame| frame.map_err(|error| self.judge_body(layer, error.into()))))
    }

    /// Lets the user's classifiers and the upload's fate revise a fault, and names the upstream.
    pub fn judge(&self, layer: &ClassifyLayer, fault: Fault) -> Fault {
        self.judge_within(layer, fault, None)
    }

    #[cold]
    fn judge_within(
        &self,
        layer: &ClassifyLayer,
        fault: Fault,
        timeout: Option<Duration>,
    ) -> Fault {
        let fault = catch(|| chain::reclassify(fault, &layer.0.classifiers));
        let fault = self.upload.attribute(fault.unwrap_or_else(|panic| panic), timeout);
        fault.located(&layer.0.name, self.endpoint().as_ref())
    }

    /// An upstream that has begun to answer has received the request, whatever the error says.
    #[cold]
    pub(super) fn judge_body(&self, layer: &ClassifyLayer, error: BoxError) -> Fault {
        self.judge(layer, chain::classify(error, chain::Context::UPSTREAM_BODY)).with_unsent(false)
    }

    fn endpoint(&self) -> Option<Arc<str>> {
        Some(endpoint_name(self.authority.as_ref()?.as_str(), self.https).into())
    }

    /// Tells a stream check further out where `response` comes from.
    pub fn mark_stream<R>(&self, layer: &ClassifyLayer, response: &mut Response<R>) {
        if response.status().is_success() {
            response.extensions_mut().insert(self.origin(layer));
        }
    }

    /// Names the upstream and the endpoint, for a response's extensions.
    pub(super) fn origin(&self, layer: &ClassifyLayer) -> Origin {
        Origin {
            upstream: layer.0.name.clone(),
            endpoint: self.endpoint(),
            read: None,
            waited: Duration::ZERO,
        }
    }
}
