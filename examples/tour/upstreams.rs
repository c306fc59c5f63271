//! The upstreams that misbehave.

use std::{
    io,
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use axum::{
    Json, Router,
    body::Body,
    http::StatusCode,
    response::IntoResponse,
    routing::{get, post},
};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::{net::TcpListener, time::sleep};
use tower_faultline::BoxError;

use crate::show::serve;

pub(crate) struct Upstreams {
    pub(crate) up: String,
    /// A model with a small context window, and no capacity to spare.
    pub(crate) small: String,
    /// A port on which nothing listens.
    pub(crate) down: String,
}

impl Upstreams {
    pub(crate) async fn start() -> Result<Self, BoxError> {
        let app = Router::new()
            .route("/limited", get(limited))
            .route("/slow", get(slow))
            .route("/stream", get(dying_stream))
            .route("/messages", get(answer))
            .route("/summary", post(Json(json!({ "model": "large", "text": "It ends well." }))))
            .route("/flaky", get(flaky))
            .route("/profile", get(Json(json!({ "user": 7, "plan": "free" }))));
        // No server of the tour can be given this port while a connection to it is open.
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        std::mem::forget((
            tokio::net::TcpStream::connect(address).await?,
            listener.accept().await?,
        ));
        let small =
            Router::new().route("/messages", get(overloaded)).route("/summary", post(too_long));
        Ok(Self {
            up: serve(app).await?,
            small: serve(small).await?,
            down: format!("http://{address}"),
        })
    }
}

async fn limited() -> impl IntoResponse {
    let error = json!({ "error": { "message": "quota exhausted", "code": "rate_limit_exceeded" } });
    (
        StatusCode::TOO_MANY_REQUESTS,
        [("retry-after", "7"), ("set-cookie", "provider-session=1")],
        Json(error),
    )
}

async fn slow() -> &'static str {
    sleep(Duration::from_secs(1)).await;
    "at last, after a whole second"
}

async fn dying_stream() -> impl IntoResponse {
    let chunks = [
        Ok("data: {\"choices\":[{\"index\":0,\"delta\":{\"content\":\"The answer is\"}}]}\n\n"),
        Ok("data: {\"choices\":[{\"ind"),
        Err(io::Error::other("the model crashed")),
    ];
    let paced = stream::iter(chunks).then(async |chunk| {
        sleep(Duration::from_millis(30)).await;
        chunk
    });
    ([("content-type", "text/event-stream")], Body::from_stream(paced))
}

/// A stream in Anthropic's protocol, which names each event after its type.
fn messages<const N: usize>(events: [Value; N]) -> impl IntoResponse {
    let event = |data: Value| {
        format!("event: {}\ndata: {data}\n\n", data["type"].as_str().unwrap_or_default())
    };
    ([("content-type", "text/event-stream")], events.map(event).concat())
}

async fn overloaded() -> impl IntoResponse {
    messages([
        json!({ "type": "message_start", "message": { "model": "primary" } }),
        json!({ "type": "error", "error": { "type": "overloaded_error", "message": "Overloaded" } }),
    ])
}

async fn answer() -> impl IntoResponse {
    messages([
        json!({ "type": "message_start", "message": { "model": "spare" } }),
        json!({ "type": "content_block_delta", "delta": { "type": "text_delta", "text": "42" } }),
        json!({ "type": "message_stop" }),
    ])
}

async fn too_long() -> impl IntoResponse {
    let error = json!({ "message": "the prompt is too long", "code": "context_length_exceeded" });
    (StatusCode::BAD_REQUEST, Json(json!({ "error": error })))
}

async fn flaky() -> (StatusCode, &'static str) {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    match CALLS.fetch_add(1, Ordering::Relaxed) {
        0 | 1 => (StatusCode::INTERNAL_SERVER_ERROR, "the database is restarting"),
        _ => (StatusCode::OK, "well again"),
    }
}
