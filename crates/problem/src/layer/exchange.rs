//! One request on its way through one layer.

use std::sync::Arc;

use http::{HeaderValue, Request, header};
use http_body::Body;
use tower_faultline_core::{
    Detail, Fault, RequestInfo,
    plumbing::{
        self, ErrorObject, Reporter, catch,
        rpc::{self, IdWatch},
        scope::{self, Scope},
        telemetry::{self, Phase},
    },
};

use crate::{FaultView, Format, format, settings::Settings};

#[derive(Clone, Debug)]
pub(super) struct Exchange {
    /// This layer's own, until it takes over from one further in. Then those of both.
    pub(super) settings: Arc<Settings>,
    pub(super) request: RequestInfo,
    pub(super) accept: Option<HeaderValue>,
    pub(super) ids: Option<IdWatch>,
    pub(super) bodiless: bool,
    /// The layers further out.
    pub(super) outer: Scope,
}

impl Exchange {
    #[inline]
    pub(super) fn begin<B: Body + 'static>(
        settings: Arc<Settings>,
        request: &mut Request<B>,
    ) -> Self {
        let ids = match settings.format {
            Some(Format::JsonRpc) => IdWatch::attach(
                request,
                settings.jsonrpc_max_bytes.unwrap_or(rpc::DEFAULT_MAX_BYTES),
            ),
            _ => None,
        };
        Self {
            request: RequestInfo::capture(
                request,
                settings.trace_header.as_ref(),
                &settings.keep_headers,
            ),
            accept: if settings.negotiate == Some(true) { accept(request) } else { None },
            ids,
            bodiless: request.body().is_end_stream(),
            outer: scope::current(),
            settings,
        }
    }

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
        scope::strictest(self.settings.detail, self.outer.detail).unwrap_or_default()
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

fn accept<B>(request: &Request<B>) -> Option<HeaderValue> {
    let mut values = request.headers().get_all(header::ACCEPT).iter().peekable();
    let first = values.next()?;
    if values.peek().is_none() {
        return Some(first.clone());
    }
    let all: Vec<&[u8]> = std::iter::once(first).chain(values).map(HeaderValue::as_bytes).collect();
    HeaderValue::from_bytes(&all.join(&b',')).ok()
}
