//! Takes charge of a response that is a stream.

use std::sync::Arc;

use http::{Response, header::CONTENT_LENGTH, response::Parts};
use tower_faultline_classify::Reader;
use tower_faultline_core::{
    Fault, FaultBody, headers,
    marks::{ErrorObject, Origin, StreamLink},
};
use tower_faultline_problem::log::{self, Phase};

use crate::{
    StreamPolicy,
    asked::Asked,
    checker::Checker,
    ending::LastEnding,
    following::Following,
    framing::{Framer, Framing},
    plan::Expected,
    policy::DEFAULT_MAX_EVENT_BYTES,
    reader::EventReader,
    source::Source,
};

/// What a layer was built with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) policy: StreamPolicy,
    /// It is next to the upstream, and leaves the error event to a layer further out.
    pub(crate) checks_only: bool,
    pub(crate) reader: Reader,
}

/// On a stream of JSON lines that a protocol follows, so that the layers further out guard it too.
#[derive(Clone)]
pub(crate) struct GuardedLines;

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
    framing: Framing,
    follows: bool,
    origin: Option<Origin>,
    asked: Asked,
}

impl Stream {
    pub(crate) fn open(
        head: &mut Parts,
        source: Source,
        framing: Framing,
        expected: Expected,
    ) -> Self {
        let Expected { settings, asked, conceal } = expected;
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
        if framing == Framing::Lines {
            head.extensions.insert(GuardedLines);
        }
        // Ollama, for one, also serves event streams, of which its protocol knows nothing.
        let knows = policy.protocol.as_ref().is_some_and(|protocol| protocol.framing() == framing);
        Self {
            source,
            last_ending: head.extensions.get_or_insert_default::<LastEnding>().clone(),
            encoded,
            // Outside a compression layer, the injector inside it is still the one that can write.
            ticket: (!checks_only && !encoded).then(|| link.claim_injection()),
            framing,
            follows: !encoded && knows && link.claim_protocol(),
            link,
            origin: head.extensions.get().cloned(),
            asked,
            settings,
        }
    }

    /// A checker for the stream from its first byte.
    pub(crate) fn checker(&self) -> Checker {
        let policy = &self.settings.policy;
        let protocol = policy.protocol.as_ref().filter(|_| self.follows);
        let cap = policy.max_event_bytes.unwrap_or(DEFAULT_MAX_EVENT_BYTES);
        let following =
            protocol.map(|protocol| Following::new(protocol, &self.asked, self.reader()));
        let mut checker = Checker::new(Framer::new(self.framing, cap), following);
        checker.awaits_content = self.source.clock.awaits_content();
        checker
    }

    pub(crate) fn reader(&self) -> EventReader {
        EventReader::new(&self.settings.reader, self.origin.as_ref())
    }

    /// The reply for a stream that has failed while its head was held.
    pub(crate) fn refuse<B>(mut self, mut head: Parts, fault: Fault) -> Response<FaultBody<B>> {
        let fault = self.named(fault);
        // For a breaker further in. The reply is what gets logged.
        if self.link.reporter().is_none() {
            self.link.record(fault.clone());
        }
        self.source.close();

        head.extensions.remove::<StreamLink>();
        head.extensions.remove::<LastEnding>();
        head.extensions.remove::<GuardedLines>();
        fault.noting(|notes| notes.has_upstream_headers = true).replace_in(head)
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
