//! What a layer does about one response. The two services and the composed layers all go by this.

use std::{future::poll_fn, sync::Arc};

use http::{HeaderValue, Method, Request, Response, header::ACCEPT_ENCODING};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, Detail, FaultBody, future::BoxFuture, headers, marks::DetailLimit,
};
use tower_faultline_problem::{
    StreamGuard,
    request_ids::{self, IdWatch},
};

use crate::{
    Protocol,
    body::Guarded,
    promote::Promotion,
    stream::{Settings, Stream, is_guarded},
};

/// What to do if the response turns out to be a stream. It is made for every request.
#[derive(Default)]
pub struct Plan(Action);

#[derive(Default)]
enum Action {
    #[default]
    Pass,
    /// There is no policy, so only a broken body is a failure.
    Inject,
    Apply(Box<Expected>),
}

/// A policy, and what it needs to know of the request.
#[derive(Default)]
pub(crate) struct Expected {
    pub(crate) settings: Arc<Settings>,
    pub(crate) ids: Option<IdWatch>,
    /// A rendering layer further out is at `minimal` detail.
    pub(crate) conceal: bool,
}

impl Plan {
    /// Readies the request for `settings`. With none, a layer that `injects` still guards streams.
    #[inline]
    pub(crate) fn new<B: Body + 'static>(
        request: &mut Request<B>,
        settings: Option<&Arc<Settings>>,
        injects: bool,
    ) -> Self {
        Self(match settings {
            _ if request.method() == Method::HEAD => Action::Pass,
            Some(settings) => Action::Apply(Expected::new(request, settings.clone())),
            None if injects => Action::Inject,
            None => Action::Pass,
        })
    }
}

impl Expected {
    fn new<B: Body + 'static>(request: &mut Request<B>, settings: Arc<Settings>) -> Box<Self> {
        let protocol = settings.policy.protocol.as_ref();
        if protocol.is_some() {
            let identity = const { HeaderValue::from_static("identity") };
            headers::set(request.headers_mut(), ACCEPT_ENCODING, identity);
        }
        let ids = match protocol {
            Some(Protocol::Mcp) => IdWatch::attach(request, request_ids::DEFAULT_MAX_BYTES),
            _ => None,
        };
        let conceal = request.extensions().get() == Some(&DetailLimit(Detail::Minimal));
        Box::new(Self { settings, ids, conceal })
    }
}

impl StreamGuard for Plan {
    #[inline]
    fn applies_to<R>(&self, response: &Response<R>) -> bool {
        !matches!(self.0, Action::Pass) && is_guarded(response)
    }

    fn apply<R: Send + 'static>(
        self,
        response: Response<BoxBody>,
    ) -> BoxFuture<Response<FaultBody<R>>> {
        let expected = match self.0 {
            Action::Apply(expected) => *expected,
            Action::Pass | Action::Inject => Expected::default(),
        };
        let (mut head, body) = response.into_parts();
        let mut stream = Stream::open(&mut head, body, expected);
        Box::pin(async move {
            if !stream.encoded && stream.settings.policy.promote_first_error {
                let mut promotion = Promotion::new(head, stream);
                if let Err(fault) = poll_fn(|cx| promotion.poll(cx)).await {
                    return promotion.refuse(fault);
                }
                (head, stream) = (promotion.head, promotion.stream);
            }
            Response::from_parts(head, FaultBody::boxed(BoxBody::new(Guarded::new(stream))))
        })
    }
}

tower_faultline_core::opaque_debug!(Plan);
