//! One request that one layer may have to answer, or to log.

use std::sync::Arc;

use http::HeaderValue;
use tower_faultline_core::{
    Detail, Fault, RequestInfo,
    plumbing::{
        self, ErrorObject, Reporter, catch,
        rpc::IdWatch,
        scope,
        telemetry::{self, Phase},
    },
};

use crate::{FaultView, format, settings::Settings};

#[derive(Clone, Debug)]
pub(super) struct Exchange {
    /// This layer's own, until it takes over from one further in. Then those of both.
    pub(super) settings: Arc<Settings>,
    pub(super) request: RequestInfo,
    pub(super) accept: Option<HeaderValue>,
    pub(super) ids: Option<IdWatch>,
}

impl Exchange {
    /// Carries on from a layer further in, whose settings win.
    pub(super) fn take_over(&mut self, inner: &Self) {
        let own_header =
            self.settings.trace_header.is_some() && inner.settings.trace_header.is_none();
        self.request.adopt_trace_id(&inner.request, !own_header);
        self.request.adopt_headers(&inner.request);
        self.accept = inner.accept.clone().or(self.accept.take());
        self.ids = inner.ids.clone().or(self.ids.take());
        self.settings = Arc::new(inner.settings.within(&self.settings));
    }

    pub(super) fn detail(&self) -> Detail {
        scope::strictest(self.settings.detail, self.request.outer().detail).unwrap_or_default()
    }

    pub(super) fn view<'a>(&'a self, fault: &'a Fault) -> FaultView<'a> {
        FaultView::new(fault, &self.request, &self.settings, self.detail())
    }

    /// Runs the classifiers and fault hooks of `hooks`. Each sees what the one before it made.
    pub(super) fn run_hooks(&self, hooks: &Settings, fault: Fault) -> Fault {
        if hooks.classifiers.is_empty() && hooks.fault_hooks.is_empty() {
            return fault;
        }
        let run = || {
            let classified = plumbing::reclassify(fault.clone(), &hooks.classifiers);
            hooks.fault_hooks.iter().fold(classified, |fault, hook| {
                let changed = (hook.0)(&fault, &self.request);
                changed.map_or(fault.clone(), |own| {
                    own.standing_in_for(&fault).noting(|notes| notes.guessed = false)
                })
            })
        };
        catch(run).unwrap_or_else(|panic| instead_of(panic, fault))
    }

    /// The fault in the words and with the status of the preset.
    pub(super) fn reword(&self, fault: Fault) -> Fault {
        self.settings.dialect.and_then(|dialect| (dialect.reword)(&fault)).unwrap_or(fault)
    }

    pub(super) fn log(&self, fault: &Fault, phase: Phase) {
        // The cause's `Display` is not ours.
        let _ = catch(|| telemetry::report(fault, Some(&self.request), phase));
    }

    /// Runs the hooks on a fault that comes after the head, and logs it.
    pub(super) fn report_late(&self, fault: Fault, phase: Phase) -> Fault {
        if fault.notes().reported {
            return fault;
        }
        let fault = self.reword(self.run_hooks(&self.settings, fault));
        self.log(&fault, phase);
        fault.noting(|notes| notes.reported = true)
    }
}

impl Reporter for Exchange {
    fn report(&self, fault: Fault) -> ErrorObject {
        let fault = self.report_late(fault, Phase::Stream);
        catch(|| format::error_object(&self.view(&fault)))
            .unwrap_or_else(|panic| format::error_object(&self.view(&panic)))
    }
}

/// The failure of a hook or format, which keeps the fault that it was handling for the log.
pub(super) fn instead_of(failure: Fault, fault: Fault) -> Fault {
    failure.noting(|notes| notes.earlier.push(fault))
}
