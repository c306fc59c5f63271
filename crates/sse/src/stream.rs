//! Takes charge of a response that is an event stream.

use std::sync::Arc;

use http::{Response, StatusCode, header::CONTENT_LENGTH, response::Parts};
use tower_faultline_classify::Reader;
use tower_faultline_core::{
    BoxBody, Fault, Verbatim,
    chain::Context,
    headers,
    marks::{ErrorObject, Origin, StreamLink},
};
use tower_faultline_problem::{
    log::{self, Phase},
    request_ids::IdWatch,
};

use crate::{
    StreamPolicy, checker::Checker, clock::Clock, ending::LastEnding, plan::Expected,
    policy::DEFAULT_MAX_EVENT_BYTES, reader::EventReader, source::Source,
};

/// What a layer was built with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) policy: StreamPolicy,
    /// It is next to the upstream, and leaves the error event to a layer further out.
    pub(crate) checks_only: bool,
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
    origin: Option<Origin>,
    request: Option<IdWatch>,
}

impl Stream {
    pub(crate) fn open(head: &mut Parts, body: BoxBody, expected: Expected) -> Self {
        let Expected { settings, ids: request, conceal } = expected;
        let Settings { policy, checks_only, .. } = &*settings;
        let link = StreamLink::of(&mut head.extensions);
        if conceal {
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
            origin: head.extensions.get().cloned(),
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
        let endpoint = self.origin.as_ref().and_then(|origin| origin.endpoint.clone());
        EventReader { reader: self.settings.reader.clone(), endpoint }
    }

    pub(crate) fn named(&self, fault: Fault) -> Fault {
        match &self.origin {
            Some(origin) => fault.located(&origin.upstream, origin.endpoint.as_ref()),
            None => fault,
        }
    }
}

/// Records a stream's fault for the breaker, and reports it. With no rendering layer further out
/// it is only logged, and there is no error object.
pub(crate) fn report(link: &StreamLink, fault: Fault) -> Option<ErrorObject> {
    let first = link.record(fault.clone());
    let fault = fault.noting(|notes| notes.reported |= !first);
    let Some(reporter) = link.reporter() else {
        log::report(&fault, None, Phase::Stream);
        return None;
    };
    Some(reporter.report(fault))
}
