//! What a layer leaves on a response, for any layer further out to carry on from.
//!
//! A layer cannot be sure that there is one, so it always answers in full. The next one out
//! renders the same fault again, with the settings of both.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, response::Parts};
use tower_faultline_core::{Detail, Fault, plumbing::telemetry::Phase};

use super::exchange::Exchange;

#[derive(Debug)]
pub(super) enum Answer {
    /// The response was not a fault, or was none to rewrite.
    Untouched,
    /// The response stands as it was, and its fault is only logged.
    Verbatim(Fault),
    /// The fault was rendered.
    Rendered(Fault),
    /// A handler made the response, from what this level shows.
    Handled(Fault, Detail),
}

#[derive(Debug)]
pub(super) struct Handover {
    pub(super) exchange: Exchange,
    pub(super) answer: Answer,
    pub(super) status: StatusCode,
    /// The headers that only this format or handler gave, apart from the trace id.
    pub(super) added: Vec<(HeaderName, HeaderValue)>,
    /// The fault as the client would see it, until it has been logged.
    unlogged: Option<Fault>,
    taken_over: AtomicBool,
}

impl Handover {
    /// Leaves the record on a response. `shown` is logged now, or by the outermost layer.
    pub(super) fn leave(
        parts: &mut Parts,
        exchange: Exchange,
        answer: Answer,
        shown: Option<Fault>,
        added: Vec<(HeaderName, HeaderValue)>,
    ) {
        let mut unlogged = None;
        if let Some(shown) = shown {
            match exchange.request.outer().nested {
                true => unlogged = Some(shown.clone()),
                false => exchange.log(&shown, Phase::Head),
            }
            match parts.extensions.get_mut::<Fault>() {
                Some(carried) => *carried = shown,
                None => drop(parts.extensions.insert(shown)),
            }
        }
        let (status, taken_over) = (parts.status, AtomicBool::new(false));
        parts.extensions.insert(Arc::new(Self {
            exchange,
            answer,
            status,
            added,
            unlogged,
            taken_over,
        }));
    }

    /// Makes the caller responsible for the log. Returns whether the fault is already in it.
    pub(super) fn take_log(&self) -> bool {
        self.taken_over.swap(true, Relaxed) || self.unlogged.is_none()
    }

    /// Removes the headers that this layer's format or handler added.
    pub(super) fn undo_headers(&self, headers: &mut HeaderMap) {
        headers.remove(self.exchange.settings.trace_header());
        for (name, own) in &self.added {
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
        if let Some(fault) = self.unlogged.as_ref().filter(|_| !self.taken_over.load(Relaxed)) {
            self.exchange.log(fault, Phase::Head);
        }
    }
}
