use axum::{
    Router,
    extract::{
        FromRequest, FromRequestParts, Request,
        rejection::{JsonRejection, PathRejection},
    },
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use serde::de::DeserializeOwned;
use serde_json::json;

pub type Result<T> = std::result::Result<T, AppError>;

#[derive(Debug, thiserror::Error)]
pub enum AppError {
    #[error("the session has ended")]
    NoSession,
    #[error("the user is not active")]
    Inactive,
    #[error("there is no user {0}")]
    NoUser(u32),
    #[error("{0} already exists")]
    Exists(String),
    #[error("no matching route")]
    NoRoute,
    #[error("method not allowed")]
    Method,
    #[error("the request is not valid")]
    Invalid(#[from] garde::Report),
    #[error("{}", .0.body_text())]
    Json(#[from] JsonRejection),
    #[error("{}", .0.body_text())]
    Path(#[from] PathRejection),
    #[error("internal error")]
    Io(#[from] std::io::Error),
    #[error("internal error")]
    Setting(#[from] std::num::ParseIntError),
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        let mut details = Vec::new();
        let (status, kind) = match &self {
            Self::NoSession => (StatusCode::UNAUTHORIZED, "NO_SESSION"),
            Self::Inactive => (StatusCode::FORBIDDEN, "USER_NOT_ACTIVE"),
            Self::NoUser(_) => (StatusCode::NOT_FOUND, "USER_NOT_FOUND"),
            Self::Exists(_) => (StatusCode::CONFLICT, "USER_EXISTS"),
            Self::NoRoute => (StatusCode::NOT_FOUND, "NO_ROUTE"),
            Self::Method => (StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED"),
            Self::Invalid(report) => {
                details.extend(report.iter().map(|(at, why)| (at.to_string(), why.to_string())));
                (StatusCode::BAD_REQUEST, "INVALID_INPUT")
            }
            Self::Json(rejection) => (rejection.status(), "INVALID_PAYLOAD"),
            Self::Path(rejection) => (rejection.status(), "INVALID_PAYLOAD"),
            Self::Io(_) | Self::Setting(_) => {
                tracing::error!(error = ?self, "a request failed");
                (StatusCode::INTERNAL_SERVER_ERROR, "INTERNAL_ERROR")
            }
        };
        let body = json!({ "kind": kind, "message": self.to_string(), "details": details });
        (status, axum::Json(body)).into_response()
    }
}

/// axum's extractor, with our rejection.
pub struct Json<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Json<T> {
    type Rejection = AppError;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        Ok(Self(axum::Json::from_request(request, state).await?.0))
    }
}

/// axum's extractor, with our rejection.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = AppError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        Ok(Self(axum::extract::Path::from_request_parts(parts, state).await?.0))
    }
}

pub fn finish(routes: Router) -> Router {
    routes
        .fallback(async || AppError::NoRoute)
        .method_not_allowed_fallback(async || AppError::Method)
}
