use std::time::Duration;

use axum::{
    Json, Router,
    body::to_bytes,
    http::{StatusCode, header},
    middleware::map_response,
    response::{IntoResponse, Response},
};
use serde_json::json;
use tower_http::catch_panic::CatchPanicLayer;

pub type Result<T> = std::result::Result<T, AnyError>;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0:?} is not a package name")]
    BadName(String),
    #[error("that name is reserved")]
    Reserved,
    #[error("there is no version {0}")]
    NoVersion(u32),
    #[error("you have published too many packages")]
    TooFast(Duration),
    #[error("the registry is read-only for maintenance")]
    ReadOnly,
}

pub struct AnyError(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for AnyError {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for AnyError {
    fn into_response(self) -> Response {
        let Some(refusal) = self.0.downcast_ref::<Refusal>() else {
            tracing::error!("a request failed: {:#}", self.0);
            return internal();
        };
        let status = match refusal {
            Refusal::BadName(_) => StatusCode::BAD_REQUEST,
            Refusal::Reserved => StatusCode::FORBIDDEN,
            Refusal::NoVersion(_) => StatusCode::NOT_FOUND,
            Refusal::TooFast(_) => StatusCode::TOO_MANY_REQUESTS,
            Refusal::ReadOnly => StatusCode::SERVICE_UNAVAILABLE,
        };
        let mut response = reply(status, &refusal.to_string());
        if let Refusal::TooFast(wait) = refusal {
            response.headers_mut().insert(header::RETRY_AFTER, wait.as_secs().into());
        }
        response
    }
}

fn reply(status: StatusCode, detail: &str) -> Response {
    (status, Json(json!({ "errors": [{ "detail": detail }] }))).into_response()
}

fn internal() -> Response {
    reply(StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error")
}

/// axum's rejections are text, and its 404 and 405 are empty.
async fn ensure_json(response: Response) -> Response {
    let status = response.status();
    let content_type = response.headers().get(header::CONTENT_TYPE);
    if !status.is_client_error() || content_type.is_some_and(|own| own == "application/json") {
        return response;
    }
    match to_bytes(response.into_body(), 64 * 1024).await {
        Ok(text) if !text.is_empty() => reply(status, &String::from_utf8_lossy(&text)),
        _ => reply(status, status.canonical_reason().unwrap_or_default()),
    }
}

pub fn finish(routes: Router) -> Router {
    let on_panic = CatchPanicLayer::custom(|_| {
        tracing::error!("a handler panicked");
        internal()
    });
    routes.layer(map_response(ensure_json)).layer(on_panic)
}
