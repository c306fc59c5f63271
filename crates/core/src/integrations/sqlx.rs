use std::error::Error;

use crate::Fault;

/// A classifier that makes sqlx's missing row a 404, and a unique violation a 409.
///
/// Neither names a table or a constraint. It is not the default, since a row that the service
/// needs for itself, and lacks, is no fault of the client.
///
/// ```
/// # use tower_faultline_core::sqlx_classifier;
/// assert_eq!(sqlx_classifier(&sqlx::Error::RowNotFound).unwrap().status(), 404);
/// assert!(sqlx_classifier(&sqlx::Error::PoolClosed).is_none());
/// ```
pub fn sqlx_classifier(error: &(dyn Error + 'static)) -> Option<Fault> {
    match error.downcast_ref()? {
        sqlx::Error::RowNotFound => Some(Fault::not_found()),
        sqlx::Error::Database(error) if error.is_unique_violation() => Some(Fault::conflict()),
        _ => None,
    }
}
