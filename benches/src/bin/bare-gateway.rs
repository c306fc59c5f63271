//! The gateway example's proxy without our layers: `bare-gateway ADDRESS UPSTREAM_AUTHORITY`

#[path = "../../../examples/gateway/client.rs"]
mod client;

use axum::{Router, error_handling::HandleError, extract::Request, serve::ListenerExt};
use http::{
    StatusCode, Uri, header,
    uri::{Authority, Scheme},
};
use tower::ServiceExt;
use tower_faultline::{BoxError, prepare_for_upstream};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [address, upstream] = &std::env::args().skip(1).collect::<Vec<String>>()[..] else {
        return Err("usage: bare-gateway ADDRESS UPSTREAM_AUTHORITY".into());
    };
    let upstream: Authority = upstream.parse()?;
    let proxy = client::Client::new()?
        .map_request(move |mut request: Request| {
            let mut uri = std::mem::take(request.uri_mut()).into_parts();
            (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(upstream.clone()));
            *request.uri_mut() = Uri::from_parts(uri).unwrap_or_default();
            prepare_for_upstream(&mut request);
            request
        })
        .map_response(|mut response: http::Response<_>| {
            response.headers_mut().remove(header::CONNECTION);
            response
        });
    let proxy = HandleError::new(proxy, async |_| StatusCode::BAD_GATEWAY);
    let listener = tokio::net::TcpListener::bind(address)
        .await?
        .tap_io(|socket| drop(socket.set_nodelay(true)));
    let app = Router::new().route_service("/v1/{*rest}", proxy);
    // The gateway can stop cleanly too, which costs a little on each connection.
    let stop = async { drop(tokio::signal::ctrl_c().await) };
    Ok(axum::serve(listener, app).with_graceful_shutdown(stop).await?)
}
