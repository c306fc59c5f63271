//! Serving a router, calling it, and printing the reply.

use axum::{Router, body::Body, extract::Request};
use http_body_util::BodyExt;
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use tokio::net::TcpListener;
use tower_faultline::BoxError;

const SHOWN_HEADERS: &[&str] =
    &["content-type", "allow", "retry-after", "set-cookie", "x-krakend-completed"];
const MAX_LINE_CHARS: usize = 440;

pub(crate) fn client() -> Client<HttpConnector, Body> {
    Client::builder(TokioExecutor::new()).build_http()
}

/// Serves `app` on loopback, and returns its URL.
pub(crate) async fn serve(app: Router) -> Result<String, BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, app).into_future());
    Ok(url)
}

pub(crate) fn heading(title: &str, request: &str) {
    println!("\n== {title}\n> {}", request.trim_end());
}

pub(crate) struct Server {
    pub(crate) label: &'static str,
    pub(crate) url: String,
}

impl Server {
    pub(crate) async fn start(label: &'static str, app: Router) -> Result<Self, BoxError> {
        Ok(Self { label, url: serve(app).await? })
    }

    pub(crate) async fn get(&self, path: &str) -> Result<(), BoxError> {
        self.show("GET", path, "").await
    }

    pub(crate) async fn show(
        &self,
        method: &str,
        path: &str,
        body: &'static str,
    ) -> Result<(), BoxError> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = request.header("content-type", "application/json").body(Body::from(body))?;
        let Ok(mut response) = client().request(request).await else {
            println!("  {:10}(the connection closed with no reply)", self.label);
            return Ok(());
        };
        print!("  {:10}{}", self.label, response.status());
        for name in SHOWN_HEADERS {
            if let Some(value) = response.headers().get(*name) {
                print!(" | {name}: {}", value.to_str()?);
            }
        }
        println!();

        let (mut body, mut ending) = (Vec::new(), "");
        while let Some(frame) = response.frame().await {
            let Ok(frame) = frame else {
                ending = "(the connection broke, with no cause)";
                break;
            };
            body.extend(frame.into_data().unwrap_or_default());
        }
        for line in
            String::from_utf8_lossy(&body).lines().chain([ending]).filter(|line| !line.is_empty())
        {
            let cut =
                line.char_indices().nth(MAX_LINE_CHARS).map(|(at, _)| format!("{}…", &line[..at]));
            println!("{:12}{}", "", cut.as_deref().unwrap_or(line));
        }
        Ok(())
    }
}
