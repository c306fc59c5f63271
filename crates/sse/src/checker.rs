//! Decides what to forward of a stream, and whether it has failed.

use bytes::Bytes;
use tower_faultline_core::{Fault, Kind};

use crate::{
    ending::Ending,
    following::Following,
    framing::{Framer, Piece},
    source::Step,
};

/// What comes of one step of the upstream's body.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) bytes: Bytes,
    /// The upstream's own error event, which is among `bytes`.
    pub(crate) forwarded: Option<Fault>,
    /// The stream stops after `bytes`.
    pub(crate) failure: Option<Failure>,
}

pub(crate) enum Failure {
    /// The upstream said so, in words that the client has not been given.
    Told(Fault),
    Found(Fault),
    /// The connection dropped, and an error event would keep the client from resuming.
    Resumable(Fault),
}

pub(crate) struct Checker {
    pub(crate) framer: Framer,
    /// Content is looked for only while this is set, and clears it.
    pub(crate) awaits_content: bool,
    protocol: Option<Following>,
}

impl Checker {
    pub(crate) fn new(framer: Framer, protocol: Option<Following>) -> Self {
        Self { framer, awaits_content: false, protocol }
    }

    pub(crate) fn has_protocol(&self) -> bool {
        self.protocol.is_some()
    }

    /// Whether the terminal event has passed, and no error has.
    pub(crate) fn is_complete(&self) -> bool {
        self.protocol.as_ref().is_some_and(|p| p.error.is_none() && p.follower.is_complete())
    }

    /// Whether the client knows how the stream turned out.
    pub(crate) fn is_settled(&self) -> bool {
        self.protocol.as_ref().is_some_and(Following::is_settled)
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.protocol.as_ref()?.follower.ending()
    }

    /// What must still follow an error of the upstream's own, once its stream has stopped.
    pub(crate) fn owed(&self) -> Option<Vec<u8>> {
        let protocol = self.protocol.as_ref().filter(|_| !self.framer.is_spilling())?;
        let mut out = Vec::new();
        self.framer.framing.write(&protocol.owed()?, &mut out);
        Some(out)
    }

    /// With `withhold`, the upstream's own error event is a failure, and is not forwarded.
    pub(crate) fn step(&mut self, step: Step, withhold: bool) -> Outcome {
        let outcome = self.check(step, withhold);
        if self.awaits_content && self.has_content(&outcome.bytes) {
            self.awaits_content = false;
        }
        outcome
    }

    fn has_content(&self, bytes: &[u8]) -> bool {
        let follower = self.protocol.as_ref().map(|protocol| &protocol.follower);
        let mut events = self.framer.framing.events(bytes);
        self.is_settled()
            || self.framer.is_spilling()
            || events.any(|event| follower.is_none_or(|follower| follower.is_content(&event)))
    }

    fn check(&mut self, step: Step, withhold: bool) -> Outcome {
        let framer = &mut self.framer;
        let Some(protocol) = &mut self.protocol else {
            let (bytes, failure) = match step {
                Step::Data(frame) => (framer.push(frame).bytes, None),
                Step::End => (framer.take_held(), None),
                Step::Broke(fault) => (Bytes::new(), Some(Failure::Found(fault))),
            };
            return Outcome { bytes, forwarded: None, failure };
        };
        protocol.withhold = withhold;
        let had_error = protocol.error.is_some();
        let (bytes, failure) = match step {
            Step::Data(frame) => {
                let Piece { mut bytes, whole } = framer.push(frame);
                let mut passed = 0;
                let failure = protocol.read(&bytes, whole, &mut passed).err();
                if failure.is_some() {
                    bytes.truncate(passed);
                    framer.stop_at_boundary();
                }
                (bytes, failure)
            }
            Step::End => match protocol.end(framer.take_held()) {
                Ok(bytes) => (bytes, None),
                Err(failure) => (Bytes::new(), Some(failure)),
            },
            Step::Broke(fault) => {
                let dropped = fault.kind() == Kind::UpstreamResponseBodyReadError;
                let resumes = dropped && protocol.follower.is_resumable() && !framer.is_spilling();
                let failure = match protocol.broke(&framer.take_held(), fault) {
                    Failure::Found(fault) if resumes => Failure::Resumable(fault),
                    failure => failure,
                };
                (Bytes::new(), Some(failure))
            }
        };
        let forwarded = if had_error { None } else { protocol.error.clone() };
        Outcome { bytes, forwarded, failure }
    }
}

impl Failure {
    /// The fault, with none of the upstream's words if they are to be concealed.
    pub(crate) fn into_fault(self, conceal: bool) -> Fault {
        match self {
            Self::Told(told) if conceal => Fault::new(told.kind())
                .with_status(told.status())
                .with_upstream_status(told.upstream_status().unwrap_or(told.status()))
                .with_blame(told.blame())
                .noting(|notes| notes.withheld_reason = told.known_reason()),
            Self::Told(fault) | Self::Found(fault) | Self::Resumable(fault) => fault,
        }
    }
}
