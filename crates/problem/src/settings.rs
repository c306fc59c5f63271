//! What one rendering layer sets, and how nested layers combine.

use std::{borrow::Cow, sync::Arc, time::Duration};

use http::{HeaderName, StatusCode};
use tower_faultline_core::{Detail, Fault, Kind, chain::Classifier, config::Hook, marks::LogLimit};

use crate::{
    Format, HtmlTemplate,
    hooks::{FaultHook, Handler, RequestHook},
};

/// The `type` and `code` of the `envelope` format, given any code that the application set.
type EnvelopeNames = fn(Kind, StatusCode, Option<&str>) -> (&'static str, Cow<'static, str>);

/// How another gateway words its errors, beyond their format.
#[derive(Debug)]
pub struct Dialect {
    /// The preset's name.
    pub name: &'static str,
    /// Its messages and statuses, where they differ from ours.
    pub reword: fn(&Fault) -> Option<Fault>,
    /// Its `envelope` names, for all but declared kinds.
    pub envelope: Option<EnvelopeNames>,
    /// Its problem `type` is this, followed by the status.
    pub type_by_status: Option<&'static str>,
}

impl PartialEq for Dialect {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

macro_rules! settings {
    (
        nearest wins { $($one:ident: $type:ty,)* }
        all apply { $($many:ident: $item:ty,)* }
        on the way in { $($early:ident: $early_type:ty,)* }
    ) => {
        /// Each field is documented at its setter. `None` is inherited, or else the default.
        #[derive(Clone, Debug, Default, PartialEq)]
        #[allow(missing_docs)]
        pub struct Settings {
            pub detail: Option<Detail>,
            $(pub $one: Option<$type>,)*
            $(pub $many: Vec<$item>,)*
            $(pub $early: Option<$early_type>,)*
        }

        impl Settings {
            /// These settings, for a layer that is inside one with `outer`.
            pub fn within(&self, outer: &Self) -> Self {
                Self {
                    detail: strictest(self.detail, outer.detail),
                    $($one: self.$one.clone().or_else(|| outer.$one.clone()),)*
                    $($many: [&self.$many[..], &outer.$many[..]].concat(),)*
                    $($early: self.$early.clone(),)*
                }
            }

            /// Whether a layer with these settings has nothing to add to a layer further in,
            /// leaving the detail level aside.
            pub(crate) fn add_nothing_to(&self, inner: &Self) -> bool {
                $((self.$one.is_none() || inner.$one.is_some()))&&* $(&& self.$many.is_empty())*
            }
        }
    };
}

/// The stricter of two levels, where both are set.
pub(crate) fn strictest(a: Option<Detail>, b: Option<Detail>) -> Option<Detail> {
    a.into_iter().chain(b).min()
}

settings! {
    nearest wins {
        format: Format,
        dialect: &'static Dialect,
        type_base: Arc<str>,
        build_id: Arc<str>,
        trace_header: HeaderName,
        always_send_trace_id: bool,
        rewrite_all: bool,
        negotiate: bool,
        html_template: HtmlTemplate,
        proxy_status: Arc<str>,
        jsonrpc_keep_status: bool,
        max_jsonrpc_bytes: usize,
        max_error_body_bytes: usize,
        error_body_timeout: Duration,
        handler_timeout: Duration,
        rejection_status: StatusCode,
        report_own_errors: bool,
        publish_5xx_text: bool,
        dependency_errors_as_bad_gateway: bool,
    }
    all apply {
        keep_headers: HeaderName,
        classifiers: Hook<Classifier>,
        fault_hooks: Hook<FaultHook>,
        not_found_handlers: Hook<Handler>,
        error_handlers: Hook<Handler>,
    }
    on the way in {
        only_when: Hook<RequestHook<bool>>,
        trace_id_from: Hook<RequestHook<Option<String>>>,
        log_limit: LogLimit,
    }
}

impl Settings {
    pub(crate) fn format(&self) -> &Format {
        self.format.as_ref().unwrap_or(&Format::Problem)
    }

    pub(crate) fn trace_header(&self) -> HeaderName {
        self.trace_header.clone().unwrap_or(const { HeaderName::from_static("x-trace-id") })
    }

    pub(crate) fn max_error_body_bytes(&self) -> usize {
        self.max_error_body_bytes.unwrap_or(64 * 1024)
    }

    pub(crate) fn error_body_timeout(&self) -> Duration {
        self.error_body_timeout.unwrap_or(Duration::from_secs(5))
    }

    pub(crate) fn handler_timeout(&self) -> Duration {
        self.handler_timeout.unwrap_or(Duration::from_secs(5))
    }
}
