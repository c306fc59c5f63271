//! One value for a failure.

mod convert;
mod response;
mod vocabulary;
mod with;

use std::{borrow::Cow, error::Error, fmt, sync::Arc, time::Duration};

use http::{HeaderMap, StatusCode};
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::{Blame, BoxError, Kind, Reason, Rejection, chain, headers, marks::Notes, status};

/// The error type of this library. It holds what a client may see of a failure, and a private cause
/// for the log.
///
/// Start from a constructor such as [`Fault::not_found`], of which there is one for each status,
/// and add to it with the `with_` methods. A fault is a [`std::error::Error`] and, with the `axum`
/// feature, a response. It is one pointer wide and cheap to clone.
///
/// ```
/// # use std::time::Duration;
/// # use tower_faultline_core::Fault;
/// fn take_quota(left: u32) -> Result<String, Fault> {
///     if left == 0 {
///         return Err(Fault::too_many_requests()
///             .with_message("the free plan allows 1000 requests an hour")
///             .with_extension("plan", "free")
///             .with_retry_after(Duration::from_secs(3600)));
///     }
///     Ok(std::fs::read_to_string("quota.txt")?) // a missing file is `internal_error`
/// }
///
/// assert_eq!(take_quota(0).unwrap_err().status(), 429);
/// ```
#[derive(Clone)]
pub struct Fault(Arc<Inner>);

type Text = Cow<'static, str>;

#[derive(Clone)]
struct Inner {
    kind: Kind,
    status: StatusCode,
    /// The kind says no more than the status does, so it changes with the status.
    kind_names_status: bool,
    message: Option<Text>,
    code: Option<Code>,
    param: Option<Text>,
    error_type: Option<Text>,
    title: Option<Text>,
    instance: Option<Text>,
    extensions: Vec<(Text, Value)>,
    headers: HeaderMap,
    retry_after: Option<Duration>,
    upstream: Option<Arc<str>>,
    endpoint: Option<Arc<str>>,
    upstream_status: Option<StatusCode>,
    upstream_type: Option<Text>,
    blame: Option<Blame>,
    unsent: Option<bool>,
    reason: Option<Reason>,
    rejection: Option<Arc<Rejection>>,
    cause: Option<Arc<dyn Error + Send + Sync>>,
    notes: Notes,
}

/// A machine-readable code. Upstreams send both strings and numbers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Code {
    /// A code such as `rate_limit_exceeded`.
    Text(Cow<'static, str>),
    /// A code such as `-32001`.
    Number(i64),
}

impl From<&'static str> for Code {
    fn from(code: &'static str) -> Self {
        Self::Text(code.into())
    }
}

impl From<String> for Code {
    fn from(code: String) -> Self {
        Self::Text(code.into())
    }
}

impl From<i64> for Code {
    fn from(code: i64) -> Self {
        Self::Number(code)
    }
}

/// Writes a string or a number, as the code is.
impl Serialize for Code {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(code) => code.serialize(serializer),
            Self::Number(code) => code.serialize(serializer),
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(code) => code.fmt(f),
            Self::Number(code) => code.fmt(f),
        }
    }
}

impl Fault {
    /// Creates a fault with the default status and message of `kind`.
    pub fn new(kind: Kind) -> Self {
        let kind_names_status = matches!(kind, Kind::Status(_));
        let (kind, code) = match kind {
            Kind::Status(status) => (Kind::of_status(status), None),
            Kind::Declared(declared) => (kind, Some(declared.code().into())),
            _ => (kind, None),
        };
        Self(Arc::new(Inner {
            kind,
            status: kind.status(),
            kind_names_status,
            message: None,
            code,
            param: None,
            error_type: None,
            title: None,
            instance: None,
            extensions: Vec::new(),
            headers: HeaderMap::new(),
            retry_after: None,
            upstream: None,
            endpoint: None,
            upstream_status: None,
            upstream_type: None,
            blame: None,
            unsent: None,
            reason: None,
            rejection: None,
            cause: None,
            notes: Notes::default(),
        }))
    }

    /// Creates a fault for any 4xx or 5xx status. Any other status becomes 500.
    pub fn from_status(status: StatusCode) -> Self {
        Self::new(Kind::Status(status))
    }

    /// Converts any error into a fault, and keeps the error as the private cause.
    ///
    /// A known error, such as a refused connection, gets its own kind, and any other is a 500. Use
    /// this with `map_err` where `?` does not convert an error. In a
    /// [`HandlerResult`](crate::HandlerResult), `?` converts them all.
    ///
    /// ```
    /// # use tower_faultline_core::{Fault, Kind};
    /// let fault = "ten".parse::<u32>().map_err(Fault::from_error).unwrap_err();
    /// assert_eq!(fault.kind(), Kind::InternalError);
    /// ```
    pub fn from_error(error: impl Into<BoxError>) -> Self {
        chain::classify(error.into(), chain::Context::HANDLER)
    }

    /// Creates the 404 for an unmatched route. Return it from a router's fallback.
    pub fn no_route() -> Self {
        Self::new(Kind::NoRoute)
    }

