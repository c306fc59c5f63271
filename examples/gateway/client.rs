//! The HTTP client that all upstreams share. It also joins the two sides of an upgrade.

use std::{
    io,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use axum::{
    body::Body,
    extract::Request,
    http::{Response, StatusCode, Uri, header},
};
use futures_util::{
    FutureExt,
    future::{BoxFuture, Either},
};
use hyper::{body::Incoming, upgrade::OnUpgrade};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{self, ResponseFuture, connect::HttpConnector},
    rt::{TokioExecutor, TokioIo, TokioTimer},
};
use tower::Service;
use tower_faultline::{BoxError, EarlyReplyConnector};

use crate::config;

type Https = HttpsConnector<EarlyReplyConnector<HttpConnector>>;
type Pool = legacy::Client<Connector, Body>;
type Reply = Result<Response<Incoming>, legacy::Error>;

#[derive(Clone)]
pub(crate) struct Client(Arc<Pools>);

struct Pools {
    /// HTTP/1.1, or HTTP/2 where TLS negotiates it.
    usual: Pool,
    /// Only HTTP/1.1 has upgrades.
    upgrades: Pool,
    /// gRPC needs HTTP/2, with or without TLS.
    grpc: Pool,
}

impl Client {
    pub(crate) fn new(config: &config::Client) -> Result<Self, BoxError> {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        #[allow(deprecated, reason = "it has no post-quantum key exchange, but builds anywhere")]
        let ring = rustls::crypto::ring::default_provider();
        let tls = rustls::ClientConfig::builder_with_provider(ring.into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let https = || HttpsConnectorBuilder::new().with_tls_config(tls.clone()).https_or_http();

        let mut tcp = HttpConnector::new();
        tcp.set_nodelay(true);
        tcp.enforce_http(false);
        // This is divided among a name's addresses, so that a dead one leaves time for the next.
        tcp.set_connect_timeout(config.connect_timeout);
        let tcp = EarlyReplyConnector::new(tcp);
        let mut pool = legacy::Client::builder(TokioExecutor::new());
        pool.pool_timer(TokioTimer::new());
        if let Some(limit) = config.pool_idle_timeout {
            pool.pool_idle_timeout(limit);
        }
        let timed = |https| Connector { https, timeout: config.connect_timeout };
        Ok(Self(Arc::new(Pools {
            usual: pool.build(timed(https().enable_all_versions().wrap_connector(tcp.clone()))),
            upgrades: pool.build(timed(https().enable_http1().wrap_connector(tcp.clone()))),
            grpc: pool.http2_only(true).build(timed(https().enable_http2().wrap_connector(tcp))),
        })))
    }
}

impl Service<Request> for Client {
    type Response = Response<Incoming>;
    type Error = legacy::Error;
    type Future = Either<ResponseFuture, BoxFuture<'static, Reply>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        if request.headers().contains_key(header::UPGRADE) {
            let client_side = hyper::upgrade::on(&mut request);
            return Either::Right(upgrade(client_side, self.0.upgrades.request(request)).boxed());
        }
        let content_type = request.headers().get(header::CONTENT_TYPE);
        let grpc =
            content_type.and_then(|value| value.as_bytes().strip_prefix(b"application/grpc"));
        let pool = if grpc.is_some_and(|rest| !rest.starts_with(b"-web")) {
            &self.0.grpc
        } else {
            &self.0.usual
        };
        Either::Left(pool.request(request))
    }
}

/// Limits the whole of connecting. `HttpConnector`'s own limit leaves out the look-up and TLS.
#[derive(Clone)]
struct Connector {
    https: Https,
    timeout: Option<Duration>,
}

impl Service<Uri> for Connector {
    type Response = <Https as Service<Uri>>::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, BoxError>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.https.poll_ready(cx)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connecting = self.https.call(uri);
        let Some(limit) = self.timeout else { return connecting };
        let timed_out = |_| io::Error::new(io::ErrorKind::TimedOut, "connect timed out");
        async move { tokio::time::timeout(limit, connecting).await.map_err(timed_out)? }.boxed()
    }
}

async fn upgrade(client_side: OnUpgrade, reply: ResponseFuture) -> Reply {
    let mut response = reply.await?;
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let upstream_side = hyper::upgrade::on(&mut response);
        tokio::spawn(async move {
            if let Ok((client, upstream)) = tokio::try_join!(client_side, upstream_side) {
                let (mut client, mut upstream) = (TokioIo::new(client), TokioIo::new(upstream));
                // Either side may hang up at any time.
                let _ = tokio::io::copy_bidirectional(&mut client, &mut upstream).await;
            }
        });
    }
    Ok(response)
}
