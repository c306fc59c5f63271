//! A result for handlers, in which `?` takes any error.

use std::fmt;

use crate::{BoxError, ErrorCode, Fault, Kind, chain};

/// A result for handlers, in which `?` takes a [`Fault`] and any other error.
///
/// A fault, an extractor's rejection and a derived error keep their status and message. Other
/// errors go to the layer's classifiers, and one that nothing recognises is a 500 with a private
/// cause.
///
/// ```
/// # use tower_faultline_core::{Fault, HandlerResult};
/// fn quantity(text: &str) -> HandlerResult<u32> {
///     if text.is_empty() {
///         Err(Fault::bad_request())?;
///     }
///     Ok(text.parse()?)
/// }
///
/// assert_eq!(quantity("").unwrap_err().fault().status(), 400);
/// assert_eq!(quantity("ten").unwrap_err().fault().status(), 500);
/// ```
pub type HandlerResult<T = ()> = Result<T, HandlerError>;

/// The error of a [`HandlerResult`]. It holds a [`Fault`], and any error converts into it.
///
/// Unlike `Fault`, it does not implement [`std::error::Error`], since Rust does not allow both that
/// and the conversion.
#[derive(Clone)]
pub struct HandlerError(Fault);

impl HandlerError {
    /// The fault that it stands for.
    pub fn fault(&self) -> &Fault {
        &self.0
    }
}

impl<E: Into<BoxError> + 'static> From<E> for HandlerError {
    fn from(error: E) -> Self {
        Self(chain::classify_any(error))
    }
}

impl From<Kind> for HandlerError {
    fn from(kind: Kind) -> Self {
        Self(kind.into())
    }
}

impl From<&'static ErrorCode> for HandlerError {
    fn from(declared: &'static ErrorCode) -> Self {
        Self(declared.into())
    }
}

impl From<HandlerError> for Fault {
    fn from(error: HandlerError) -> Self {
        error.0
    }
}

impl fmt::Debug for HandlerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for HandlerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(feature = "axum")]
impl axum::response::IntoResponse for HandlerError {
    fn into_response(self) -> axum::response::Response {
        self.0.into_response()
    }
}
