//! What a layer leaves on a response, for any layer further out to carry on from.
//!
//! A layer cannot be sure that there is one, so it always answers in full.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, response::Parts};
use tower_faultline_core::Fault;

use super::exchange::Exchange;
use crate::log::Phase;

/// What a layer did about a fault.
#[derive(Clone, Debug)]
pub(super) enum Answer {
    /// The response stands as it was, and its fault is only logged.
    Verbatim,
    /// The same for an error that had no fault, which `rewrite_all` further out may still take.
    Reported,
    /// The fault was rendered as this body.
    Rendered(Bytes),
    /// A handler made the response.
    Handled,
}

/// A fault, and what became of it.
#[derive(Clone, Debug)]
pub(super) struct Answered {
    pub(super) answer: Answer,
    pub(super) fault: Fault,
    /// The same in the words of the preset, as it is in the log and on the response.
    pub(super) shown: Fault,
    /// The headers that only this format or handler gave, apart from the trace id.
    pub(super) added: Vec<(HeaderName, HeaderValue)>,
}

impl Answered {
    pub(super) fn verbatim(fault: Fault) -> Self {
        Self { answer: Answer::Verbatim, shown: fault.clone(), fault, added: Vec::new() }
    }
}

#[derive(Debug)]
pub(super) struct Handover {
    pub(super) exchange: Box<Exchange>,
    /// Absent where the response was no fault, or none to rewrite.
    pub(super) answered: Option<Answered>,
    pub(super) status: StatusCode,
    logged: AtomicBool,
}

impl Handover {
    /// Leaves the record on a response. Its fault is logged now, or by the outermost layer.
    pub(super) fn leave(parts: &mut Parts, exchange: Box<Exchange>, answered: Option<Answered>) {
        if let Some(Answered { shown, .. }) = &answered {
            match parts.extensions.get_mut::<Fault>() {
                Some(carried) => carried.clone_from(shown),
                None => drop(parts.extensions.insert(shown.clone())),
            }
        }
        let handover = Self { exchange, answered, status: parts.status, logged: false.into() };
        if !handover.exchange.nested {
            handover.log();
        }
        parts.extensions.insert(Arc::new(handover));
    }

    /// Makes the caller responsible for the log. Returns whether the fault is already in it.
    pub(super) fn take_log(&self) -> bool {
        self.logged.swap(true, Relaxed)
    }

    /// Logs the fault, unless some layer has done that or taken it on.
    pub(super) fn log(&self) {
        if let Some(Answered { shown, .. }) = self.answered.as_ref().filter(|_| !self.take_log()) {
            self.exchange.log(shown, Phase::Head);
        }
    }

    /// Removes the headers that this layer's format or handler added.
    pub(super) fn undo_headers(&self, headers: &mut HeaderMap) {
        headers.remove(self.exchange.settings.trace_header());
        for (name, own) in self.answered.iter().flat_map(|answered| &answered.added) {
            let others: Vec<HeaderValue> =
                headers.get_all(name).iter().filter(|value| *value != own).cloned().collect();
            headers.remove(name);
            for value in others {
                let _ = headers.try_append(name.clone(), value);
            }
        }
    }
}

/// The response may never reach the layer further out, as when a handler reads it itself.
impl Drop for Handover {
    fn drop(&mut self) {
        self.log();
    }
}
