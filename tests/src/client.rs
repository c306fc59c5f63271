//! Real clients.

use axum::body::Body;
use http::{HeaderMap, Request, StatusCode};
use http_body_util::BodyExt;
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use serde_json::Value;

pub type Client = legacy::Client<HttpConnector, Body>;

fn build(http2: bool) -> Client {
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    legacy::Client::builder(TokioExecutor::new()).http2_only(http2).build(tcp)
}

/// An HTTP/1.1 client.
pub fn client() -> Client {
    build(false)
}

/// A cleartext HTTP/2 client.
pub fn h2_client() -> Client {
    build(true)
}

/// A response, read to its end or to where it broke.
#[derive(Debug)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub trailers: Option<HeaderMap>,
    pub aborted: bool,
}

impl Reply {
    pub async fn read<B: http_body::Body<Data = bytes::Bytes>>(
        response: http::Response<B>,
    ) -> Self {
        let (head, body) = response.into_parts();
        let mut reply = Self {
            status: head.status,
            headers: head.headers,
            body: Vec::new(),
            trailers: None,
            aborted: false,
        };
        let mut body = std::pin::pin!(body);
        while let Some(frame) = body.frame().await {
            match frame.map(|frame| frame.into_data()) {
                Ok(Ok(data)) => reply.body.extend(data),
                Ok(Err(frame)) => reply.trailers = frame.into_trailers().ok(),
                Err(_) => return Self { aborted: true, ..reply },
            }
        }
        reply
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|error| panic!("{error}: {}", self.text()))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

pub async fn send_with(client: &Client, request: Request<Body>) -> Reply {
    Reply::read(client.request(request).await.unwrap()).await
}

pub async fn send(request: Request<Body>) -> Reply {
    send_with(&client(), request).await
}

pub async fn get(url: impl AsRef<str>) -> Reply {
    send(Request::get(url.as_ref()).body(Body::empty()).unwrap()).await
}
