//! Takes charge of a response that is an event stream.

use std::sync::Arc;

use http::{Response, StatusCode, header::CONTENT_LENGTH, response::Parts};
use tower_faultline_classify::Reader;
use tower_faultline_core::{
    BoxBody, Detail, Fault, Verbatim,
    plumbing::{Context, Endpoint, StreamLink, headers, rpc::IdWatch, scope},
};

use crate::{
    StreamPolicy, checker::Checker, clock::Clock, ending::LastEnding,
    policy::DEFAULT_MAX_EVENT_BYTES, reader::EventReader, source::Source,
};

/// What a layer was built with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) policy: StreamPolicy,
    /// It is next to the upstream, and leaves the error event to a layer further out.
    pub(crate) checks_only: bool,
    pub(crate) upstream: Option<Arc<str>>,
    pub(crate) reader: Reader,
}

#[inline]
pub(crate) fn is_guarded<B>(response: &Response<B>) -> bool {
    use StatusCode as S;
    let (status, extensions) = (response.status(), response.extensions());
    headers::has_type(response.headers(), "text/event-stream")
        && status.is_success()
        && !matches!(status, S::NO_CONTENT | S::RESET_CONTENT | S::PARTIAL_CONTENT)
        && extensions.get::<Verbatim>().is_none()
        && extensions.get::<Fault>().is_none()
}

/// One layer's hold on one stream.
pub(crate) struct Stream {
    pub(crate) settings: Arc<Settings>,
    pub(crate) source: Source,
    pub(crate) link: StreamLink,
    pub(crate) last_ending: LastEnding,
    /// Its bytes have a content coding, so they can be neither read nor added to.
    pub(crate) encoded: bool,
    /// The claim on writing the error event.
    pub(crate) ticket: Option<usize>,
    follows: bool,
    endpoint: Option<Arc<str>>,
    request: Option<IdWatch>,
}

impl Stream {
    pub(crate) fn open(
        head: &mut Parts,
        body: BoxBody,
        settings: Arc<Settings>,
        request: Option<IdWatch>,
    ) -> Self {
        let Settings { policy, checks_only, .. } = &*settings;
        let link = StreamLink::of(&mut head.extensions);
        if scope::current().detail == Some(Detail::Minimal) {
            link.conceal();
        }
        if let Some(cap) = policy.max_event_bytes {
            link.max_event(cap);
        }
        let encoded = headers::is_encoded(&head.headers);
        if !encoded {
            head.headers.remove(CONTENT_LENGTH);
        }
        let context = if *checks_only { Context::UPSTREAM_BODY } else { Context::BODY };
        let clock = Clock::start(policy.idle_timeout, policy.total_timeout);
        Self {
            source: Source::new(body, context, clock),
            last_ending: head.extensions.get_or_insert_default::<LastEnding>().clone(),
            encoded,
            // Outside a compression layer, the injector inside it is still the one that can write.
            ticket: (!checks_only && !encoded).then(|| link.claim_injection()),
            follows: !encoded && policy.protocol.is_some() && link.claim_protocol(),
            link,
            endpoint: head.extensions.get().map(|Endpoint(name)| name.clone()),
            request,
            settings,
        }
    }

    /// A checker for the stream from its first byte.
    pub(crate) fn checker(&self) -> Checker {
        let policy = &self.settings.policy;
        let protocol = policy.protocol.as_ref().filter(|_| self.follows);
        Checker::new(
            policy.max_event_bytes.unwrap_or(DEFAULT_MAX_EVENT_BYTES),
            protocol.map(|protocol| (protocol.follower(self.request.clone()), self.reader())),
        )
    }

    pub(crate) fn reader(&self) -> EventReader {
        EventReader { reader: self.settings.reader.clone(), endpoint: self.endpoint.clone() }
    }

    pub(crate) fn named(&self, fault: Fault) -> Fault {
        let endpoint = self.endpoint.clone().filter(|_| fault.endpoint().is_none());
        let fault = endpoint.into_iter().fold(fault, Fault::with_endpoint);
        match &self.settings.upstream {
            Some(name) if fault.upstream().is_none() => fault.with_upstream(name.clone()),
            _ => fault,
        }
    }
}
