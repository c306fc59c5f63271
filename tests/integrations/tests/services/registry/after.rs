use std::time::Duration;

use axum::{Json, Router, response::IntoResponse};
use serde_json::json;
pub use tower_faultline::HandlerResult as Result;
use tower_faultline::{FaultLayer, IntoFault, Kind, Rejection};

#[derive(Debug, thiserror::Error, IntoFault)]
pub enum Refusal {
    #[error("{0:?} is not a package name")]
    #[fault(status = 400)]
    BadName(String),
    #[error("that name is reserved")]
    #[fault(status = 403)]
    Reserved,
    #[error("there is no version {0}")]
    #[fault(status = 404)]
    NoVersion(u32),
    #[error("you have published too many packages")]
    #[fault(status = 429)]
    TooFast(#[fault(retry_after)] Duration),
    #[error("the registry is read-only for maintenance")]
    #[fault(status = 503, public)]
    ReadOnly,
}

pub fn finish(routes: Router) -> Router {
    let errors = FaultLayer::builder().error_handler(async |fault, _| {
        let own = fault.message().filter(|_| matches!(fault.kind(), Kind::Status(_)));
        let detail = fault.rejection().map(Rejection::text).or(own).unwrap_or(fault.title());
        Some((fault.status(), Json(json!({ "errors": [{ "detail": detail }] }))).into_response())
    });
    routes.layer(errors.build())
}
