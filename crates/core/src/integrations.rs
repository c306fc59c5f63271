//! The errors and traits of other crates, each behind the feature of its name.

#[cfg(feature = "aide")]
pub mod aide;
#[cfg(feature = "sqlx")]
pub(crate) mod sqlx;
#[cfg(any(feature = "garde", feature = "validator"))]
mod validation;

use crate::{Fault, chain::Link};

/// The 422 for the report of a validation crate.
#[allow(unused_variables, reason = "with no feature, no type is known")]
pub(crate) fn invalid_fields(link: Link<'_>) -> Option<Fault> {
    #[cfg(feature = "garde")]
    if let Some(report) = link.downcast_ref() {
        return Some(validation::garde(report));
    }
    #[cfg(feature = "validator")]
    if let Some(errors) = link.downcast_ref() {
        return Some(validation::validator::fault(errors));
    }
    None
}
