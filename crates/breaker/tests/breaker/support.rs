use std::{
    convert::Infallible,
    future::ready,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::{Request, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::mpsc;
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline_breaker::{
    Breaker, BreakerBody, BreakerBuilder, BreakerLayer, BreakerTransition, BreakerVerdict,
};
use tower_faultline_core::{BoxBody, BoxError, Fault};

pub(crate) type Reply = Response<BreakerBody<BoxBody>>;

/// Calls and failures.
pub(crate) const SUCCESS: (u64, u64) = (1, 0);
pub(crate) const FAILURE: (u64, u64) = (1, 1);
pub(crate) const NOTHING: (u64, u64) = (0, 0);

pub(crate) fn tally(breaker: &Breaker) -> (u64, u64) {
    let counts = breaker.counts();
    (counts.calls(), counts.failures())
}

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) async fn pass(seconds: u64) {
    tokio::time::advance(secs(seconds)).await;
}

/// Makes one call for each letter: a Success, a Failure or one to Ignore.
#[track_caller]
pub(crate) fn run(breaker: &Breaker, calls: &str) {
    for letter in calls.chars() {
        breaker.permit().unwrap().record(match letter {
            'S' => BreakerVerdict::Success,
            'F' => BreakerVerdict::Failure,
            _ => BreakerVerdict::Ignore,
        });
    }
}

#[track_caller]
pub(crate) fn wait(breaker: &Breaker) -> Option<Duration> {
    breaker.permit().unwrap_err().retry_after()
}

pub(crate) fn listened(builder: BreakerBuilder) -> (Breaker, Arc<Mutex<Vec<BreakerTransition>>>) {
    let heard = Arc::<Mutex<Vec<_>>>::default();
    let log = heard.clone();
    let builder = builder.on_transition(move |change| log.lock().unwrap().push(change.clone()));
    (builder.build().unwrap(), heard)
}

/// The other end of a body. Dropping it ends the body cleanly.
pub(crate) struct Feed(mpsc::UnboundedSender<Result<Frame<Bytes>, BoxError>>);

impl Feed {
    pub(crate) fn data(&self, text: &'static str) {
        self.0.send(Ok(Frame::data(text.into()))).unwrap();
    }

    pub(crate) fn trailer(&self, name: &'static str, value: &str) {
        let trailers = [(name.parse().unwrap(), value.parse().unwrap())];
        self.0.send(Ok(Frame::trailers(trailers.into_iter().collect()))).unwrap();
    }

    pub(crate) fn fail(&self, error: impl Into<BoxError>) {
        self.0.send(Err(error.into())).unwrap();
    }

    pub(crate) fn cut(&self) {
        self.fail(io::Error::from(io::ErrorKind::UnexpectedEof));
    }
}

pub(crate) fn fed() -> (Feed, BoxBody) {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    (Feed(sender), BoxBody::new(StreamBody::new(stream::poll_fn(move |cx| receiver.poll_recv(cx)))))
}

pub(crate) fn status(status: u16) -> http::response::Builder {
    Response::builder().status(status)
}

pub(crate) fn text(head: http::response::Builder) -> Response<BoxBody> {
    head.body("text".into()).unwrap()
}

pub(crate) fn faulty(fault: Fault) -> Response<BoxBody> {
    fault.to_response().map(BoxBody::new)
}

/// Sends `request` through `layer`, to an upstream that answers with `response` at once.
pub(crate) fn exchange(
    layer: &BreakerLayer,
    request: Request<BoxBody>,
    response: Response<BoxBody>,
) -> Reply {
    let mut response = Some(response);
    let upstream = service_fn(move |_| ready(Ok::<_, Infallible>(response.take().unwrap())));
    layer.layer(upstream).oneshot(request).now_or_never().unwrap().unwrap()
}

pub(crate) fn answer(breaker: &Breaker, response: Response<BoxBody>) -> Reply {
    exchange(&breaker.clone().into(), Request::default(), response)
}

/// A reply whose head has passed the breaker, and whose body is yet to come.
pub(crate) fn streaming(breaker: &Breaker, head: http::response::Builder) -> (Feed, Reply) {
    let (feed, body) = fed();
    (feed, answer(breaker, head.body(body).unwrap()))
}

/// The next frame, which must be there.
#[track_caller]
pub(crate) fn read(reply: &mut Reply) -> Option<Result<Frame<Bytes>, Fault>> {
    tokio::task::unconstrained(reply.body_mut().frame()).now_or_never().unwrap()
}

/// What `response`, read to its end, counts as.
pub(crate) fn counted(builder: BreakerBuilder, response: Response<BoxBody>) -> (u64, u64) {
    let breaker = builder.build().unwrap();
    let mut reply = answer(&breaker, response);
    while let Some(Ok(_)) = read(&mut reply) {}
    tally(&breaker)
}
