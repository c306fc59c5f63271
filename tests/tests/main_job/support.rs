//! Requests, assertions, and the places where a layer can go.

use axum::{Router, body::Body};
use http::{Method, Request};
use tokio::net::TcpListener;
use tower::{Layer, ServiceBuilder};
use tower_faultline::{Endpoints, FaultLayer, UpstreamLayer, UpstreamLayerBuilder};
use tower_faultline_tests::{Client, Reply, client, h2_client, send_with, serve, serve_service};

/// An HTTP/1.1 and an HTTP/2 client.
pub fn both_versions() -> [Client; 2] {
    [client(), h2_client()]
}

pub async fn ask(client: &Client, method: Method, url: String, headers: &[(&str, &str)]) -> Reply {
    let request = Request::builder().method(method).uri(url);
    let request = headers.iter().fold(request, |request, (n, v)| request.header(*n, *v));
    send_with(client, request.body(Body::empty()).unwrap()).await
}

pub async fn get_with(url: String, headers: &[(&str, &str)]) -> Reply {
    ask(&client(), Method::GET, url, headers).await
}

pub async fn post_json(url: String, body: impl Into<Body>) -> Reply {
    let request = Request::post(url).header("content-type", "application/json");
    send_with(&client(), request.body(body.into()).unwrap()).await
}

/// Checks all that every problem document at `standard` or above has.
#[track_caller]
pub fn assert_problem(reply: &Reply, status: u16, kind: &str, case: impl std::fmt::Debug) {
    let seen = format!("{case:?}: {} {:?} {}", reply.status, reply.headers, reply.text());
    assert_eq!(reply.header("content-type"), Some("application/problem+json"), "{seen}");
    let body = reply.json();
    assert_eq!((reply.status.as_u16(), body["kind"].as_str()), (status, Some(kind)), "{seen}");
    assert_eq!(body["status"], status, "{seen}");
    assert_eq!(reply.header("content-length"), Some(&*reply.body.len().to_string()), "{seen}");
    assert_eq!(reply.header("x-content-type-options"), Some("nosniff"), "{seen}");
    assert_eq!(body["trace"]["requestId"], reply.header("x-trace-id").unwrap(), "{seen}");
}

pub fn values<'a>(reply: &'a Reply, name: &str) -> Vec<&'a str> {
    reply.headers.get_all(name).iter().map(|value| value.to_str().unwrap()).collect()
}

/// The headers and the body.
pub fn wire(reply: &Reply) -> String {
    format!("{:?} {}", reply.headers, reply.text())
}

pub fn upstream_at(url: &str) -> UpstreamLayerBuilder {
    UpstreamLayer::builder("billing").endpoints(Endpoints::new([url]).unwrap())
}

/// A reverse proxy with both layers.
pub async fn gateway(upstream: UpstreamLayerBuilder, client: Client) -> String {
    let proxy = Router::new().fallback_service(upstream.build().layer(client));
    serve(proxy.layer(FaultLayer::new())).await
}

/// Serves `app` once for each way to put a layer on a whole router.
pub async fn positions(app: Router, layer: FaultLayer) -> [(&'static str, String); 4] {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let made = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, layer.layer(app.clone()).into_make_service()).into_future());
    let built = ServiceBuilder::new().layer(layer.clone());
    [
        ("Router::layer", serve(app.clone().layer(layer)).await),
        ("ServiceBuilder", serve(app.clone().layer(built.clone())).await),
        ("around a router", serve_service(built.service(app)).await),
        ("into_make_service", made),
    ]
}
