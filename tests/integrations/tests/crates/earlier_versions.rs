//! reqwest 0.12 and metrics 0.24.

use std::{io, sync::Arc, time::Duration};

use axum::{Router, http::StatusCode, routing::get};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};
use reqwest::dns::{Name, Resolve, Resolving};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket},
};
use tower::Layer;
use tower_faultline::{
    Breaker, Endpoints, Fault, FaultLayer, HandlerError, Kind, Reqwest012Service, UpstreamLayer,
};

use crate::support::{client, serve};

/// A URL that refuses connections, for as long as its socket stays bound.
fn dead_port() -> (String, TcpSocket) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    (format!("http://{}", socket.local_addr().unwrap()), socket)
}

/// Answers each request with exactly `reply`.
async fn scripted(reply: &'static str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            assert!(socket.read(&mut [0; 4096]).await.unwrap() > 0);
            socket.write_all(reply.as_bytes()).await.unwrap();
        }
    });
    url
}

struct NoRecords;

impl Resolve for NoRecords {
    fn resolve(&self, _: Name) -> Resolving {
        Box::pin(async { Err(io::Error::other("no record").into()) })
    }
}

#[tokio::test]
async fn the_errors_of_reqwest_012_get_their_kinds_through_any_wrapper() {
    let app = Router::new()
        .route("/slow", get(std::future::pending::<()>))
        .route("/401", get(StatusCode::UNAUTHORIZED))
        .route("/text", get("no JSON"));
    let (url, (dead, _socket)) = (serve(app).await.0, dead_port());
    let cut = scripted("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n[1,").await;
    let client =
        reqwest::Client::builder().no_proxy().dns_resolver(Arc::new(NoRecords)).build().unwrap();
    for (url, status, kind) in [
        (dead, 502, Kind::ConnectionRefused),
        ("http://unknown.invalid".into(), 502, Kind::DnsFailure),
        (format!("{url}/slow"), 504, Kind::Timeout),
        (format!("{url}/401"), 502, Kind::UpstreamError),
        (format!("{url}/404"), 404, Kind::UpstreamError),
        (format!("{url}/text"), 502, Kind::UpstreamProtocolError),
        (scripted("").await, 502, Kind::ConnectionReset),
        (cut, 502, Kind::UpstreamResponseBodyReadError),
        ("no URL".into(), 500, Kind::InternalError),
    ] {
        let wait = Duration::from_millis(if kind == Kind::Timeout { 20 } else { 60_000 });
        let call = async || {
            let reply = client.get(&url).timeout(wait).send().await?;
            reply.error_for_status()?.json::<Vec<u8>>().await
        };
        let error = async || call().await.unwrap_err();
        for fault in [
            Fault::from(error().await),
            Fault::from(anyhow::Error::from(error().await)),
            HandlerError::from(anyhow::Error::from(error().await).context("calling")).into(),
        ] {
            assert_eq!((fault.status().as_u16(), fault.kind()), (status, kind), "{fault:?}");
        }
    }
}

#[tokio::test]
async fn a_proxy_on_reqwest_012_records_its_metrics_through_metrics_024() {
    let recorder = DebuggingRecorder::new();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let echo = serve(Router::new().fallback(async |body: String| body)).await;
    let (dead, _socket) = dead_port();
    let upstream = |name, url: &str| {
        let layer = UpstreamLayer::builder(name).endpoints(Endpoints::new([url]).unwrap());
        layer.breaker(Breaker::new()).build().layer(Reqwest012Service::new(client()))
    };
    let app = Router::new()
        .route_service("/echo", upstream("echo", &echo.0))
        .route_service("/dead", upstream("dead", &dead));
    let proxy = serve(app.layer(FaultLayer::new())).await;
    assert_eq!(proxy.ask("POST /echo", "[1]").await.text, "[1]");
    assert_eq!(proxy.ask("GET /dead", "").await.json()["kind"], "connection_refused");

    let recorded = recorder.snapshotter().snapshot().into_vec();
    let value = |name: &str, label: &str| {
        let (.., value) = recorded.iter().find(|(key, ..)| {
            let has = |value: &str| key.key().labels().any(|label| label.value() == value);
            key.key().name() == name && has(label) && has("dead")
        })?;
        Some(value)
    };
    assert_eq!(
        value("faultline_faults_total", "connection_refused"),
        Some(&DebugValue::Counter(1))
    );
    assert_eq!(value("faultline_breakers", "closed"), Some(&DebugValue::Gauge(1.0.into())));
}
