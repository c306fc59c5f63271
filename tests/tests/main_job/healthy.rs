//! Healthy traffic is the same with the layers as without them.

use std::{convert::Infallible, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{Request, WebSocketUpgrade, ws::WebSocket},
    response::{IntoResponse, Redirect, Response},
    routing::{any, get as on_get},
};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, stream};
use http::{HeaderMap, Method, StatusCode};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, StreamBody, channel::Channel};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, protocol::Role},
};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline::{Breaker, FaultLayer, UpstreamLayer, UpstreamLayerBuilder};
use tower_faultline_tests::{Log, Reply, client, serve};

use crate::support::{ask, both_versions, gateway, positions, upstream_at};

fn guarded(upstream: UpstreamLayerBuilder) -> UpstreamLayerBuilder {
    upstream.timeout(Duration::from_secs(60)).breaker(Breaker::new())
}

fn origin() -> Router {
    let trailers = async || {
        let sum = HeaderMap::from_iter([("x-sum".parse().unwrap(), 7.into())]);
        let frames = [Frame::data(Bytes::from("data")), Frame::trailers(sum)];
        (
            [("trailer", "x-sum")],
            Body::new(StreamBody::new(stream::iter(frames).map(Ok::<_, Infallible>))),
        )
    };
    let large = async || {
        let chunk = |n: u8| Ok::<_, Infallible>(vec![n; 32 * 1024]);
        Body::from_stream(stream::iter(0..128).map(chunk))
    };
    let echo = async |upgrade: WebSocketUpgrade| {
        upgrade.on_upgrade(async |mut socket: WebSocket| {
            while let Some(Ok(message)) = socket.recv().await {
                let _ = socket.send(message).await;
            }
        })
    };
    let partial = (StatusCode::PARTIAL_CONTENT, [("content-range", "bytes 0-3/9")], "part");
    Router::new()
        .route("/plain", on_get(([("set-cookie", "a=1"), ("server", "origin")], "fine")))
        .route("/trailers", on_get(trailers))
        .route("/partial", on_get(partial))
        .route("/cached", on_get((StatusCode::NOT_MODIFIED, [("etag", "\"7\"")], ())))
        .route("/nothing", on_get(StatusCode::NO_CONTENT))
        .route("/moved", on_get(async || Redirect::permanent("/plain")))
        .route("/large", on_get(large))
        .route("/echo", any(echo))
}

/// The origin with both layers in each position.
async fn layered() -> Vec<(&'static str, String)> {
    let upstream = guarded(UpstreamLayer::builder("origin")).build();
    positions(origin().layer(upstream), FaultLayer::new()).await.to_vec()
}

#[tokio::test]
async fn healthy_responses_are_the_same_as_without_the_layers() {
    let (log, bare) = (Log::capture(), serve(origin()).await);
    let mut urls = layered().await;
    for (name, client) in ["HTTP/1 proxy", "HTTP/2 proxy"].into_iter().zip(both_versions()) {
        urls.push((name, gateway(guarded(upstream_at(&bare)), client).await));
    }
    for client in both_versions() {
        for path in ["plain", "trailers", "partial", "cached", "nothing", "moved", "large"] {
            for method in [Method::GET, Method::HEAD] {
                let fetch = async |url: &str| {
                    let url = format!("{url}/{path}");
                    let mut reply = ask(&client, method.clone(), url, &[("te", "trailers")]).await;
                    reply.headers.remove("date");
                    if method == Method::HEAD {
                        // hyper's HTTP/1 server sends it only with a chunked body.
                        reply.headers.remove("trailer");
                    }
                    reply
                };
                let expected = fetch(&bare).await;
                assert_eq!(
                    expected.trailers.is_some(),
                    path == "trailers" && method == Method::GET
                );
                for (position, url) in &urls {
                    let (mut reply, case) = (fetch(url).await, (position, &method, path));
                    let mut headers = expected.headers.clone();
                    // A router in front of another service gives any empty body a length.
                    if expected.body.is_empty()
                        && reply.header("content-length").is_none_or(|n| n == "0")
                    {
                        reply.headers.remove("content-length");
                        headers
                            .remove("content-length")
                            .inspect(|n| assert_eq!(n, "0", "{case:?}"));
                    }
                    assert_eq!(
                        (reply.status, reply.headers),
                        (expected.status, headers),
                        "{case:?}"
                    );
                    assert!(reply.body == expected.body && !reply.aborted, "{case:?}");
                    assert_eq!(reply.trailers, expected.trailers, "{case:?}");
                }
            }
        }
    }
    assert_eq!(log.text(), "");
}

