//! The errors that `?` turns into a fault. The orphan rule ties these to this crate.

use super::Fault;
use crate::BoxError;

macro_rules! classified {
    ($($(#[$cfg:meta])* $error:ty),* $(,)?) => {$(
        $(#[$cfg])*
        impl From<$error> for Fault {
            fn from(error: $error) -> Self {
                Self::from_error(error)
            }
        }
    )*};
}

classified! {
    BoxError,
    std::io::Error,
    http::Error,
    http::uri::InvalidUri,
    http::header::InvalidHeaderValue,
    hyper::Error,
    tokio::time::error::Elapsed,
    #[cfg(feature = "axum")] axum::Error,
    #[cfg(feature = "hyper-util")] hyper_util::client::legacy::Error,
    #[cfg(feature = "reqwest")] reqwest::Error,
    #[cfg(feature = "reqwest-012")] reqwest_012::Error,
    #[cfg(feature = "garde")] garde::Report,
    #[cfg(feature = "sqlx")] sqlx::Error,
    #[cfg(feature = "validator")] validator::ValidationErrors,
}

impl From<std::convert::Infallible> for Fault {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

#[cfg(feature = "axum")]
macro_rules! rejections {
    ($($rejection:ident)*) => {
        $(impl From<axum::extract::rejection::$rejection> for Fault {
            fn from(rejection: axum::extract::rejection::$rejection) -> Self {
                crate::rejection::from_text(rejection.status(), &rejection.body_text())
            }
        })*

        impl Fault {
            /// The fault for `error` if it is one of axum's rejections.
            pub(crate) fn of_rejection(error: &(dyn std::error::Error + 'static)) -> Option<Self> {
                $(if let Some(found) = error.downcast_ref::<axum::extract::rejection::$rejection>() {
                    return Some(crate::rejection::from_text(found.status(), &found.body_text()));
                })*
                None
            }
        }
    };
}

#[cfg(feature = "axum")]
rejections! {
    BytesRejection ExtensionRejection FormRejection JsonRejection MatchedPathRejection
    NestedPathRejection PathRejection QueryRejection RawFormRejection RawPathParamsRejection
    StringRejection
}
