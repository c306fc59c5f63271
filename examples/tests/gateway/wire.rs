//! Upstreams and clients.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use axum::{
    Json, Router,
    body::{Body, Bytes},
    extract::Request,
    http::{HeaderMap, Response, StatusCode},
};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use serde_json::{Value, json};
use tokio::{
    net::{TcpListener, TcpSocket},
    sync::mpsc,
};

/// Turns a hang into a failure.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it hangs")
}

pub(crate) async fn serve(app: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

/// Answers with its name, and what it was asked.
pub(crate) async fn named(name: &'static str) -> String {
    serve(Router::new().fallback(move |request: Request| async move {
        let key = request.headers().get("authorization").map(|key| key.to_str().unwrap());
        Json(json!({ "name": name, name: true, "uri": request.uri().to_string(), "key": key }))
    }))
    .await
}

/// Answers 503, and counts its calls.
pub(crate) async fn failing() -> (String, Arc<AtomicUsize>) {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let app = Router::new().fallback(move || {
        counter.fetch_add(1, Ordering::SeqCst);
        async { (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "error": { "message": "busy" } }))) }
    });
    (serve(app).await, calls)
}

/// Sends each frame of the request back as it comes, under the request's content type.
pub(crate) fn echo() -> Router {
    Router::new().fallback(|request: Request| async {
        Response::builder()
            .header("content-type", &request.headers()["content-type"])
            .header("x-version", format!("{:?}", request.version()))
            .header("x-te", request.headers().get("te").map_or(&b""[..], |te| te.as_bytes()))
            .body(request.into_body())
            .unwrap()
    })
}

/// A URL that refuses connections. Its port stays bound, so that nothing else is given it.
pub(crate) fn dead() -> String {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    std::mem::forget(socket);
    url
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) text: String,
}

impl Reply {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.text).expect(&self.text)
    }
}

pub(crate) async fn open(request: Request, http2: bool) -> Response<Incoming> {
    let client = Client::builder(TokioExecutor::new()).http2_only(http2).build_http();
    soon(client.request(request)).await.unwrap()
}

pub(crate) async fn send(request: axum::http::request::Builder, body: &'static str) -> Reply {
    let (head, body) = open(request.body(body.into()).unwrap(), false).await.into_parts();
    let text = String::from_utf8(soon(body.collect()).await.unwrap().to_bytes().into()).unwrap();
    Reply { status: head.status.as_u16(), headers: head.headers, text }
}

pub(crate) async fn get(url: String) -> Reply {
    send(Request::get(url), "").await
}

/// A call to [`echo`] that is open in both directions.
pub(crate) struct Duplex {
    pub(crate) upload: mpsc::UnboundedSender<Frame<Bytes>>,
    pub(crate) response: Response<Incoming>,
}

impl Duplex {
    pub(crate) async fn open(url: String, content_type: &str, http2: bool) -> Self {
        let (upload, mut frames) = mpsc::unbounded_channel();
        let frames = futures_util::stream::poll_fn(move |context| {
            frames.poll_recv(context).map(|frame| frame.map(Ok::<_, Infallible>))
        });
        let request =
            Request::post(url).header("content-type", content_type).header("te", "trailers");
        let response = open(request.body(Body::new(StreamBody::new(frames))).unwrap(), http2).await;
        assert_eq!(response.status(), 200);
        Self { upload, response }
    }

    /// Sends `message`, and waits for it to come back.
    pub(crate) async fn round_trip(&mut self, message: &'static [u8]) {
        self.upload.send(Frame::data(message.into())).unwrap();
        let mut echoed = Vec::new();
        while echoed.len() < message.len() {
            let frame = soon(self.response.frame()).await.unwrap().unwrap();
            echoed.extend(frame.into_data().unwrap());
        }
        assert_eq!(echoed, message);
    }

    /// Ends the upload, and gives the response's trailers.
    pub(crate) async fn finish(self) -> Option<HeaderMap> {
        drop(self.upload);
        soon(self.response.collect()).await.unwrap().trailers().cloned()
    }
}
