//! A server on loopback, and reqwest 0.12 as its client.

use axum::{Router, http::HeaderMap};
use reqwest::{Client, Method, RequestBuilder};
use tokio::net::TcpListener;

pub struct Server(pub String);

pub async fn serve(app: Router) -> Server {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    Server(url)
}

pub fn client() -> Client {
    Client::builder().no_proxy().build().unwrap()
}

impl Server {
    /// `line` is a method and a path. A body is sent as JSON.
    pub fn request(&self, line: &str, body: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        let request = client().request(method.parse::<Method>().unwrap(), self.0.clone() + path);
        match body {
            "" => request,
            _ => request.header("content-type", "application/json").body(body.to_owned()),
        }
    }

    pub async fn ask(&self, line: &str, body: &str) -> Reply {
        send(self.request(line, body)).await
    }
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

pub async fn send(request: RequestBuilder) -> Reply {
    let response = request.send().await.unwrap();
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    Reply { status, headers, text: response.text().await.unwrap() }
}
