//! The user's own format.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderValue;
use serde::Serialize;
use tower_faultline_core::{BoxError, Fault, Kind, config::Hook, panic::catch};

use super::{Format, Rendered};
use crate::FaultView;

/// Writes the body of an error. See [`Format::custom`] for a closure.
pub trait Formatter: Send + Sync + 'static {
    /// Writes the body for `fault`.
    ///
    /// # Errors
    ///
    /// An error, or a panic, gives the client a 500 as problem details.
    fn format(&self, fault: &FaultView<'_>) -> Result<Formatted, BoxError>;
}

impl<F> Formatter for F
where
    F: Fn(&FaultView<'_>) -> Result<Formatted, BoxError> + Send + Sync + 'static,
{
    fn format(&self, fault: &FaultView<'_>) -> Result<Formatted, BoxError> {
        self(fault)
    }
}

/// The body and content type that a custom format has written.
#[derive(Clone, Debug)]
pub struct Formatted {
    content_type: HeaderValue,
    body: Bytes,
}

impl Formatted {
    /// Creates a body with any content type.
    ///
    /// # Errors
    ///
    /// It fails if `content_type` is not a valid header value.
    pub fn new(content_type: &str, body: impl Into<Bytes>) -> Result<Self, BoxError> {
        Ok(Self { content_type: content_type.parse()?, body: body.into() })
    }

    /// Serializes `value` as an `application/json` body.
    ///
    /// # Errors
    ///
    /// It fails if `value` cannot be serialized.
    pub fn json(value: &impl Serialize) -> Result<Self, BoxError> {
        Self::new("application/json", serde_json::to_vec(value)?)
    }
}

/// A [`Formatter`] inside a [`Format`].
#[derive(Clone, Debug, PartialEq)]
pub struct CustomFormat(Hook<dyn Formatter>);

impl CustomFormat {
    pub(super) fn render(&self, view: &FaultView<'_>) -> Result<Rendered, Fault> {
        let Formatted { content_type, body } = catch(|| self.0.0.format(view))?
            .map_err(|error| Fault::new(Kind::InternalError).with_cause(error))?;
        Ok(Rendered { content_type, body })
    }
}

impl Format {
    /// Creates a format from a closure, which sees only what the detail level allows.
    ///
    /// ```
    /// # use tower_faultline_problem::{Format, Formatted};
    /// let format = Format::custom(|fault| {
    ///     Formatted::json(&serde_json::json!({ "ok": false, "why": fault.message_or_title() }))
    /// });
    /// ```
    pub fn custom<F>(format: F) -> Self
    where
        F: Fn(&FaultView<'_>) -> Result<Formatted, BoxError> + Send + Sync + 'static,
    {
        Self::from_formatter(format)
    }

    /// Creates a format from a type that implements [`Formatter`].
    pub fn from_formatter(formatter: impl Formatter) -> Self {
        Self::Custom(CustomFormat(Hook(Arc::new(formatter))))
    }
}
