//! Lets a page on another origin read our errors.
//!
//! `cargo run --example cors -- 127.0.0.1:8080 http://127.0.0.1:9000 http://localhost:5173`

use axum::{
    Router,
    body::Body,
    http::{HeaderName, HeaderValue, header},
};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::net::TcpListener;
use tower::Layer;
use tower_faultline::{BoxError, Endpoints, FaultLayer, UpstreamLayer};
use tower_http::cors::{Any, CorsLayer};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [address, endpoint, origin] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: cors ADDRESS UPSTREAM_URL ALLOWED_ORIGIN".into());
    };
    let client = Client::builder(TokioExecutor::new()).build_http::<Body>();
    let api = UpstreamLayer::builder("api").endpoints(Endpoints::new([endpoint])?).build();

    let cors = CorsLayer::new()
        .allow_origin([origin.parse::<HeaderValue>()?])
        .allow_methods(Any)
        .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
        // A browser hides these from the page unless they are listed.
        .expose_headers([header::RETRY_AFTER, HeaderName::from_static("x-trace-id")]);

    // The last layer is the outermost. CORS goes there, because `FaultLayer` makes the reply to a
    // panic, an `Err` or oversized headers itself, and no layer inside it sees that reply.
    let app = Router::new()
        .route_service("/api/{*rest}", api.layer(client))
        .layer(FaultLayer::builder().max_request_headers_bytes(8 * 1024).build())
        .layer(cors);

    let listener = TcpListener::bind(address).await?;
    eprintln!("listening address={}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
