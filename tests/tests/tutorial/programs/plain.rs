use std::io;

use axum::{Router, extract::Path, http::StatusCode, routing::get};
use tokio::net::TcpListener;

/// Stands in for a database, whose disk fails under order 2.
fn load(id: u32) -> io::Result<Option<String>> {
    match id {
        1 => Ok(Some("three widgets".to_owned())),
        2 => Err(io::Error::other("bad block in /var/lib/shop/orders.db")),
        _ => Ok(None),
    }
}

async fn order(Path(id): Path<u32>) -> Result<String, (StatusCode, String)> {
    let order = load(id).map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    order.ok_or((StatusCode::NOT_FOUND, format!("no order {id}")))
}

pub fn app() -> Router {
    Router::new().route("/orders/{id}", get(order))
}

#[tokio::main]
async fn main() -> io::Result<()> {
    tracing_subscriber::fmt::init();
    axum::serve(TcpListener::bind("127.0.0.1:3000").await?, app()).await
}
