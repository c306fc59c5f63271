//! The detail filter. Every format reads a fault through it, so none can show more than it allows.

mod reference;
#[cfg(test)]
mod tests;

use std::{borrow::Cow, fmt, time::SystemTime};

use http::{HeaderMap, Method, StatusCode};
use serde_json::Value;
use tower_faultline_core::{
    Code, Detail, Fault, Kind, Reason, RequestInfo, marks::RpcError, status::phrase,
};

use crate::settings::Settings;

/// A fault as a custom format sees it: only the parts that the detail level lets a client see.
///
/// A method returns `None` for a part that the level hides, as it does for one that is absent.
pub struct FaultView<'a> {
    fault: &'a Fault,
    request: &'a RequestInfo,
    detail: Detail,
    now: SystemTime,
    pub(crate) settings: &'a Settings,
}

impl<'a> FaultView<'a> {
    pub(crate) fn new(
        fault: &'a Fault,
        request: &'a RequestInfo,
        settings: &'a Settings,
        detail: Detail,
    ) -> Self {
        Self { fault, request, detail, now: SystemTime::now(), settings }
    }

    #[cfg(any(feature = "utoipa", feature = "utoipa-5"))]
    pub(crate) fn at_time(self, now: SystemTime) -> Self {
        Self { now, ..self }
    }

