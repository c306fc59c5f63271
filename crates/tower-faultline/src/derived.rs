//! What the code that `#[derive(IntoFault)]` writes calls.

use std::{error::Error, marker::PhantomData, time::Duration};

#[cfg(feature = "axum")]
pub use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tower_faultline_core::{
    BoxError, Fault,
    chain::{self, Link},
    rejection, status,
};
pub use tower_faultline_core::{ErrorCode, derived::*};

pub use crate::{__impl_aide as impl_aide, __impl_axum as impl_axum, __register as register};

/// The fault of a case that has no code in text.
pub fn of_status(status: u16) -> Fault {
    Fault::from_status(status::error_status(status))
}

/// The title of a code that has none of its own.
pub const fn phrase(status: u16) -> &'static str {
    status::phrase(status::error_status(status))
}

/// Publishes the text of `error`.
pub fn with_display(fault: Fault, error: &dyn Error) -> Fault {
    fault.with_message(rejection::public_text(&error.to_string()))
}

/// Publishes a field.
pub fn with_extension(fault: Fault, name: &'static str, field: &impl Serialize) -> Fault {
    let Ok(value) = serde_json::to_value(field) else {
        tracing::warn!(name, "left an extension out of a fault: it cannot be written as JSON");
        return fault;
    };
    fault.with_extension(name, value)
}

/// Sets `Retry-After` from a field.
pub fn with_retry_after(fault: Fault, wait: &(impl Into<Option<Duration>> + Copy)) -> Fault {
    (*wait).into().into_iter().fold(fault, Fault::with_retry_after)
}

/// Joins lists of codes, and keeps the first of each code and status.
pub fn codes(
    own: &[&'static ErrorCode],
    nested: &[Vec<&'static ErrorCode>],
) -> Vec<&'static ErrorCode> {
    let mut all: Vec<&ErrorCode> = Vec::new();
    for &entry in own.iter().chain(nested.iter().flatten()) {
        if !all.iter().any(|known| (known.code(), known.status()) == (entry.code(), entry.status()))
        {
            all.push(entry);
        }
    }
    all
}

/// A field as a link of a chain. A method call also reaches it in a box, or in anyhow's error.
pub trait AsLink {
    /// The field.
    fn as_link(&self) -> Link<'_>;
}

impl<T: Error + 'static> AsLink for T {
    fn as_link(&self) -> Link<'_> {
        self
    }
}

impl AsLink for dyn Error + Send + Sync {
    fn as_link(&self) -> Link<'_> {
        self
    }
}

/// Picks a method by what `T` implements: a call on `&Probe` prefers the impl for `Probe`, and
/// falls back to the one for `&Probe`.
#[derive(Debug)]
pub struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    /// The only value.
    pub const NEW: Self = Self(PhantomData);
}

/// For a field that has a conversion of its own.
pub trait ByFrom<T> {
    /// The field's fault.
    fn convert(&self, field: T) -> Fault;
}

impl<T: Into<Fault>> ByFrom<T> for Probe<T> {
    fn convert(&self, field: T) -> Fault {
        field.into()
    }
}

/// For any other error.
pub trait ByChain<T> {
    /// The field's fault.
    fn convert(&self, field: T) -> Fault;
}

impl<T: Into<BoxError> + 'static> ByChain<T> for &Probe<T> {
    fn convert(&self, field: T) -> Fault {
        chain::classify_any(field)
    }
}

/// For a field that is derived too.
pub trait HasCodes {
    /// The field's codes.
    fn codes(&self) -> Vec<&'static ErrorCode>;
}

impl<T: IntoFault> HasCodes for Probe<T> {
    fn codes(&self) -> Vec<&'static ErrorCode> {
        T::codes()
    }
}

/// For any other field.
pub trait HasNoCodes {
    /// No codes.
    fn codes(&self) -> Vec<&'static ErrorCode> {
        Vec::new()
    }
}

impl<T> HasNoCodes for &Probe<T> {}

#[doc(hidden)]
#[macro_export]
macro_rules! __register {
    ($type:ty) => {
        $crate::derived::inventory::submit!($crate::derived::Entry::of::<$type>());
    };
}

// A `cfg` in the derive's output would test the features of the user's crate, and not ours.

#[cfg(feature = "axum")]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_axum {
    ([$($parameters:tt)*] [$type:ty] [$($bounds:tt)*]) => {
        impl $($parameters)* $crate::derived::IntoResponse for $type $($bounds)* {
            fn into_response(self) -> $crate::derived::Response {
                let fault: $crate::Fault = ::std::convert::From::from(self);
                $crate::derived::IntoResponse::into_response(fault)
            }
        }
    };
}

#[cfg(not(feature = "axum"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_axum {
    ($($unused:tt)*) => {};
}

#[cfg(feature = "aide")]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_aide {
    ([$($parameters:tt)*] [$type:ty] [$($bounds:tt)*]) => {
        use $crate::derived::openapi as __aide;

        impl $($parameters)* __aide::OperationOutput for $type $($bounds)* {
            type Inner = Self;

            fn operation_response(
                _: &mut __aide::GenContext,
                _: &mut __aide::Operation,
            ) -> ::std::option::Option<__aide::Response> {
                ::std::option::Option::Some(__aide::any_fault())
            }

            fn inferred_responses(
                _: &mut __aide::GenContext,
                _: &mut __aide::Operation,
            ) -> ::std::vec::Vec<(::std::option::Option<u16>, __aide::Response)> {
                __aide::by_status(&<Self as $crate::derived::IntoFault>::codes())
            }
        }
    };
}

#[cfg(not(feature = "aide"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_aide {
    ($($unused:tt)*) => {};
}