#[tokio::test]
async fn the_size_hint_and_extensions_pass_and_each_frame_arrives_as_it_is_sent() {
    let through = async |body: Body| {
        let body = std::sync::Arc::new(std::sync::Mutex::new(Some(body)));
        let inner = service_fn(move |_: Request| {
            let reply = (axum::Extension(7_u8), body.lock().unwrap().take().unwrap());
            async { Ok::<_, Infallible>(reply.into_response()) }
        });
        let layers = (FaultLayer::new(), guarded(UpstreamLayer::builder("origin")).build());
        layers.layer(inner).oneshot(Request::default()).await.unwrap()
    };
    let response = through("four".into()).await;
    assert_eq!((response.size_hint().exact(), response.extensions().get()), (Some(4), Some(&7_u8)));
    assert!(through(Body::empty()).await.is_end_stream());

    let (mut sender, body) = Channel::<Bytes>::new(1);
    let mut body = Box::pin(through(Body::new(body)).await.into_body());
    for text in ["one", "two"] {
        sender.send_data(text.into()).await.unwrap();
        assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), text);
    }
}

async fn assert_echoes(response: http::Response<hyper::body::Incoming>) {
    let io = TokioIo::new(hyper::upgrade::on(response).await.unwrap());
    let mut socket = WebSocketStream::from_raw_socket(io, Role::Client, None).await;
    socket.send(Message::text("hello")).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("hello"));
}

#[tokio::test]
async fn a_websocket_passes_over_http1() {
    let upstream = guarded(upstream_at(&serve(origin()).await)).build().layer(client());
    let tunnel = Router::new().fallback(async move |mut request: Request| -> Response {
        let near = hyper::upgrade::on(&mut request);
        let Ok(mut response) = upstream.oneshot(request).await;
        let far = hyper::upgrade::on(&mut response);
        tokio::spawn(async {
            let (near, far) = tokio::try_join!(near, far).unwrap();
            tokio::io::copy_bidirectional(&mut TokioIo::new(near), &mut TokioIo::new(far)).await
        });
        response.map(Body::new)
    });
    let mut urls = layered().await;
    urls.push(("proxy", serve(tunnel.layer(FaultLayer::new())).await));
    for (position, url) in urls {
        let request = Request::get(format!("{url}/echo"))
            .header("connection", "Upgrade")
            .header("upgrade", "websocket")
            .header("sec-websocket-version", "13")
            .header("sec-websocket-key", "dGhlIHNhbXBsZSBub25jZQ==");
        let response = client().request(request.body(Body::empty()).unwrap()).await.unwrap();
        assert_eq!(response.status(), 101, "{position}");
        assert_eq!(response.headers()["upgrade"], "websocket");
        assert_eq!(response.headers()["connection"], "upgrade");
        assert_echoes(response).await;
    }
}

#[tokio::test]
async fn a_websocket_passes_over_http2() {
    // The shared plain hyper server does not offer extended CONNECT.
    for (position, url) in layered().await.into_iter().filter(|(at, _)| *at != "around a router") {
        let socket = TcpStream::connect(url.strip_prefix("http://").unwrap()).await.unwrap();
        let handshake =
            hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(socket));
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        // One exchange first, so that the server's settings have arrived.
        let first = Request::get(format!("{url}/plain")).body(Body::empty()).unwrap();
        Reply::read(sender.send_request(first).await.unwrap()).await;
        let request = Request::connect(format!("{url}/echo"))
            .extension(hyper::ext::Protocol::from_static("websocket"))
            .header("sec-websocket-version", "13");
        let response = sender.send_request(request.body(Body::empty()).unwrap()).await.unwrap();
        assert_eq!(response.status(), 200, "{position}");
        assert_echoes(response).await;
    }
}
