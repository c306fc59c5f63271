use std::collections::BTreeMap;

use axum::{
    Json, Router,
    http::{StatusCode, header::WWW_AUTHENTICATE},
    response::{IntoResponse, Response},
};
use serde_json::json;
use validator::ValidationErrors;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("please log in")]
    Unauthorized,
    #[error("only its author may do that")]
    Forbidden,
    #[error("Not Found")]
    NotFound,
    #[error("the request is not valid")]
    Invalid(BTreeMap<String, Vec<String>>),
    #[error("internal error")]
    Database(#[source] sqlx::Error),
    #[error("internal error")]
    Other(#[from] anyhow::Error),
}

pub fn invalid(field: &str, message: &str) -> Error {
    Error::Invalid([(field.into(), vec![message.into()])].into())
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::RowNotFound => Self::NotFound,
            other => Self::Database(other),
        }
    }
}

impl From<ValidationErrors> for Error {
    fn from(errors: ValidationErrors) -> Self {
        let mut fields = BTreeMap::new();
        for (name, found) in errors.field_errors() {
            let messages = found.iter().map(|one| one.message.as_ref().unwrap_or(&one.code));
            fields.insert(name.to_string(), messages.map(|text| text.to_string()).collect());
        }
        Self::Invalid(fields)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match &self {
            Self::Unauthorized => {
                let challenge = [(WWW_AUTHENTICATE, "Token")];
                return (StatusCode::UNAUTHORIZED, challenge, self.to_string()).into_response();
            }
            Self::Invalid(fields) => {
                let body = Json(json!({ "errors": fields }));
                return (StatusCode::UNPROCESSABLE_ENTITY, body).into_response();
            }
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Database(error) => {
                tracing::error!(%error, "a query failed");
                StatusCode::INTERNAL_SERVER_ERROR
            }
            Self::Other(error) => {
                tracing::error!("a request failed: {error:#}");
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        (status, self.to_string()).into_response()
    }
}

pub fn finish(routes: Router) -> Router {
    routes
}
