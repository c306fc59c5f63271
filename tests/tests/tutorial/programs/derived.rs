use std::io;

use axum::{Router, extract::Path, routing::get};
use tokio::net::TcpListener;
use tower_faultline::{FaultLayer, IntoFault};

#[derive(Debug, thiserror::Error, IntoFault)]
enum ShopError {
    #[error("no order {id}")]
    #[fault(status = 404, code = "no_order")]
    NoOrder {
        #[fault(extension)]
        id: u32,
    },
    #[error("could not load an order")]
    Storage(#[from] io::Error),
}

/// Stands in for a database, whose disk fails under order 2.
fn load(id: u32) -> io::Result<Option<String>> {
    match id {
        1 => Ok(Some("three widgets".to_owned())),
        2 => Err(io::Error::other("bad block in /var/lib/shop/orders.db")),
        _ => Ok(None),
    }
}

async fn order(Path(id): Path<u32>) -> Result<String, ShopError> {
    load(id)?.ok_or(ShopError::NoOrder { id })
}

pub fn app() -> Router {
    Router::new().route("/orders/{id}", get(order)).layer(FaultLayer::new())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    tracing_subscriber::fmt::init();
    axum::serve(TcpListener::bind("127.0.0.1:3000").await?, app()).await
}