    fn at(&self, level: Detail) -> Option<&'a Fault> {
        (self.detail >= level).then_some(self.fault)
    }

    /// The detail level that applies to this reply.
    pub fn detail(&self) -> Detail {
        self.detail
    }

    /// What went wrong.
    pub fn kind(&self) -> Kind {
        self.fault.kind()
    }

    /// The fault's status.
    pub fn status(&self) -> StatusCode {
        self.fault.status()
    }

    /// The title. At `minimal` detail, a title that was set on the fault is hidden, and this is the
    /// one that its kind and status give.
    pub fn title(&self) -> &'a str {
        match (self.at(Detail::Standard), self.kind()) {
            (Some(fault), _) => fault.title(),
            (None, Kind::Declared(declared)) => declared.title(),
            (None, _) => phrase(self.status()),
        }
    }

    /// The type. At `minimal` detail, a type that was set on the fault is hidden, and this is the
    /// one that its kind gives, if any.
    pub fn error_type(&self) -> Option<&'a str> {
        match (self.at(Detail::Standard), self.kind()) {
            (Some(fault), _) => fault.error_type(),
            (None, Kind::Declared(declared)) => {
                Some(declared.error_type()).filter(|t| !t.is_empty())
            }
            (None, _) => None,
        }
    }

    /// The public message. It is hidden at `minimal` detail.
    pub fn message(&self) -> Option<&'a str> {
        self.at(Detail::Standard)?.message()
    }

    /// The message, or else the title, for a format that needs one.
    pub fn message_or_title(&self) -> &'a str {
        match self.at(Detail::Standard) {
            Some(fault) => fault.message().unwrap_or(fault.title()),
            None => phrase(self.status()),
        }
    }

    /// The machine-readable code. It is hidden at `minimal` detail.
    pub fn code(&self) -> Option<&'a Code> {
        self.at(Detail::Standard)?.code()
    }

    /// The request parameter that was wrong. It is hidden at `minimal` detail.
    pub fn param(&self) -> Option<&'a str> {
        self.at(Detail::Standard)?.param()
    }

    /// The extra JSON members. They are hidden at `minimal` detail.
    pub fn extensions(&self) -> impl Iterator<Item = (&'a str, &'a Value)> + use<'a> {
        self.at(Detail::Standard).into_iter().flat_map(Fault::extensions)
    }

    /// The extra JSON member called `name`. It is hidden at `minimal` detail.
    ///
    /// ```
    /// # use tower_faultline_problem::{Format, Formatted};
    /// let format = Format::custom(|fault| {
    ///     Formatted::json(&serde_json::json!({ "fields": fault.extension("errors") }))
    /// });
    /// ```
    pub fn extension(&self, name: &str) -> Option<&'a Value> {
        self.at(Detail::Standard)?.extension(name)
    }

    /// What the upstream's error means. It is hidden at `minimal` detail.
    pub fn reason(&self) -> Option<Reason> {
        self.at(Detail::Standard)?.reason()
    }

    /// The `type` in the upstream's own error. It is hidden at `minimal` detail.
    pub fn upstream_type(&self) -> Option<&'a str> {
        self.at(Detail::Standard)?.upstream_type()
    }

    /// The instance that was set on the fault, or else the request's path as it was sent. It is
    /// hidden at `minimal` detail. For a link, use
    /// [`instance_reference`](Self::instance_reference).
    pub fn instance(&self) -> Option<&'a str> {
        Some(self.at(Detail::Standard)?.instance().unwrap_or(self.request.path()))
    }

    /// The instance as the built-in formats write it: a request's path becomes a valid URI
    /// reference on this origin.
    pub fn instance_reference(&self) -> Option<Cow<'a, str>> {
        let set = self.at(Detail::Standard)?.instance();
        Some(set.map_or_else(|| reference::of_path(self.request.path()), Cow::Borrowed))
    }

    /// The trace id. It is hidden at `minimal` detail.
    pub fn trace_id(&self) -> Option<&'a str> {
        self.at(Detail::Standard).map(|_| self.request.trace_id())
    }

    /// The build id. It is hidden at `minimal` detail.
    pub fn build_id(&self) -> Option<&'a str> {
        self.at(Detail::Standard).and(self.settings.build_id.as_deref())
    }

    /// The time of the fault. It is hidden at `minimal` detail.
    pub fn timestamp(&self) -> Option<SystemTime> {
        self.at(Detail::Standard).map(|_| self.now)
    }

    /// The upstream's name, which the built-in formats call `destination`. It is shown only at
    /// `full` detail.
    pub fn upstream(&self) -> Option<&'a str> {
        self.at(Detail::Full)?.upstream()
    }

    /// The upstream's host and port. They are shown only at `full` detail.
    pub fn endpoint(&self) -> Option<&'a str> {
        self.at(Detail::Full)?.endpoint()
    }

    /// The redacted cause. It is shown only at `full` detail.
    pub fn cause(&self) -> Option<String> {
        self.at(Detail::Full)?.redacted_cause()
    }

    /// The request's method.
    pub fn method(&self) -> &'a Method {
        self.request.method()
    }

    /// The request headers that were named with `keep_header`.
    pub fn request_headers(&self) -> &'a HeaderMap {
        self.request.headers()
    }

    pub(crate) fn code_text(&self) -> Option<Cow<'a, str>> {
        self.code().map(|code| match code {
            Code::Text(text) => Cow::Borrowed(&**text),
            other => other.to_string().into(),
        })
    }

    /// It only picks among JSON-RPC's own codes, so every level may know.
    pub(crate) fn is_parse_error(&self) -> bool {
        self.fault.notes().not_json
    }

    /// The id of an error that came in Anthropic's shape, which is empty where it had none.
    pub(crate) fn anthropic_request_id(&self) -> Option<&'a str> {
        let fault = self.at(Detail::Standard)?;
        let in_body = fault.notes().anthropic_request_id.as_deref()?;
        let in_header = || fault.headers().get("request-id")?.to_str().ok();
        Some(if in_body.is_empty() { in_header().unwrap_or_default() } else { in_body })
    }

    pub(crate) fn upstream_rpc(&self) -> Option<&'a RpcError> {
        self.at(Detail::Standard)?.notes().rpc.as_deref()
    }

    /// A fault that holds only what this view shows.
    pub(crate) fn to_fault(&self) -> Fault {
        if let Some(whole) = self.at(Detail::Full) {
            return self.cause().into_iter().fold(whole.clone(), Fault::with_cause);
        }
        if let Some(whole) = self.at(Detail::Standard) {
            return whole.clone().without_internals();
        }
        let mut fault = Fault::new(self.kind()).with_status(self.status());
        self.fault.write_headers(fault.headers_mut());
        fault.with_message(phrase(self.status()))
    }
}

impl fmt::Debug for FaultView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FaultView")
            .field("kind", &self.kind())
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}
