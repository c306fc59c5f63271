//! An axum REST API that answers every failure with problem details.
//!
//! ```sh
//! cargo run --example rest_api -- 127.0.0.1:3000
//! curl 127.0.0.1:3000/orders --json '{"item":"widget","quantity":9}'
//! ```

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use axum::{Json, Router, extract::State, http::StatusCode, routing::post};
use serde::Deserialize;
use tokio::net::TcpListener;
use tower_faultline::{BoxError, Fault, FaultLayer, HandlerResult, IntoFault};

#[derive(Debug, thiserror::Error, IntoFault)]
enum OrderError {
    #[error("there is no such item")]
    #[fault(status = 404, code = "unknown_item", title = "Unknown item")]
    #[fault(type = "https://shop.example/unknown-item")]
    UnknownItem,
    #[error("only {left} are left")]
    #[fault(status = 409, code = "out_of_stock", title = "Out of stock")]
    #[fault(type = "https://shop.example/out-of-stock")]
    OutOfStock {
        #[fault(extension)]
        left: u32,
    },
}

#[derive(Deserialize)]
struct Order {
    item: String,
    quantity: u32,
}

impl Order {
    fn validate(&self) -> Result<(), Fault> {
        let mut fault = Fault::validation_error();
        if self.item.is_empty() {
            fault = fault.with_field_error("/item", "must not be empty");
        }
        if self.quantity == 0 {
            fault = fault.with_field_error("/quantity", "must be above zero");
        }
        if fault.param().is_some() { Err(fault) } else { Ok(()) }
    }
}

type Stock = Arc<Mutex<HashMap<String, u32>>>;

async fn place_order(
    State(stock): State<Stock>,
    Json(order): Json<Order>,
) -> HandlerResult<StatusCode> {
    order.validate()?;
    // Any other error is a 500. Its text is logged, and kept from the client.
    let mut items = stock.lock().map_err(|error| error.to_string())?;
    let left = items.get_mut(&order.item).ok_or(OrderError::UnknownItem)?;
    *left = left.checked_sub(order.quantity).ok_or(OrderError::OutOfStock { left: *left })?;
    Ok(StatusCode::CREATED)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = std::env::args().nth(1).ok_or("usage: rest_api ADDRESS")?;
    let stock = Stock::new(Mutex::new(HashMap::from([("widget".to_owned(), 5)])));

    // The layer comes last, because axum does not apply it to routes that are added later.
    let app = Router::new()
        .route("/orders", post(place_order))
        .with_state(stock)
        .layer(FaultLayer::new());

    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
