//! A hyper service with no axum, which calls an upstream with hyper-util's client.
//!
//! ```sh
//! UPSTREAM_URL=http://127.0.0.1:9000 cargo run --example plain_hyper -- 127.0.0.1:3000
//! curl 127.0.0.1:3000/stock
//! ```

use std::time::Duration;

use hyper::{Request, Response, body::Incoming, server::conn::http1};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioIo},
    service::TowerToHyperService,
};
use tokio::net::TcpListener;
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline::{
    BoxBody, BoxError, Endpoints, Fault, FaultLayer, UpstreamLayer, UpstreamService,
};

type Warehouse = UpstreamService<Client<HttpConnector, BoxBody>>;

async fn route(
    request: Request<Incoming>,
    warehouse: Warehouse,
) -> Result<Response<BoxBody>, Fault> {
    match request.uri().path() {
        "/health" => Ok(Response::new(BoxBody::from("ok"))),
        "/stock" => {
            // The layer cannot watch or replay hyper's own body type.
            let Ok(response) = warehouse.oneshot(request.map(BoxBody::new)).await;
            Ok(response.map(BoxBody::new))
        }
        _ => Err(Fault::no_route()),
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = std::env::args().nth(1).ok_or("usage: plain_hyper ADDRESS")?;
    let url = std::env::var("UPSTREAM_URL").map_err(|error| format!("UPSTREAM_URL: {error}"))?;

    let warehouse = UpstreamLayer::builder("warehouse")
        .endpoints(Endpoints::new([url])?)
        .timeout(Duration::from_secs(5))
        .build()
        .layer(Client::builder(TokioExecutor::new()).build_http());
    let app = FaultLayer::new().layer(service_fn(move |request| route(request, warehouse.clone())));

    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let (stream, _) = listener.accept().await?;
        let service = TowerToHyperService::new(app.clone());
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
