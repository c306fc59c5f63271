use std::collections::BTreeMap;

use axum::{Json, Router, response::IntoResponse};
use serde_json::json;
pub use tower_faultline::HandlerResult as Result;
use tower_faultline::{Fault, FaultLayer, IntoFault, Kind, sqlx_classifier};

#[derive(Debug, thiserror::Error, IntoFault)]
pub enum Error {
    #[error("please log in")]
    #[fault(status = 401, header("www-authenticate", "Token"))]
    Unauthorized,
    #[error("only its author may do that")]
    #[fault(status = 403)]
    Forbidden,
}

pub fn invalid(field: &str, message: &str) -> Fault {
    Fault::validation_error().with_field_error(format!("/{field}"), message)
}

pub fn finish(routes: Router) -> Router {
    let errors = FaultLayer::builder().error_handler(async |fault, _| {
        let mut fields = BTreeMap::<_, Vec<_>>::new();
        for field in fault.field_errors() {
            fields.entry(field.dotted_name()).or_default().push(field.detail().to_owned());
        }
        let body = match (fault.rejection(), fault.kind()) {
            (Some(rejection), _) => rejection.text().to_owned().into_response(),
            (_, Kind::NoRoute | Kind::MethodNotAllowed) => ().into_response(),
            _ if !fields.is_empty() => Json(json!({ "errors": fields })).into_response(),
            _ => fault.message().unwrap_or(fault.title()).to_owned().into_response(),
        };
        Some((fault.status(), body).into_response())
    });
    routes.layer(errors.classifier(sqlx_classifier).build())
}
