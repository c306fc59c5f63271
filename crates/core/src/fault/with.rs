//! Changing a fault.

use std::{borrow::Cow, sync::Arc, time::Duration};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::RETRY_AFTER};
use serde_json::Value;

use super::{Code, Fault, Text};
use crate::{BoxError, FieldError, Kind, Rejection, status};

/// Each of these methods sets one part of the fault.
impl Fault {
    /// Sets the status. One that is not 4xx or 5xx becomes 500.
    ///
    /// If the kind is only the name of the old status, such as `not_found`, it changes to match the
    /// new one. Any other kind stays.
    #[must_use]
    pub fn with_status(mut self, status: StatusCode) -> Self {
        let inner = self.inner();
        inner.status = status::as_error(status);
        if inner.kind_names_status {
            inner.kind = Kind::of_status(status);
        }
        self
    }

    /// Sets the public message: the `detail` of a problem document.
    #[must_use]
    #[doc(alias = "with_detail")]
    pub fn with_message(mut self, message: impl Into<Cow<'static, str>>) -> Self {
        self.inner().message = Some(message.into());
        self
    }

    /// Sets the machine-readable code.
    #[must_use]
    pub fn with_code(mut self, code: impl Into<Code>) -> Self {
        self.inner().code = Some(code.into());
        self
    }

    /// Names the request parameter that was wrong.
    #[must_use]
    pub fn with_param(mut self, param: impl Into<Cow<'static, str>>) -> Self {
        self.inner().param = Some(param.into());
        self
    }

    /// Sets the `type`. A URI is used by the `problem` format, and any other text by the `envelope`
    /// format.
    #[must_use]
    pub fn with_type(mut self, error_type: impl Into<Cow<'static, str>>) -> Self {
        self.inner().error_type = Some(error_type.into());
        self
    }

    /// Sets the title, in place of the status phrase.
    #[must_use]
    pub fn with_title(mut self, title: impl Into<Cow<'static, str>>) -> Self {
        self.inner().title = Some(title.into());
        self
    }

    /// Sets the instance, in place of the request's path.
    #[must_use]
    pub fn with_instance(mut self, instance: impl Into<Cow<'static, str>>) -> Self {
        self.inner().instance = Some(instance.into());
        self
    }

    /// Adds an extra JSON member, which the client sees unless the detail is `minimal`. If the
    /// format has a member of that name itself, the format's wins.
    #[must_use]
    pub fn with_extension(
        mut self,
        name: impl Into<Cow<'static, str>>,
        value: impl Into<Value>,
    ) -> Self {
        *self.extension_mut(name.into()) = value.into();
        self
    }

    /// Says what is wrong with one field of the request's body, which `pointer` names as a JSON
    /// pointer.
    ///
    /// The client gets these as a list called `errors`. The first field also becomes the `param`.
    ///
    /// ```
    /// # use tower_faultline_core::Fault;
    /// let fault = Fault::validation_error()
    ///     .with_field_error("/items/0/quantity", "must be above zero")
    ///     .with_field_error("/email", "is required");
    /// assert_eq!(fault.param(), Some("items.0.quantity"));
    /// assert_eq!(fault.extension("errors").unwrap()[1]["pointer"], "/email");
    /// ```
    #[must_use]
    pub fn with_field_error(self, pointer: impl Into<String>, message: impl Into<String>) -> Self {
        self.with_invalid_field(FieldError::pointer(pointer, message))
    }

    /// Adds a [`FieldError`] to the `errors` list. Unlike with
    /// [`with_field_error`](Self::with_field_error), it can have a code, and can be about a
    /// parameter or a header. The first field also becomes the `param`.
    #[must_use]
    pub fn with_invalid_field(mut self, field: FieldError) -> Self {
        if self.param().is_none() {
            self.inner().param =
                Some(field.dotted_name().into()).filter(|name: &Text| !name.is_empty());
        }
        let field = field.into_json();
        match self.extension_mut("errors".into()) {
            Value::Array(fields) => fields.push(field),
            other => *other = Value::Array(vec![field]),
        }
        self
    }

