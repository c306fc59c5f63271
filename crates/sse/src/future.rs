//! The response future of both services.

use std::{
    marker::PhantomData,
    mem,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, header::ACCEPT_ENCODING, response::Parts};
use http_body::Body;
use pin_project_lite::pin_project;
use tower_faultline_core::{
    BoxBody, BoxError, FaultBody,
    plumbing::{
        headers,
        rpc::{self, IdWatch},
    },
};

use crate::{
    Protocol,
    body::Guarded,
    promote::Promotion,
    stream::{Settings, Stream, is_guarded},
};

/// What to do if the response turns out to be an event stream.
pub(crate) enum Plan {
    Pass,
    Inject,
    Apply(Arc<Settings>),
    ApplyWithIds(Box<(Arc<Settings>, IdWatch)>),
}

impl Plan {
    /// Readies the request for `settings`, or else plans what the layer does with none.
    #[inline]
    pub(crate) fn new<B: Body + 'static>(
        request: &mut Request<B>,
        settings: Option<&Arc<Settings>>,
        otherwise: Self,
    ) -> Self {
        if request.method() == Method::HEAD {
            return Self::Pass;
        }
        let Some(settings) = settings.cloned() else { return otherwise };
        let Some(protocol) = &settings.policy.protocol else { return Self::Apply(settings) };
        let identity = const { HeaderValue::from_static("identity") };
        headers::set(request.headers_mut(), ACCEPT_ENCODING, identity);
        if *protocol == Protocol::Mcp
            && let Some(ids) = IdWatch::attach(request, rpc::DEFAULT_MAX_BYTES)
        {
            return Self::ApplyWithIds(Box::new((settings, ids)));
        }
        Self::Apply(settings)
    }

    fn open(self, head: &mut Parts, body: BoxBody) -> Stream {
        let (settings, ids) = match self {
            Self::Pass | Self::Inject => (Arc::default(), None),
            Self::Apply(settings) => (settings, None),
            Self::ApplyWithIds(both) => (both.0, Some(both.1)),
        };
        Stream::open(head, body, settings, ids)
    }
}

pin_project! {
    /// The response future of [`SseService`](crate::SseService) and
    /// [`StreamCheckService`](crate::StreamCheckService).
    pub struct StreamFuture<F, R> {
        #[pin]
        state: State<F>,
        body: PhantomData<fn() -> R>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F> {
        Calling { #[pin] future: F, plan: Plan },
        Holding { promotion: Option<Box<Promotion>> },
    }
}

impl<F, R> StreamFuture<F, R> {
    #[inline]
    pub(crate) fn new(future: F, plan: Plan) -> Self {
        Self { state: State::Calling { future, plan }, body: PhantomData }
    }
}

fn guarded<R>(head: Parts, stream: Stream) -> Response<FaultBody<R>> {
    Response::from_parts(head, FaultBody::boxed(BoxBody::new(Guarded::new(stream))))
}

impl<F, R, E> Future for StreamFuture<F, R>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    type Output = Result<Response<FaultBody<R>>, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        loop {
            match state.as_mut().project() {
                StateProjection::Calling { future, plan } => {
                    let response = ready!(future.poll(cx))?;
                    if matches!(plan, Plan::Pass) || !is_guarded(&response) {
                        return Poll::Ready(Ok(response.map(FaultBody::inner)));
                    }
                    let (mut head, body) = response.into_parts();
                    let stream = mem::replace(plan, Plan::Pass).open(&mut head, BoxBody::new(body));
                    if stream.encoded || !stream.settings.policy.promote_first_error {
                        return Poll::Ready(Ok(guarded(head, stream)));
                    }
                    let promotion = Some(Box::new(Promotion::new(head, stream)));
                    state.set(State::Holding { promotion });
                }
                StateProjection::Holding { promotion: slot } => {
                    let Some(mut promotion) = slot.take() else { return Poll::Pending };
                    let Poll::Ready(begun) = promotion.poll(cx) else {
                        *slot = Some(promotion);
                        return Poll::Pending;
                    };
                    return Poll::Ready(Ok(match begun {
                        Ok(()) => guarded(promotion.head, promotion.stream),
                        Err(fault) => promotion.refuse(fault),
                    }));
                }
            }
        }
    }
}

tower_faultline_core::opaque_debug!(StreamFuture<F, R>);
