pub use axum::{Json, extract::Path};
use axum::{Router, http::StatusCode, response::IntoResponse};
use serde_json::json;
pub use tower_faultline::HandlerResult as Result;
use tower_faultline::{FaultLayer, IntoFault};

#[derive(Debug, thiserror::Error, IntoFault)]
pub enum AppError {
    #[error("the session has ended")]
    #[fault(status = 401, code = "no_session")]
    NoSession,
    #[error("the user is not active")]
    #[fault(status = 403, code = "user_not_active")]
    Inactive,
    #[error("there is no user {0}")]
    #[fault(status = 404, code = "user_not_found")]
    NoUser(u32),
    #[error("{0} already exists")]
    #[fault(status = 409, code = "user_exists")]
    Exists(String),
}

pub fn finish(routes: Router) -> Router {
    let errors = FaultLayer::builder().error_handler(async |fault, _| {
        let (mut message, mut details) = (fault.message(), Vec::new());
        let (status, kind) = if let Some(rejection) = fault.rejection() {
            message = Some(rejection.text());
            (fault.status(), "invalid_payload")
        } else if fault.status() == 422 {
            details.extend(fault.field_errors().map(|f| (f.dotted_name(), f.detail().to_owned())));
            (StatusCode::BAD_REQUEST, "invalid_input")
        } else {
            (fault.status(), fault.kind().as_str())
        };
        let body = json!({ "kind": kind.to_uppercase(), "message": message, "details": details });
        Some((status, Json(body)).into_response())
    });
    routes.layer(errors.build())
}
