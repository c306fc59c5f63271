//! Servers on loopback. Each returns its URL, and lives as long as the test's runtime.

use axum::{Router, body::Body, serve::ListenerExt};
use bytes::Bytes;
use http::{Request, Response};
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    server::conn::auto,
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
};
use tower::{Service, ServiceExt};
use tower_faultline::BoxError;

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

/// Serves a router with `axum::serve`, over HTTP/1.1 and cleartext HTTP/2.
pub async fn serve(app: Router) -> String {
    let (listener, url) = listen().await;
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

/// Serves any service with plain hyper, over HTTP/1.1 and cleartext HTTP/2.
pub async fn serve_service<S, R>(service: S) -> String
where
    S: Service<Request<Body>, Response = Response<R>> + Clone + Send + Sync + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    R: http_body::Body<Data = Bytes> + Send + 'static,
    R::Error: Into<BoxError>,
{
    raw_upstream(move |socket| {
        let service = service.clone().map_request(|request: Request<_>| request.map(Body::new));
        async move {
            let builder = auto::Builder::new(TokioExecutor::new());
            let service = TowerToHyperService::new(service);
            let _ = builder.serve_connection_with_upgrades(TokioIo::new(socket), service).await;
        }
    })
    .await
}

/// Hands each connection to `handle`.
pub async fn raw_upstream<F>(handle: impl Fn(TcpStream) -> F + Send + 'static) -> String
where
    F: Future<Output = ()> + Send + 'static,
{
    let (listener, url) = listen().await;
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let _ = socket.set_nodelay(true);
            tokio::spawn(handle(socket));
        }
    });
    url
}

/// Answers each request's head with exactly `reply`, and closes.
pub async fn scripted(reply: impl Into<Bytes>) -> String {
    let reply: Bytes = reply.into();
    raw_upstream(move |mut socket| {
        let reply = reply.clone();
        async move {
            read_head(&mut socket).await;
            let _ = socket.write_all(&reply).await;
            let _ = socket.shutdown().await;
            // Closing with an upload unread would send a reset.
            let _ = tokio::io::copy(&mut socket, &mut tokio::io::sink()).await;
        }
    })
    .await
}

/// Reads up to the blank line that ends an HTTP/1 head.
pub async fn read_head(socket: &mut (impl AsyncRead + Unpin)) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        let Ok(byte) = socket.read_u8().await else { break };
        head.push(byte);
    }
    String::from_utf8_lossy(&head).into_owned()
}

/// Closes with a TCP reset.
pub fn reset(socket: TcpStream) {
    #[allow(deprecated, reason = "tokio 1.45 has no `set_zero_linger`")]
    let _ = socket.set_linger(Some(std::time::Duration::ZERO));
}

/// A URL that refuses connections. Its port stays bound, so that no other test is given it.
pub fn dead_port() -> String {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    std::mem::forget(socket);
    url
}
