//! The slots of one half-open round.

use std::num::NonZeroU64;

use super::{
    rules::Nanos,
    window::{Mark, Tally},
};

pub(super) type ProbeId = NonZeroU64;

#[derive(Default)]
pub(super) struct Probes {
    admitted: u64,
    /// Oldest first. A probe that is past its deadline is not here, but its result still counts:
    /// otherwise an upstream that is always slower than the deadline could never close the breaker.
    running: Vec<Probe>,
    /// The streams that were counted at their deadline, and must not be counted again.
    passed: Vec<ProbeId>,
    pub(super) results: Tally,
}

struct Probe {
    id: ProbeId,
    deadline: Nanos,
    /// What it counts as at its deadline, if it has yielded data in the second half of its time.
    flowing: Option<Mark>,
}

impl Probes {
    /// If no slot is free, when the first will be.
    pub(super) fn busy_until(&self, slots: u32) -> Option<Nanos> {
        let taken = self.running.len() as u64 + self.results.calls;
        self.running.first().filter(|_| taken >= u64::from(slots)).map(|probe| probe.deadline)
    }

    pub(super) fn any_running(&self) -> bool {
        !self.running.is_empty()
    }

    pub(super) fn start(&mut self, deadline: Nanos) -> ProbeId {
        let id = ProbeId::MIN.saturating_add(self.admitted);
        self.admitted += 1;
        self.running.push(Probe { id, deadline, flowing: None });
        id
    }

    /// Frees a probe's slot, and returns whether it has yet to be counted.
    pub(super) fn end(&mut self, id: ProbeId) -> bool {
        self.running.retain(|probe| probe.id != id);
        !self.passed.contains(&id)
    }

    /// Notes that a probe has yielded data, and returns whether it is within its deadline.
    pub(super) fn note_data(
        &mut self,
        id: ProbeId,
        mark: Mark,
        now: Nanos,
        timeout: Nanos,
    ) -> bool {
        let Some(probe) = self.running.iter_mut().find(|probe| probe.id == id) else {
            return false;
        };
        if probe.deadline.saturating_sub(now) <= timeout / 2 {
            probe.flowing = Some(mark);
        }
        true
    }

    /// Frees the slots that are overdue, up to the first whose stream was flowing at its deadline.
    pub(super) fn next_passed(&mut self, now: Nanos) -> Option<(Mark, Nanos)> {
        while self.running.first().is_some_and(|probe| probe.deadline <= now) {
            let probe = self.running.remove(0);
            if let Some(mark) = probe.flowing {
                self.passed.push(probe.id);
                return Some((mark, probe.deadline));
            }
        }
        None
    }
}
