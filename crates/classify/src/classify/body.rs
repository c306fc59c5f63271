use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxError, Fault, Kind,
    plumbing::{self, Timer},
};

use super::call::Call;

pin_project! {
    /// An upstream's response body, whose error is a [`Fault`] that names the upstream.
    pub struct ClassifiedBody<R> {
        #[pin]
        body: R,
        call: Call,
        // Boxed at the first wait, so that a body with no limit stays small.
        silence: Option<Pin<Box<Timer>>>,
    }
}

impl<R> ClassifiedBody<R> {
    #[inline]
    pub(super) fn new(body: R, call: Call) -> Self {
        Self { body, call, silence: None }
    }
}

impl<R> Body for ClassifiedBody<R>
where
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Fault;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let this = self.project();
        let polled = this.body.poll_frame(cx);
        match (&polled, this.call.settings.body_idle_timeout, this.silence) {
            (Poll::Pending, limit @ Some(idle), silence) => {
                ready!(
                    silence.get_or_insert_with(|| Box::pin(Timer::new(limit))).as_mut().poll(cx)
                );
                let cause = format!("the body was silent for {idle:?}");
                let fault = this.call.judge_body(Fault::new(Kind::Timeout).with_cause(cause));
                return Poll::Ready(Some(Err(fault)));
            }
            (_, _, Some(silence)) => silence.as_mut().restart(),
            _ => {}
        }
        polled.map_err(|error| {
            this.call.judge_body(plumbing::classify(error.into(), plumbing::Context::UPSTREAM_BODY))
        })
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

tower_faultline_core::opaque_debug!(ClassifiedBody<R>);
