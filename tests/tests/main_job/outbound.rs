//! A gateway for each client library, HTTP version and way to meet the client's error.

use std::{
    future::{Ready, ready},
    io,
    net::SocketAddr,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use axum::{Router, extract::Request};
use http_body_util::BodyExt;
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use tower::{Layer, Service};
use tower_faultline::{BoxBody, Fault, ReqwestService, prepare_for_upstream};

use crate::{support::upstream_at, upstreams};

#[derive(Clone, Copy, Debug)]
pub struct Outbound {
    pub reqwest: bool,
    pub http2: bool,
    pub tls: bool,
    /// Through `UpstreamLayer`, or else through `?` in a handler.
    pub layered: bool,
}

impl Outbound {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..16).map(|bits| Self {
            reqwest: bits & 1 != 0,
            http2: bits & 2 != 0,
            tls: bits & 4 != 0,
            layered: bits & 8 != 0,
        })
    }

    /// The URL of the loopback server at `url`, under the name `host`.
    pub fn url(self, host: &str, url: &str) -> String {
        let scheme = if self.tls { "https" } else { "http" };
        format!("{scheme}://{host}:{}", url.rsplit(':').next().unwrap())
    }

    /// A router that sends every request to `url`.
    pub fn proxy(self, url: String, timeout: Duration) -> Router {
        let layer = upstream_at(&url).timeout(timeout).build();
        let redirect = move |mut request: Request| {
            *request.uri_mut() =
                format!("{url}{}", request.uri().path_and_query().unwrap()).parse().unwrap();
            prepare_for_upstream(&mut request);
            request
        };
        let mut tls = upstreams::client_tls();
        if self.reqwest {
            tls.alpn_protocols = vec![if self.http2 { "h2" } else { "http/1.1" }.into()];
            let builder = reqwest::Client::builder().no_proxy().dns_resolver(Arc::new(Stub));
            let builder = builder.tls_backend_preconfigured(tls);
            let client = if self.http2 { builder.http2_prior_knowledge() } else { builder };
            let client = client.build().unwrap();
            if self.layered {
                return Router::new().fallback_service(layer.layer(ReqwestService::new(client)));
            }
            return Router::new().fallback(async move |request: Request| {
                let (head, body) = redirect(request).into_parts();
                let call = client.request(head.method, head.uri.to_string()).timeout(timeout);
                let call = call.body(reqwest::Body::wrap(BoxBody::new(body)));
                Ok::<_, Fault>(call.send().await?.bytes().await?)
            });
        }
        let mut tcp = HttpConnector::new_with_resolver(Stub);
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let https = hyper_rustls::HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http();
        let https = match self.http2 {
            true => https.enable_http2().wrap_connector(tcp),
            false => https.enable_http1().wrap_connector(tcp),
        };
        let client =
            legacy::Client::builder(TokioExecutor::new()).http2_only(self.http2).build(https);
        if self.layered {
            return Router::new().fallback_service(layer.layer(client));
        }
        Router::new().fallback(async move |request: Request| {
            let reply = tokio::time::timeout(timeout, client.request(redirect(request))).await??;
            Ok::<_, Fault>(reply.collect().await?.to_bytes())
        })
    }
}

/// Resolves every name to loopback, apart from those that start with `unknown`.
#[derive(Clone)]
struct Stub;

type Found = std::option::IntoIter<SocketAddr>;

fn look_up(name: &str) -> io::Result<Found> {
    match name.starts_with("unknown") {
        true => Err(io::Error::other(format!("no record for {name}"))),
        false => Ok(Some(([127, 0, 0, 1], 0).into()).into_iter()),
    }
}

impl Service<legacy::connect::dns::Name> for Stub {
    type Response = Found;
    type Error = io::Error;
    type Future = Ready<io::Result<Found>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: legacy::connect::dns::Name) -> Self::Future {
        ready(look_up(name.as_str()))
    }
}

impl reqwest::dns::Resolve for Stub {
    fn resolve(&self, name: reqwest::dns::Name) -> reqwest::dns::Resolving {
        let found = look_up(name.as_str());
        Box::pin(async { Ok(Box::new(found?) as reqwest::dns::Addrs) })
    }
}
