//! Follows whole events through a protocol, and decides what becomes of the upstream's own errors.

use std::ops::Range;

use bytes::Bytes;
use serde::de::IgnoredAny;
use tower_faultline_core::{Fault, Kind, panic::catch};

use crate::{
    Protocol, StreamEvent,
    asked::Asked,
    checker::Failure,
    event::Block,
    framing::{Framing, Sketch},
    protocol::Follower,
    reader::EventReader,
};

pub(crate) struct Following {
    pub(crate) follower: Box<dyn Follower>,
    /// No error of the upstream's own may be forwarded.
    pub(crate) withhold: bool,
    /// The error that the client has been sent, and that ends the stream for it.
    pub(crate) error: Option<Fault>,
    framing: Framing,
    reader: EventReader,
    sketch: Sketch,
    /// An error that the client will pass over, and so the best account of a failure to come.
    warning: Option<Fault>,
}

impl Following {
    pub(crate) fn new(protocol: &Protocol, asked: &Asked, reader: EventReader) -> Self {
        Self {
            follower: protocol.follower(asked),
            withhold: false,
            error: None,
            framing: protocol.framing(),
            reader,
            sketch: Sketch::default(),
            warning: None,
        }
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.error.is_some() || self.follower.is_complete()
    }

    pub(crate) fn owed(&self) -> Option<StreamEvent<'static>> {
        self.follower.owed_after(self.error.as_ref()?)
    }

    /// Follows one piece. On a failure, `passed` is how much of it may still be forwarded.
    pub(crate) fn read(
        &mut self,
        bytes: &[u8],
        whole: Range<usize>,
        passed: &mut usize,
    ) -> Result<(), Failure> {
        let framing = self.framing;
        if whole.start > 0 {
            *passed = whole.start;
            self.sketch.extend(&bytes[..whole.start]);
            let sketch = self.sketch.take();
            self.follow(&framing.parse(&sketch), true)?;
        }
        let (events, oversized) = (&bytes[whole.clone()], &bytes[whole.end..]);
        if !events.is_empty() && !self.follower.skip(events) {
            for block in framing.split(events) {
                if !self.follower.skip(block) {
                    self.follow(&framing.parse(block), false)?;
                }
                *passed += block.len();
            }
        }
        *passed = whole.end;
        if !oversized.is_empty() {
            if self.sketch.is_empty() && self.may_withhold() {
                let error = self.error_in(&framing.parse(oversized));
                if let Some(fault) = error.filter(|fault| self.withholds(fault)) {
                    return Err(Failure::Told(fault));
                }
            }
            self.sketch.extend(oversized);
        }
        Ok(())
    }

    /// An `abridged` block is an oversized one, which has gone out already.
    fn follow(&mut self, block: &Block<'_>, abridged: bool) -> Result<(), Failure> {
        if let Some(fault) = self.error_in(block) {
            let raised = block.error_field.is_none()
                && block.event.as_ref().is_some_and(|it| self.follower.is_raised(it, block));
            if (!abridged && self.withholds(&fault)) || !(raised || self.is_settled()) {
                return Err(self.replace(block, fault));
            }
            if block.event.is_some() && self.follower.ends_at_error() {
                self.error.get_or_insert(fault);
            } else {
                self.warning = Some(fault);
            }
        }
        if let Some(id) = block.id {
            self.follower.observe_id(id);
        }
        let Some(event) = block.event_or_name() else { return Ok(()) };
        let owes = self.owed().is_some();
        if (owes || !self.is_settled()) && self.follower.stops_clients(event, owes) {
            return Err(self.best_account(Fault::new(Kind::StreamTruncated)));
        }
        let follower = &mut self.follower;
        catch(|| if abridged { follower.skim(event) } else { follower.observe(event) })
            .map_err(Failure::Found)
    }

    /// Judges a clean end. Healthy upstreams leave out the last blank line, so `held` may be whole.
    pub(crate) fn end(&mut self, held: Bytes) -> Result<Bytes, Failure> {
        // An `id:` in the unfinished event is one that the client will never see.
        let mut may_pause = self.follower.may_pause();
        let sketch = self.sketch.take();
        let abridged = !sketch.is_empty();
        let block = self.framing.parse(if abridged { &sketch } else { &held });
        let is_half = self.is_half(&block, abridged);
        let (had_error, was_owing) = (self.error.is_some(), self.owed().is_some());
        if !is_half {
            self.follow(&block, abridged)?;
        } else if self.framing == Framing::Lines {
            may_pause = false;
        }
        if !self.is_settled() && !may_pause {
            Err(self.best_account(Fault::new(Kind::StreamTruncated)))
        } else if is_half && (was_owing || self.may_withhold()) {
            // It would run into our event, or it may be half of an error.
            Ok(Bytes::new())
        } else if self.error.is_some() && (!had_error || (was_owing && !held.is_empty())) {
            // No client acts on an event that has not ended.
            Ok([&held[..], self.framing.terminator()].concat().into())
        } else {
            Ok(held)
        }
    }

    /// Judges a break. The upstream may have said why in `held`, and then not ended that event.
    pub(crate) fn broke(&mut self, held: &[u8], fault: Fault) -> Failure {
        let block = self.framing.parse(held);
        match self.error_in(&block).filter(|_| !self.is_half(&block, false)) {
            Some(told) => self.replace(&block, told),
            None => self.best_account(fault),
        }
    }

    fn is_half(&self, block: &Block<'_>, abridged: bool) -> bool {
        let event = block.event_or_name().map(|event| event.data().as_bytes());
        block.error_field.or(event).map(<[u8]>::trim_ascii).is_some_and(|data| {
            match data.starts_with(b"{") || self.framing == Framing::Lines {
                true if abridged => data.starts_with(b"{") && !data.ends_with(b"}"),
                true => serde_json::from_slice::<IgnoredAny>(data).is_err(),
                false => data.is_empty(),
            }
        })
    }

    fn may_withhold(&self) -> bool {
        self.withhold || self.reader.conceals_5xx()
    }

    fn withholds(&self, fault: &Fault) -> bool {
        self.withhold || (self.reader.conceals_5xx() && fault.status().is_server_error())
    }

    fn replace(&mut self, block: &Block<'_>, told: Fault) -> Failure {
        let data = block.event.as_ref().map(|event| event.data().as_bytes());
        self.follower.observe_replaced(block.document.or(data).unwrap_or_default());
        Failure::Told(told)
    }

    fn best_account(&mut self, found: Fault) -> Failure {
        self.warning.take().map_or(Failure::Found(found), Failure::Told)
    }

    fn error_in(&self, block: &Block<'_>) -> Option<Fault> {
        let fault = match (block.error_field, &block.event) {
            (Some(field), _) => self.reader.known_error(field),
            (None, Some(event)) => self.follower.error(event, &self.reader)?,
            (None, None) => self.reader.error(block.document?, false)?,
        };
        let status = fault.upstream_status().unwrap_or(fault.status());
        Some(fault.with_upstream_status(status))
    }
}
