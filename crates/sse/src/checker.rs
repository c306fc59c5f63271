//! Decides what to forward of a stream, and whether it has failed.

use std::ops::Range;

use bytes::Bytes;
use serde::de::IgnoredAny;
use tower_faultline_core::{Fault, Kind, panic::catch};

use crate::{
    ending::Ending,
    event::Block,
    framing::{Framer, Piece, Sketch, blocks},
    protocol::Follower,
    reader::EventReader,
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
}

pub(crate) struct Checker {
    pub(crate) framer: Framer,
    protocol: Option<Following>,
}

struct Following {
    follower: Box<dyn Follower>,
    reader: EventReader,
    sketch: Sketch,
    /// The client has been sent an error that ends the stream for it.
    errored: bool,
    /// An error that the client will pass over, and so the best account of a failure to come.
    warning: Option<Fault>,
    forwarded: Option<Fault>,
}

impl Checker {
    pub(crate) fn new(cap: usize, protocol: Option<(Box<dyn Follower>, EventReader)>) -> Self {
        let protocol = protocol.map(|(follower, reader)| Following {
            follower,
            reader,
            sketch: Sketch::default(),
            errored: false,
            warning: None,
            forwarded: None,
        });
        Self { framer: Framer::new(cap), protocol }
    }

    pub(crate) fn has_protocol(&self) -> bool {
        self.protocol.is_some()
    }

    /// Whether the terminal event has passed, and no error has.
    pub(crate) fn is_complete(&self) -> bool {
        self.protocol.as_ref().is_some_and(|p| !p.errored && p.follower.is_complete())
    }

    /// Whether the client knows how the stream turned out.
    pub(crate) fn is_settled(&self) -> bool {
        self.protocol.as_ref().is_some_and(|p| p.errored || p.follower.is_complete())
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.protocol.as_ref()?.follower.ending()
    }

    /// With `withhold`, the upstream's own error event is a failure, and is not forwarded.
    pub(crate) fn step(&mut self, step: Step, withhold: bool) -> Outcome {
        let framer = &mut self.framer;
        let protocol = self.protocol.as_mut().filter(|protocol| !protocol.errored);
        let Some(protocol) = protocol else {
            let (bytes, failure) = match step {
                Step::Data(frame) => (framer.push(frame).bytes, None),
                Step::End => (framer.take_held(), None),
                Step::Broke(fault) => (Bytes::new(), Some(Failure::Found(fault))),
            };
            return Outcome { bytes, forwarded: None, failure };
        };
        let (bytes, failure) = match step {
            Step::Data(frame) => {
                let Piece { mut bytes, whole } = framer.push(frame);
                let mut passed = 0;
                let failure = protocol.read(&bytes, whole, withhold, &mut passed).err();
                if failure.is_some() {
                    bytes.truncate(passed);
                    framer.stop_at_boundary();
                }
                (bytes, failure)
            }
            Step::End => match protocol.end(framer.take_held(), withhold) {
                Ok(bytes) => (bytes, None),
                Err(failure) => (Bytes::new(), Some(failure)),
            },
            Step::Broke(fault) => {
                let told = protocol.document(&Block::parse(&framer.take_held()));
                (Bytes::new(), Some(protocol.best_account(told, fault)))
            }
        };
        Outcome { bytes, forwarded: protocol.forwarded.take(), failure }
    }
}

