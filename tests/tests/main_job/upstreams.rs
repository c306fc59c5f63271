//! Upstreams that misbehave over HTTP/1 or HTTP/2, with or without TLS.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use bytes::Bytes;
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::{CryptoProvider, ring},
    pki_types::PrivateKeyDer,
    server::WebPkiClientVerifier,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_rustls::TlsAcceptor;
use tower_faultline_tests::{dead_port, raw_upstream, read_head};

use crate::outbound::Outbound;

pub const HOST: &str = "vault.internal.test";

type Identity = rcgen::CertifiedKey<rcgen::KeyPair>;

static TRUSTED: LazyLock<Identity> = LazyLock::new(identity);

fn identity() -> Identity {
    rcgen::generate_simple_self_signed([HOST.to_owned()]).unwrap()
}

#[allow(deprecated, reason = "loopback tests need no post-quantum key exchange")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn roots() -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add(TRUSTED.cert.der().clone()).unwrap();
    Arc::new(roots)
}

pub fn client_tls() -> ClientConfig {
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    builder.with_root_certificates(roots()).with_no_client_auth()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    Refuse,
    UnknownName,
    Reset,
    Close,
    HalfHead,
    NotHttp,
    /// Reads all that it is sent, and never answers.
    Silence,
    CutBody,
    StallBody,
    ResetStream,
    GoAway,
    Untrusted,
    WrongName,
    Plaintext,
    CloseInHandshake,
    WantClientCertificate,
}

fn acceptor(failure: Failure) -> TlsAcceptor {
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = match failure {
        Failure::WantClientCertificate => builder.with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots(), provider()).build().unwrap(),
        ),
        _ => builder.with_no_client_auth(),
    };
    let stranger = (failure == Failure::Untrusted).then(identity);
    let own = stranger.as_ref().unwrap_or(&TRUSTED);
    let key = PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    let mut config = builder.with_single_cert(vec![own.cert.der().clone()], key).unwrap();
    config.alpn_protocols = vec!["h2".into(), "http/1.1".into()];
    Arc::new(config).into()
}

/// The URL of an upstream that fails in this way.
pub async fn failing(failure: Failure, outbound: Outbound) -> String {
    let host = match failure {
        Failure::Refuse => return outbound.url(HOST, &dead_port()),
        Failure::UnknownName => return outbound.url("unknown.internal.test", &dead_port()),
        Failure::WrongName => "other.internal.test",
        _ => HOST,
    };
    let url = raw_upstream(move |mut socket| async move {
        if failure == Failure::Reset {
            #[allow(deprecated, reason = "tokio 1.45 has no `set_zero_linger`")]
            socket.set_linger(Some(std::time::Duration::ZERO)).unwrap();
        }
        if matches!(failure, Failure::Plaintext | Failure::CloseInHandshake) {
            let _ = socket.read_u8().await;
            if failure == Failure::Plaintext {
                let _ = socket.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n").await;
            }
            let _ = socket.shutdown().await;
            return drain(socket).await;
        }
        let io: Box<dyn Io> = match outbound.tls {
            true => match acceptor(failure).accept(socket).into_fallible().await {
                Ok(stream) => Box::new(stream),
                // Closing with bytes unread would send a reset ahead of the alert.
                Err((_, socket)) => return drain(socket).await,
            },
            false => Box::new(socket),
        };
        match outbound.http2 && failure != Failure::NotHttp {
            true => over_http2(failure, io).await,
            false => over_http1(failure, io).await,
        }
    });
    outbound.url(host, &url.await)
}

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

async fn drain(mut io: impl Io) {
    let _ = tokio::io::copy(&mut io, &mut tokio::io::sink()).await;
}

async fn over_http1(failure: Failure, mut io: Box<dyn Io>) {
    read_head(&mut io).await;
    let reply = match failure {
        Failure::Reset => return,
        Failure::HalfHead => "HTTP/1.1 200 OK\r\ncontent-le",
        Failure::NotHttp => "220 mail.internal.test ESMTP ready\r\n",
        Failure::CutBody | Failure::StallBody => {
            "HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nhalf"
        }
        _ => "",
    };
    let _ = io.write_all(reply.as_bytes()).await;
    let _ = io.flush().await;
    if !matches!(failure, Failure::Silence | Failure::StallBody) {
        let _ = io.shutdown().await;
    }
    drain(io).await;
}

async fn over_http2(failure: Failure, io: Box<dyn Io>) {
    let Ok(mut connection) = h2::server::handshake(io).await else { return };
    let Some(Ok((_request, mut respond))) = connection.accept().await else { return };
    let mut body = None;
    match failure {
        Failure::Reset | Failure::Close => return,
        Failure::ResetStream => respond.send_reset(h2::Reason::INTERNAL_ERROR),
        Failure::GoAway => connection.abrupt_shutdown(h2::Reason::ENHANCE_YOUR_CALM),
        Failure::CutBody | Failure::StallBody => {
            let body = body.insert(respond.send_response(http::Response::new(()), false).unwrap());
            body.send_data(Bytes::from("half"), false).unwrap();
        }
        _ => {}
    }
    if let Some(body) = body.as_mut().filter(|_| failure == Failure::CutBody) {
        // The head has to be on its way before the reset, which would discard it.
        let _ = tokio::time::timeout(Duration::from_millis(20), connection.accept()).await;
        body.send_reset(h2::Reason::INTERNAL_ERROR);
    }
    // Dropping a later request would reset its stream.
    let mut held = Vec::new();
    while let Some(Ok(request)) = connection.accept().await {
        held.push(request);
    }
}