    /// Adds a response header. One that is not valid HTTP is left out, with a warning in the log.
    #[must_use]
    pub fn with_header(
        mut self,
        name: impl TryInto<HeaderName>,
        value: impl TryInto<HeaderValue>,
    ) -> Self {
        match (name.try_into(), value.try_into()) {
            (Ok(name), Ok(value)) => {
                if self.headers_mut().try_append(name, value).is_err() {
                    tracing::warn!("left a header out of a fault: it has too many");
                }
            }
            (Ok(name), Err(_)) => {
                tracing::warn!(header = %name, "left a header out of a fault: invalid value");
            }
            (Err(_), _) => tracing::warn!("left a header out of a fault: invalid name"),
        }
        self
    }

    /// Returns the headers, so that you can change or remove some.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.inner().headers
    }

    /// Sets `Retry-After`, rounded up to whole seconds.
    #[must_use]
    pub fn with_retry_after(mut self, wait: Duration) -> Self {
        let inner = self.inner();
        inner.headers.remove(RETRY_AFTER);
        inner.retry_after = Some(wait);
        self
    }

    /// Names the upstream that was called.
    #[must_use]
    pub fn with_upstream(mut self, name: impl Into<Arc<str>>) -> Self {
        self.inner().upstream = Some(name.into());
        self
    }

    /// Names the host and port that were called.
    #[must_use]
    pub fn with_endpoint(mut self, endpoint: impl Into<Arc<str>>) -> Self {
        self.inner().endpoint = Some(endpoint.into());
        self
    }

    /// Sets the private cause, which is logged, and shown only at `full` detail.
    #[must_use]
    pub fn with_cause(mut self, cause: impl Into<BoxError>) -> Self {
        self.inner().cause = Some(cause.into().into());
        self
    }

    /// Takes what `self` lacks of where `other` came from, and of whose doing it was.
    #[doc(hidden)]
    #[must_use]
    pub fn standing_in_for(mut self, other: &Fault) -> Self {
        let inner = self.inner();
        inner.cause = inner.cause.take().or_else(|| other.0.cause.clone());
        inner.upstream = inner.upstream.take().or_else(|| other.0.upstream.clone());
        inner.endpoint = inner.endpoint.take().or_else(|| other.0.endpoint.clone());
        inner.notes.ending = inner.notes.ending.take().or_else(|| other.0.notes.ending.clone());
        if inner.notes.earlier.is_empty() {
            inner.notes.earlier.clone_from(&other.0.notes.earlier);
        }
        inner.notes.has_upstream_headers = other.0.notes.has_upstream_headers;
        inner.notes.received_status = other.0.notes.received_status;
        inner.unsent = inner.unsent.or(other.0.unsent);
        inner.notes.withheld_reason = other.0.reason.or(other.0.notes.withheld_reason);
        inner.blame = inner.blame.or(other.0.blame);
        inner.upstream_status = inner.upstream_status.or(other.0.upstream_status);
        self
    }

    /// Names the upstream and the endpoint, unless the fault names its own.
    #[doc(hidden)]
    #[must_use]
    pub fn located(mut self, upstream: &Arc<str>, endpoint: Option<&Arc<str>>) -> Self {
        if self.0.upstream.is_none() || (self.0.endpoint.is_none() && endpoint.is_some()) {
            let inner = self.inner();
            inner.upstream.get_or_insert_with(|| upstream.clone());
            inner.endpoint = inner.endpoint.take().or_else(|| endpoint.cloned());
        }
        self
    }

    /// Drops all that only `full` detail shows.
    #[doc(hidden)]
    #[must_use]
    pub fn without_internals(mut self) -> Self {
        let inner = self.inner();
        (inner.cause, inner.upstream, inner.endpoint) = (None, None, None);
        inner.rejection.take_if(|rejection| rejection.status().is_server_error());
        inner.notes.earlier.clear();
        self
    }

    pub(crate) fn rejected(mut self, rejection: Option<Rejection>) -> Self {
        self.inner().rejection = rejection.map(Arc::new);
        self
    }

    fn extension_mut(&mut self, name: Cow<'static, str>) -> &mut Value {
        let extensions = &mut self.inner().extensions;
        let index = extensions.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            extensions.push((name, Value::Null));
            extensions.len() - 1
        });
        &mut extensions[index].1
    }
}
