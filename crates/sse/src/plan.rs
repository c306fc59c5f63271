//! What a layer does about one response. The two services and the composed layers all go by this.

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, Method, Request, Response, StatusCode, header::ACCEPT_ENCODING};
use http_body::Body;
use tower_faultline_core::{
    BoxBody, BoxFuture, Fault, FaultBody, Verbatim, chain::Context, headers, marks::Limits,
};
use tower_faultline_problem::StreamGuard;

use crate::{
    Protocol,
    asked::Asked,
    body::Guarded,
    clock::Clock,
    framing::Framing,
    media::Label,
    promote,
    sniff::Sniffer,
    source::Source,
    stream::{GuardedLines, Settings, Stream},
    unlabelled::{self, Verdict},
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
    pub(crate) asked: Asked,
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
        let asked = protocol.map(|protocol| Asked::of(request, protocol)).unwrap_or_default();
        let conceal = Limits::is_minimal(request);
        Box::new(Self { settings, asked, conceal })
    }

    /// Whether the protocol has business with a body that is not labelled as an event stream.
    fn concerns<R>(&self, response: &Response<R>) -> bool {
        let Some(protocol) = &self.settings.policy.protocol else { return false };
        let label = Label::on(response.headers());
        let is_readable = || !headers::is_encoded(response.headers());
        match label {
            Label::Stream(framing) => framing == protocol.framing(),
            _ if response.status() != StatusCode::OK => false,
            Label::Missing => is_readable(),
            Label::Html => self.asked.expects_stream(),
            // An MCP server is free to answer with JSON.
            Label::Json if *protocol == Protocol::Mcp => false,
            Label::Json | Label::Text => self.asked.expects_stream() && is_readable(),
            Label::Other => false,
        }
    }

    async fn guard<R>(self, response: Response<BoxBody>) -> Response<FaultBody<R>> {
        let (mut head, body) = response.into_parts();
        let Settings { policy, checks_only, .. } = &*self.settings;
        let context = if *checks_only { Context::UPSTREAM_BODY } else { Context::BODY };
        let mut source = Source::new(body, context, Clock::default());
        let (verdict, waited) = match Label::on(&head.headers) {
            Label::Stream(framing) => (Verdict::Stream(framing), Duration::ZERO),
            label => {
                let framing = policy.protocol.as_ref().map(Protocol::framing).unwrap_or_default();
                let sniffer =
                    Sniffer { label, framing, expects_stream: self.asked.expects_stream() };
                unlabelled::examine(&mut head, &mut source, sniffer, &self.settings).await
            }
        };
        let framing = match verdict {
            Verdict::Stream(framing) => framing,
            Verdict::Failed(fault) => {
                return Stream::open(&mut head, source, Framing::Events, self).refuse(head, fault);
            }
            Verdict::Other => return Response::from_parts(head, unlabelled::replay(source)),
        };
        source.clock = Clock::start(policy, waited);
        let mut stream = Stream::open(&mut head, source, framing, self);
        if let Err(fault) = promote::hold(&mut stream, waited).await {
            return stream.refuse(head, fault);
        }
        Response::from_parts(head, FaultBody::boxed(BoxBody::unwrapped(Guarded::new(stream))))
    }
}

fn has_guarded_lines<R>(response: &Response<R>) -> bool {
    response.extensions().get::<GuardedLines>().is_some()
        && Label::on(response.headers()) == Label::Stream(Framing::Lines)
}

/// Whether the response is a success with a whole body, which we may read and add to.
fn may_be_guarded<R>(response: &Response<R>) -> bool {
    use StatusCode as S;
    let (status, extensions) = (response.status(), response.extensions());
    status.is_success()
        && !matches!(status, S::NO_CONTENT | S::RESET_CONTENT | S::PARTIAL_CONTENT)
        && extensions.get::<Verbatim>().is_none()
        && extensions.get::<Fault>().is_none()
}

impl StreamGuard for Plan {
    #[inline(always)]
    fn applies_to<R>(&self, response: &Response<R>) -> bool {
        let concerned = match &self.0 {
            Action::Pass => return false,
            Action::Inject => false,
            Action::Apply(expected) => expected.concerns(response),
        };
        let is_stream = headers::has_type(response.headers(), "text/event-stream")
            || (!response.extensions().is_empty() && has_guarded_lines(response));
        (concerned || is_stream) && may_be_guarded(response)
    }

    fn apply<R: Send + 'static>(
        self,
        response: Response<BoxBody>,
    ) -> BoxFuture<Response<FaultBody<R>>> {
        let expected = match self.0 {
            Action::Apply(expected) => *expected,
            Action::Pass | Action::Inject => Expected::default(),
        };
        Box::pin(expected.guard(response))
    }
}

tower_faultline_core::opaque_debug!(Plan);
