//! The gateway example's proxy as a careful engineer would write it without our layers:
//! `bare-gateway ADDRESS UPSTREAM_AUTHORITY`
//!
//! It has the same client and routes, a timeout, hop-by-hop headers removed both ways, and a
//! `Router::layer` that catches panics. It has no breaker, and its errors have no body.

#[path = "../../../examples/gateway/client.rs"]
mod client;
#[path = "../../../examples/gateway/linger.rs"]
mod linger;

/// The client's settings, at their defaults.
mod config {
    #[derive(Default)]
    pub(crate) struct Client {
        pub(crate) connect_timeout: Option<std::time::Duration>,
        pub(crate) pool_idle_timeout: Option<std::time::Duration>,
    }
}

use std::time::Duration;

use axum::{Router, error_handling::HandleErrorLayer, extract::Request};
use http::{
    HeaderName, Response, StatusCode, Uri,
    header::{CONNECTION, PROXY_AUTHENTICATE, TE, TRANSFER_ENCODING, UPGRADE},
    uri::{Authority, Scheme},
};
use tower::{BoxError, ServiceBuilder, timeout::error::Elapsed};
use tower_faultline::prepare_for_upstream;
use tower_http::catch_panic::CatchPanicLayer;

const HOP_BY_HOP: [HeaderName; 6] = [
    HeaderName::from_static("keep-alive"),
    HeaderName::from_static("proxy-connection"),
    PROXY_AUTHENTICATE,
    TE,
    TRANSFER_ENCODING,
    UPGRADE,
];

fn without_hop_by_hop<B>(mut response: Response<B>) -> Response<B> {
    let headers = response.headers_mut();
    if let Some(listed) = headers.remove(CONNECTION) {
        for name in listed.to_str().unwrap_or_default().split(',') {
            headers.remove(name.trim());
        }
    }
    for name in HOP_BY_HOP {
        headers.remove(name);
    }
    response
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [address, upstream] = &std::env::args().skip(1).collect::<Vec<String>>()[..] else {
        return Err("usage: bare-gateway ADDRESS UPSTREAM_AUTHORITY".into());
    };
    let upstream: Authority = upstream.parse()?;
    let proxy = ServiceBuilder::new()
        .layer(HandleErrorLayer::new(async |error: BoxError| match error.is::<Elapsed>() {
            true => StatusCode::GATEWAY_TIMEOUT,
            false => StatusCode::BAD_GATEWAY,
        }))
        .timeout(Duration::from_secs(30))
        .map_response(without_hop_by_hop)
        .map_request(move |mut request: Request| {
            let mut uri = std::mem::take(request.uri_mut()).into_parts();
            (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(upstream.clone()));
            *request.uri_mut() = Uri::from_parts(uri).unwrap_or_default();
            prepare_for_upstream(&mut request);
            request
        })
        .service(client::Client::new(&config::Client::default())?);
    let listener = linger::Listener(tokio::net::TcpListener::bind(address).await?);
    let app = Router::new().route_service("/v1/{*rest}", proxy).layer(CatchPanicLayer::new());
    // The gateway can stop cleanly too, which costs a little on each connection.
    let stop = async { drop(tokio::signal::ctrl_c().await) };
    Ok(axum::serve(listener, app).with_graceful_shutdown(stop).await?)
}
