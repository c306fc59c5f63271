//! Streaming, upgrades, HTTP/2 and TLS.

use std::sync::Arc;

use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{HeaderMap, StatusCode, Version},
};
use hyper::body::Frame;
use hyper_util::rt::TokioIo;
use rustls::{ServerConfig, pki_types::PrivateKeyDer};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    process::{Gateway, LISTENER, TempFile, all_to, example},
    wire::{Duplex, dead, echo, get, open, serve, soon},
};

#[tokio::test]
async fn bodies_stream_both_ways_at_once_over_http1_and_h2c() {
    let upstream = serve(echo()).await;
    for keys in ["", "retry = {}\nbreaker = {}\n"] {
        let gateway =
            Gateway::with(&all_to(&upstream).replace("[[route]]", &format!("{keys}[[route]]")));
        for (http2, version) in [(false, Version::HTTP_11), (true, Version::HTTP_2)] {
            let mut call = Duplex::open(gateway.at("/"), "application/octet-stream", http2).await;
            assert_eq!(call.response.version(), version);
            assert_eq!(call.response.headers()["x-version"], "HTTP/1.1");
            call.round_trip(b"one").await;
            call.round_trip(b"two").await;
            assert_eq!(call.finish().await, None);
        }
    }
}

#[tokio::test]
async fn grpc_goes_over_h2c_with_its_trailers() {
    let gateway = Gateway::with(&all_to(&serve(echo()).await));
    let mut call = Duplex::open(gateway.at("/pkg.Echo/Chat"), "application/grpc+proto", true).await;
    assert_eq!(call.response.headers()["x-version"], "HTTP/2.0");
    assert_eq!(call.response.headers()["x-te"], "trailers");
    call.round_trip(b"\0\0\0\0\x02hi").await;
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", 5.into());
    call.upload.send(Frame::trailers(trailers.clone())).unwrap();
    assert_eq!(call.finish().await, Some(trailers));
}

#[tokio::test]
async fn grpc_to_a_dead_upstream_is_unavailable() {
    let gateway = Gateway::with(&all_to(&dead()));
    let request =
        Request::post(gateway.at("/pkg.Echo/Say")).header("content-type", "application/grpc");
    let response = open(request.body(Body::empty()).unwrap(), true).await;
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["grpc-status"], "14");
}

fn upgrading() -> Router {
    Router::new().fallback(|request: Request| async {
        assert_eq!(request.headers()["connection"].to_str().unwrap().to_lowercase(), "upgrade");
        let accept = request.headers()["sec-websocket-key"].clone();
        tokio::spawn(async {
            let socket = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
            let (mut from, mut to) = tokio::io::split(socket);
            tokio::io::copy(&mut from, &mut to).await.unwrap();
            to.shutdown().await.unwrap();
        });
        let upgrade = [("connection", "upgrade"), ("upgrade", "websocket")];
        (StatusCode::SWITCHING_PROTOCOLS, upgrade, [("sec-websocket-accept", accept)])
    })
}

async fn assert_upgrades(url: String) {
    let request = Request::get(url)
        .header("connection", "keep-alive, Upgrade")
        .header("upgrade", "websocket")
        .header("sec-websocket-key", "a2V5");
    let response = open(request.body(Body::empty()).unwrap(), false).await;
    assert_eq!(response.status(), 101);
    assert_eq!(response.headers()["upgrade"], "websocket");
    assert_eq!(response.headers()["sec-websocket-accept"], "a2V5");
    let mut socket = TokioIo::new(hyper::upgrade::on(response).await.unwrap());
    for byte in [0x81, 0xFF] {
        socket.write_u8(byte).await.unwrap();
        assert_eq!(soon(socket.read_u8()).await.unwrap(), byte);
    }
    socket.shutdown().await.unwrap();
    assert_eq!(soon(socket.read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn an_upgrade_joins_the_two_sides_even_after_a_retry_or_a_failover() {
    let (up, down) = (serve(upgrading()).await, dead());
    let gateway = Gateway::with(&format!(
        "[upstream]
         up = {{ endpoints = ['{up}'] }}
         down = {{ endpoints = ['{down}'] }}
         both = {{ endpoints = ['{down}', '{up}'], retry = {{}}, breaker = {{}} }}
         [[route]]\nprefix = '/plain'\nupstream = 'up'
         [[route]]\nprefix = '/retry'\nupstream = 'both'
         [[route]]\nprefix = '/failover'\nfailover = ['down', 'up']"
    ));
    for path in ["/plain", "/retry", "/retry", "/failover"] {
        assert_upgrades(gateway.at(path)).await;
    }
}

fn certificate() -> rcgen::CertifiedKey<rcgen::KeyPair> {
    rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap()
}

/// Serves `app` over TLS, and gives its URL and its certificate.
async fn serve_tls(app: Router, protocols: &[&str]) -> (String, TempFile) {
    let plain = serve(app).await.replace("http://", "");
    let rcgen::CertifiedKey { cert, signing_key } = certificate();
    let key = PrivateKeyDer::Pkcs8(signing_key.serialize_der().into());
    #[allow(deprecated, reason = "loopback tests need no post-quantum key exchange")]
    let mut tls =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![cert.der().clone()], key)
            .unwrap();
    tls.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
    let acceptor = TlsAcceptor::from(Arc::new(tls));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (handshake, plain) = (acceptor.accept(socket), plain.clone());
            tokio::spawn(async move {
                let (mut outer, mut inner) = (handshake.await?, TcpStream::connect(plain).await?);
                tokio::io::copy_bidirectional(&mut outer, &mut inner).await
            });
        }
    });
    (url, TempFile::new(cert.pem()))
}

fn trusting(roots: &TempFile, endpoint: &str) -> Gateway {
    let mut command = example("gateway");
    command.env("SSL_CERT_FILE", &roots.0).env_remove("SSL_CERT_DIR");
    Gateway::start_from(command, format!("{LISTENER}{}", all_to(endpoint)))
}

#[tokio::test]
async fn an_https_endpoint_is_called_in_the_version_that_it_offers() {
    for (protocol, version) in [("http/1.1", "HTTP/1.1"), ("h2", "HTTP/2.0")] {
        let (endpoint, roots) = serve_tls(echo(), &[protocol]).await;
        let gateway = trusting(&roots, &endpoint);
        for http2 in [false, true] {
            let mut call = Duplex::open(gateway.at("/"), "text/plain", http2).await;
            assert_eq!(call.response.headers()["x-version"], version);
            call.round_trip(b"hello").await;
        }
    }
}

#[tokio::test]
async fn an_upgrade_reaches_an_https_endpoint_that_prefers_http2() {
    let (endpoint, roots) = serve_tls(upgrading(), &["h2", "http/1.1"]).await;
    let gateway = trusting(&roots, &endpoint);
    assert_upgrades(gateway.at("/")).await;
}

#[tokio::test]
async fn an_untrusted_certificate_is_a_tls_handshake_failure() {
    let (endpoint, _) = serve_tls(echo(), &[]).await;
    let gateway = trusting(&TempFile::new(certificate().cert.pem()), &endpoint);
    let reply = get(gateway.at("/")).await;
    assert_eq!((reply.status, &reply.json()["kind"]), (502, &"tls_handshake_failure".into()));
}