impl Following {
    /// Follows one piece. On a failure, `passed` is how much of it may still be forwarded.
    fn read(
        &mut self,
        bytes: &[u8],
        whole: Range<usize>,
        withhold: bool,
        passed: &mut usize,
    ) -> Result<(), Failure> {
        if whole.start > 0 {
            *passed = whole.start;
            self.sketch.extend(&bytes[..whole.start]);
            let sketch = self.sketch.take();
            self.follow(&Block::parse(&sketch), true, false)?;
        }
        let (events, oversized) = (&bytes[whole.clone()], &bytes[whole.end..]);
        if !events.is_empty() && !self.follower.skip(events) {
            for block in blocks(events) {
                if !self.errored && !self.follower.skip(block) {
                    self.follow(&Block::parse(block), false, withhold)?;
                }
                *passed += block.len();
            }
        }
        *passed = whole.end;
        if !oversized.is_empty() {
            let starts = withhold && self.sketch.is_empty();
            if let Some(fault) = starts.then(|| self.error(&Block::parse(oversized))).flatten() {
                return Err(Failure::Told(fault));
            }
            self.sketch.extend(oversized);
        }
        Ok(())
    }

    fn follow(&mut self, block: &Block<'_>, abridged: bool, withhold: bool) -> Result<(), Failure> {
        if let Some(fault) =
            self.document(block).filter(|_| withhold || !self.follower.is_complete())
        {
            return Err(Failure::Told(fault));
        }
        if let Some(id) = block.id {
            self.follower.observe_id(id);
        }
        match (self.error(block), block.event_or_name()) {
            (Some(fault), _) if withhold => return Err(Failure::Told(fault)),
            (Some(fault), _) if self.follower.ends_at_error() => {
                (self.errored, self.forwarded) = (true, Some(fault));
            }
            (Some(fault), _) => self.warning = Some(fault),
            (None, Some(event)) => {
                let follower = &mut self.follower;
                catch(|| if abridged { follower.skim(event) } else { follower.observe(event) })
                    .map_err(Failure::Found)?;
            }
            (None, None) => {}
        }
        Ok(())
    }

    /// Judges a clean end. Healthy upstreams leave out the last blank line, so `held` may be whole.
    fn end(&mut self, held: Bytes, withhold: bool) -> Result<Bytes, Failure> {
        // An `id:` in the unfinished event is one that the client will never see.
        let may_pause = self.follower.may_pause();
        let sketch = self.sketch.take();
        let abridged = !sketch.is_empty();
        let block = Block::parse(if abridged { &sketch } else { &held });
        let is_half = block.event_or_name().is_some_and(|event| {
            let data = event.data().trim();
            match data.starts_with('{') {
                true if abridged => !data.ends_with('}'),
                true => serde_json::from_str::<IgnoredAny>(data).is_err(),
                false => data.is_empty(),
            }
        });
        if !is_half {
            self.follow(&block, abridged, withhold && !abridged)?;
        }
        if self.errored {
            // Without its blank line, no client would raise the error.
            Ok([&held[..], b"\n\n"].concat().into())
        } else if !self.follower.is_complete() && !may_pause {
            Err(self.best_account(None, Fault::new(Kind::StreamTruncated)))
        } else if is_half && withhold {
            // It may be half of an error.
            Ok(Bytes::new())
        } else {
            Ok(held)
        }
    }

    fn best_account(&mut self, told: Option<Fault>, found: Fault) -> Failure {
        told.or(self.warning.take()).map_or(Failure::Found(found), Failure::Told)
    }

    fn error(&self, block: &Block<'_>) -> Option<Fault> {
        self.follower.error(block.event.as_ref()?, &self.reader).map(upstreams_own)
    }

    fn document(&self, block: &Block<'_>) -> Option<Fault> {
        self.reader.error(block.document?, false).map(upstreams_own)
    }
}

fn upstreams_own(fault: Fault) -> Fault {
    let status = fault.upstream_status().unwrap_or(fault.status());
    fault.with_upstream_status(status)
}

impl Failure {
    /// The fault, with none of the upstream's words if they are to be concealed.
    pub(crate) fn into_fault(self, conceal: bool) -> Fault {
        match self {
            Self::Told(told) if conceal => Fault::new(told.kind())
                .with_status(told.status())
                .with_upstream_status(told.upstream_status().unwrap_or(told.status()))
                .with_blame(told.blame()),
            Self::Told(fault) | Self::Found(fault) => fault,
        }
    }
}
