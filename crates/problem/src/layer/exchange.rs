//! One request that one layer may have to answer, or to log.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Method, Request};
use http_body::Body;
use tower_faultline_core::{
    Detail, Fault, RequestInfo, chain,
    config::Hook,
    headers,
    marks::{ErrorObject, Limits, Reporter},
    panic::catch,
    text::is_trace_id,
};

use super::nesting;
use crate::{
    FaultView, Format, format,
    grpc::Framing,
    log::{self, Phase},
    negotiate,
    request_ids::{self, IdWatch},
    settings::{Settings, strictest},
    summary::{IdSource, RequestSummary},
};

/// It is boxed, and moves from the response future into the body, so that both stay small.
#[derive(Clone, Debug)]
pub(super) struct Exchange {
    /// This layer's own, until it takes over from one further in. Then those of both.
    pub(super) settings: Arc<Settings>,
    pub(super) request: RequestSummary,
    /// Those of this layer, and of any other that it knows of.
    limits: Limits,
    /// A layer further out will log the fault.
    pub(super) nested: bool,
    pub(super) accept: Option<Box<HeaderValue>>,
    pub(super) ids: Option<IdWatch>,
    pub(super) grpc_framing: Option<Framing>,
}

impl Exchange {
    #[inline]
    pub(super) fn begin<B: Body + 'static>(
        settings: &Arc<Settings>,
        request: &mut Request<B>,
    ) -> Box<Self> {
        let mut exchange = Box::new(Self {
            request: RequestSummary::of(request),
            settings: settings.clone(),
            limits: Limits::default(),
            nested: nesting::is_nested(),
            accept: None,
            ids: None,
            grpc_framing: None,
        });
        exchange.request.read_headers(request.headers(), settings.trace_header.as_ref());
        if let Some(outer) = request.extensions().get() {
            exchange.limits.clone_from(outer);
        }
        if settings.detail.is_some() || settings.log_limit.is_some() {
            let Limits { detail, log } = &mut exchange.limits;
            *detail = strictest(*detail, settings.detail);
            if let Some(own) = &settings.log_limit {
                log.insert(own.clone()).catch_up();
            }
            request.extensions_mut().insert(exchange.limits.clone());
        }
        if let Some(Hook(id_of)) = &settings.trace_id_from {
            let id = RequestInfo::lend_head(request, |head| catch(|| id_of(head)).ok().flatten());
            if let Some(id) = id.filter(|id| is_trace_id(id.as_bytes())) {
                exchange.request.set_id(IdSource::Callback, id.try_into().ok());
            }
        }
        if settings.negotiate == Some(true) {
            exchange.accept = negotiate::accept(request.headers()).map(Box::new);
        }
        if matches!(settings.format, Some(Format::JsonRpc)) {
            let max_bytes = settings.max_jsonrpc_bytes.unwrap_or(request_ids::DEFAULT_MAX_BYTES);
            exchange.ids = IdWatch::attach(request, max_bytes);
        }
        if !settings.keep_headers.is_empty() {
            for (name, value) in
                request.headers().iter().filter(|(name, _)| settings.keep_headers.contains(name))
            {
                // It cannot outgrow the map that it is copied from.
                let _ = exchange.request.info.headers_mut().try_append(name.clone(), value.clone());
            }
        }
        exchange
    }

    /// Carries on from a layer further in, whose settings and trace id win.
    pub(super) fn take_over(&mut self, inner: &Self) {
        let names_own_header =
            self.settings.trace_header.is_some() && inner.settings.trace_header.is_none();
        let own = self.request.id_source;
        let keeps_id = inner.request.id_source != IdSource::Callback
            && (own == IdSource::Callback || (names_own_header && own < IdSource::Random));
        if !keeps_id {
            self.request
                .set_id(inner.request.id_source, inner.request.info.trace_id_value().cloned());
        }
        if !inner.request.info.headers().is_empty() {
            headers::replace_all(self.request.info.headers_mut(), inner.request.info.headers());
        }
        self.limits.log = inner.limits.log.clone().or(self.limits.log.take());
        self.accept = inner.accept.clone().or(self.accept.take());
        self.ids = inner.ids.clone().or(self.ids.take());
        self.limits.detail = strictest(self.limits.detail, inner.limits.detail);
        self.settings = match self.settings.add_nothing_to(&inner.settings) {
            true => inner.settings.clone(),
            false => Arc::new(inner.settings.within(&self.settings)),
        };
    }

    pub(super) fn detail(&self) -> Detail {
        self.limits.detail.unwrap_or_default()
    }

    pub(super) fn is_head(&self) -> bool {
        self.request.info.method() == Method::HEAD
    }

    pub(super) fn view<'a>(&'a self, fault: &'a Fault) -> FaultView<'a> {
        FaultView::new(fault, &self.request.info, &self.settings, self.detail())
    }

    pub(super) fn send_trace_id(&self, map: &mut HeaderMap) {
        if let Some(id) = self.request.info.trace_id_value() {
            headers::set(map, self.settings.trace_header(), id.clone());
        }
    }

    /// Runs the classifiers and fault hooks of `hooks`. Each sees what the one before it made.
    pub(super) fn run_hooks(&self, hooks: &Settings, fault: Fault) -> Fault {
        if hooks.classifiers.is_empty() && hooks.fault_hooks.is_empty() {
            return fault;
        }
        let run = || {
            let classified = chain::reclassify(fault.clone(), &hooks.classifiers);
            hooks.fault_hooks.iter().fold(classified, |fault, hook| {
                let changed = (hook.0)(&fault, &self.request.info);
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
        // A user's `Display` may panic.
        let _ = catch(|| {
            log::report_within(self.limits.log.as_ref(), fault, Some(&self.request.info), phase)
        });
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
