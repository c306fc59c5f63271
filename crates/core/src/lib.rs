//! The [`Fault`] value that the tower-faultline layers share.
//!
//! Most programs depend on `tower-faultline`, which re-exports all of this.
//!
//! ```
//! use tower_faultline_core::{Fault, Kind};
//!
//! let refused = std::io::Error::from(std::io::ErrorKind::ConnectionRefused);
//! assert_eq!(Fault::from(refused).kind(), Kind::ConnectionRefused);
//!
//! let fault = Fault::not_found().with_message("no such widget");
//! assert_eq!(fault.to_response().status(), 404);
//! ```

mod blame;
mod catalogue;
mod detail;
mod fault;
mod field;
mod handler;
mod integrations;
mod reason;
mod request;

// The layer crates build on these modules, which are not public API.
#[doc(hidden)]
pub mod body;
#[doc(hidden)]
pub mod chain;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod derived;
#[doc(hidden)]
pub mod headers;
#[doc(hidden)]
pub mod kind;
#[doc(hidden)]
pub mod marks;
#[doc(hidden)]
pub mod metrics;
#[doc(hidden)]
pub mod panic;
#[doc(hidden)]
pub mod redaction;
#[doc(hidden)]
pub mod rejection;
#[doc(hidden)]
pub mod status;
#[doc(hidden)]
pub mod text;

pub use blame::Blame;
#[doc(inline)]
pub use body::{BoxBody, FaultBody};
pub use catalogue::ErrorCode;
#[doc(inline)]
pub use config::{AnyCase, ConfigError};
#[doc(inline)]
pub use derived::IntoFault;
pub use detail::Detail;
pub use fault::{Code, Fault};
pub use field::{FieldError, FieldLocation};
pub use handler::{HandlerError, HandlerResult};
#[cfg(feature = "sqlx")]
pub use integrations::sqlx::sqlx_classifier;
#[doc(inline)]
pub use kind::Kind;
pub use reason::Reason;
#[doc(inline)]
pub use redaction::redact;
#[doc(inline)]
pub use rejection::{Extractor, Rejection};
pub use request::RequestInfo;

/// Any error that can cross threads.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A future that is boxed to keep a healthy call's future small.
#[doc(hidden)]
pub type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;

/// A response extension that tells the layers to leave the response as it is.
///
/// ```
/// use tower_faultline_core::Verbatim;
///
/// let teapot = http::Response::builder().status(418).extension(Verbatim).body("short and stout");
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Verbatim;

#[cfg(feature = "axum")]
impl axum::response::IntoResponseParts for Verbatim {
    type Error = std::convert::Infallible;

    fn into_response_parts(
        self,
        mut parts: axum::response::ResponseParts,
    ) -> Result<axum::response::ResponseParts, Self::Error> {
        parts.extensions_mut().insert(self);
        Ok(parts)
    }
}
