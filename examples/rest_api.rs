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
use tower_faultline::{BoxError, Fault, FaultLayer, catalogue};

catalogue! {
    struct Shop {
        UNKNOWN_ITEM = ("unknown_item", 404, "https://shop.example/unknown-item", "Unknown item");
        OUT_OF_STOCK = ("out_of_stock", 409, "https://shop.example/out-of-stock", "Out of stock");
    }
}

enum OrderError {
    UnknownItem,
    OutOfStock { left: u32 },
    Storage(BoxError),
}

impl From<OrderError> for Fault {
    fn from(error: OrderError) -> Self {
        match error {
            OrderError::UnknownItem => Shop::UNKNOWN_ITEM.fault(),
            OrderError::OutOfStock { left } => {
                Shop::OUT_OF_STOCK.fault().with_extension("left", left)
            }
            // A cause is logged, and kept from the client.
            OrderError::Storage(cause) => Fault::internal_server_error().with_cause(cause),
        }
    }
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
        if fault.extension("errors").is_some() { Err(fault) } else { Ok(()) }
    }
}

struct Stock(Mutex<HashMap<String, u32>>);

impl Stock {
    fn take(&self, order: &Order) -> Result<(), OrderError> {
        let mut items = self.0.lock().map_err(|e| OrderError::Storage(e.to_string().into()))?;
        let left = items.get_mut(&order.item).ok_or(OrderError::UnknownItem)?;
        *left = left.checked_sub(order.quantity).ok_or(OrderError::OutOfStock { left: *left })?;
        Ok(())
    }
}

async fn place_order(
    State(stock): State<Arc<Stock>>,
    Json(order): Json<Order>,
) -> Result<StatusCode, Fault> {
    order.validate()?;
    stock.take(&order)?;
    Ok(StatusCode::CREATED)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = std::env::args().nth(1).ok_or("usage: rest_api ADDRESS")?;
    let stock = Stock(Mutex::new(HashMap::from([("widget".to_owned(), 5)])));

    // The layer comes last, because axum does not apply it to routes that are added later.
    let app = Router::new()
        .route("/orders", post(place_order))
        .with_state(Arc::new(stock))
        .layer(FaultLayer::new());

    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
