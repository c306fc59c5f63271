use axum::{
    Router,
    routing::{get, post},
};
use tokio::net::TcpListener;

const HALF_AN_ANSWER: &str = r#"data: {"choices":[{"index":0,"delta":{"content":"It is safe to"}}]}

"#;

pub fn app() -> Router {
    let chat = async || ([("content-type", "text/event-stream")], HALF_AN_ANSWER);
    Router::new()
        .route("/v1/models", get(async || r#"{"data":[{"id":"tiny"}]}"#))
        .route("/v1/chat/completions", post(chat))
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    axum::serve(TcpListener::bind("127.0.0.1:9000").await?, app()).await
}
