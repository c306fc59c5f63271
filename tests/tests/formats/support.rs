//! Gateways in one line. The `ecosystem` tests use them too.

use std::io::Write;

use axum::{Router, body::Body};
use http::Request;
use serde_json::Value;
use tower::Layer;
use tower_faultline::{
    Endpoints, Fault, FaultLayer, FaultLayerBuilder, Format, UpstreamLayer, UpstreamLayerBuilder,
};
use tower_faultline_tests::{Reply, client, scripted, send, serve};

pub const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

/// Each JSON format, and the pointer to its message.
pub const JSON_FORMATS: [(Format, &str); 6] = [
    (Format::Problem, "/detail"),
    (Format::Flat, "/message"),
    (Format::OpenAi, "/error/message"),
    (Format::Envelope, "/error/message"),
    (Format::Anthropic, "/error/message"),
    (Format::JsonRpc, "/error/message"),
];

pub fn errors() -> FaultLayerBuilder {
    FaultLayer::builder()
}

pub fn api(url: &str) -> UpstreamLayerBuilder {
    UpstreamLayer::builder("api").endpoints(Endpoints::new([url]).unwrap())
}

/// An upstream that answers every request with this reply.
pub async fn answering(
    status: u16,
    headers: &[(&str, &str)],
    body: impl AsRef<[u8]>,
) -> UpstreamLayerBuilder {
    let body = body.as_ref();
    let headers: String =
        headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let head = format!(
        "HTTP/1.1 {status} X\r\n{headers}connection: close\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    api(&scripted([head.as_bytes(), body].concat()).await)
}

pub fn proxy(upstream: UpstreamLayerBuilder) -> Router {
    Router::new().fallback_service(upstream.build().layer(client()))
}

pub fn raising(fault: Fault) -> Router {
    Router::new().fallback(move || std::future::ready(fault.clone()))
}

pub async fn listener(errors: FaultLayerBuilder, app: Router) -> String {
    serve(errors.build().layer(app).into_router()).await
}

pub async fn ask_with(url: &str, headers: &[(&str, &str)]) -> Reply {
    let request = Request::get(url).header("x-trace-id", TRACE);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    send(request.body(Body::empty()).unwrap()).await
}

/// What a client gets for `GET /v1/widgets?page=2`.
pub async fn ask(errors: FaultLayerBuilder, app: Router) -> Reply {
    ask_with(&format!("{}/v1/widgets?page=2", listener(errors, app).await), &[]).await
}

pub async fn post_json(url: &str, body: impl Into<Body>) -> Reply {
    let request =
        Request::post(url).header("x-trace-id", TRACE).header("content-type", "application/json");
    send(request.body(body.into()).unwrap()).await
}

/// The body, with each digit of a timestamp as `0`.
#[track_caller]
pub fn timeless(reply: &Reply) -> Value {
    fn blank(value: &mut Value) {
        for (name, member) in value.as_object_mut().into_iter().flatten() {
            match member {
                Value::String(time) if name == "timestamp" => {
                    *time = time.replace(|c: char| c.is_ascii_digit(), "0");
                }
                other => blank(other),
            }
        }
    }
    let mut body = reply.json();
    blank(&mut body);
    body
}

pub const MILLIS: &str = "0000-00-00T00:00:00.000Z";

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