    /// Creates a 500 that shows `message`, and any extensions that you add, to the client.
    pub fn runtime_error(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Kind::InternalError).with_message(message)
    }

    /// Creates a 500 with the code `configuration_error` that shows `message` to the client.
    pub fn configuration_error(message: impl Into<Cow<'static, str>>) -> Self {
        Self::runtime_error(message).with_code("configuration_error")
    }

    /// Creates a 422 with the code `validation_error`. Add the fields with
    /// [`with_field_error`](Self::with_field_error).
    pub fn validation_error() -> Self {
        Self::unprocessable_content()
            .with_message("the request is not valid")
            .with_code("validation_error")
    }

    /// Creates a `stream_translation_error`. Yield it from a stream that converts an upstream's
    /// events, when one cannot be converted.
    pub fn stream_translation_error(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Kind::StreamTranslationError).with_message(message)
    }

    /// What went wrong.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// The HTTP status, always 4xx or 5xx.
    pub fn status(&self) -> StatusCode {
        self.0.status
    }

    /// The public message: the `detail` of a problem document.
    pub fn message(&self) -> Option<&str> {
        self.0.message.as_deref().or(self.0.kind.message())
    }

    /// The machine-readable code.
    pub fn code(&self) -> Option<&Code> {
        self.0.code.as_ref()
    }

    /// The name of the request parameter that was wrong.
    pub fn param(&self) -> Option<&str> {
        self.0.param.as_deref()
    }

    /// The `type` that was set with [`with_type`](Self::with_type), or declared with the code.
    pub fn error_type(&self) -> Option<&str> {
        match (&self.0.error_type, self.0.kind) {
            (Some(error_type), _) => Some(&**error_type),
            (None, Kind::Declared(declared)) => Some(declared.error_type()),
            _ => None,
        }
        .filter(|error_type| !error_type.is_empty())
    }

    /// The title that was set or declared, or else the status phrase.
    pub fn title(&self) -> &str {
        match (&self.0.title, self.0.kind) {
            (Some(title), _) => title,
            (None, Kind::Declared(declared)) => declared.title(),
            _ => status::phrase(self.0.status),
        }
    }

    /// The instance that was set in place of the request's path.
    pub fn instance(&self) -> Option<&str> {
        self.0.instance.as_deref()
    }

    /// The extra JSON members, in the order in which they were added.
    pub fn extensions(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.extensions.iter().map(|(name, value)| (&**name, value))
    }

    /// The extra JSON member called `name`.
    pub fn extension(&self, name: &str) -> Option<&Value> {
        self.extensions().find_map(|(known, value)| (known == name).then_some(value))
    }

    /// The headers that were added to it, or preserved from the upstream's reply.
    pub fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    /// How long the client is asked to wait.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after.or_else(|| headers::retry_after(&self.0.headers))
    }

    /// The name of the upstream that was called. At `full` detail, a client sees it as
    /// `destination`.
    pub fn upstream(&self) -> Option<&str> {
        self.0.upstream.as_deref()
    }

    /// The host and port that were called.
    pub fn endpoint(&self) -> Option<&str> {
        self.0.endpoint.as_deref()
    }

    /// The rejection of an axum extractor, if this fault was made from one.
    pub fn rejection(&self) -> Option<&Rejection> {
        self.0.rejection.as_deref()
    }

    /// The whole chain of causes as one line, without keys or query strings.
    pub fn redacted_cause(&self) -> Option<String> {
        self.source().map(chain::describe)
    }

    /// One line for the log, about a call that failed before the last one.
    #[doc(hidden)]
    pub fn summary(&self) -> String {
        let status = self.upstream_status().unwrap_or(self.status()).as_u16();
        let mut line =
            format!("{}: {} {status}", self.upstream().unwrap_or("upstream"), self.kind());
        line.extend(self.reason().map(|reason| format!(" {reason}")));
        line.extend(self.endpoint().map(|endpoint| format!(" at {endpoint}")));
        line.extend(self.redacted_cause().map(|cause| format!(" ({cause})")));
        line
    }

    /// Whether `other` is this fault or an unchanged clone of it.
    #[doc(hidden)]
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[doc(hidden)]
    pub fn notes(&self) -> &Notes {
        &self.0.notes
    }

    #[doc(hidden)]
    pub fn notes_mut(&mut self) -> &mut Notes {
        &mut self.inner().notes
    }

    #[doc(hidden)]
    pub fn noting(mut self, note: impl FnOnce(&mut Notes)) -> Self {
        note(self.notes_mut());
        self
    }

    #[inline]
    fn inner(&mut self) -> &mut Inner {
        Arc::make_mut(&mut self.0)
    }
}

impl From<Kind> for Fault {
    fn from(kind: Kind) -> Self {
        Self::new(kind)
    }
}

impl From<StatusCode> for Fault {
    fn from(status: StatusCode) -> Self {
        Self::from_status(status)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        chain::announce(self);
        write!(f, "{}: {}", self.kind(), crate::redact(self.message().unwrap_or(self.title())))
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fault")
            .field("kind", &self.kind().as_str())
            .field("status", &self.status())
            .field("blame", &self.blame())
            .field("message", &self.message().map(crate::redact))
            .field("code", &self.code())
            .field("upstream", &self.upstream())
            .field("endpoint", &self.endpoint())
            .field("cause", &self.redacted_cause())
            .finish_non_exhaustive()
    }
}

impl Error for Fault {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.cause.as_deref().map(|cause| chain::peel(cause))
    }
}
