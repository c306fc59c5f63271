//! An upstream that records its calls, in memory or on a socket, and a gateway to put before it.

pub use std::time::Duration;
use std::{
    convert::Infallible,
    io,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

pub use axum::body::Body;
pub use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture, stream};
use http::{HeaderMap, Method, Uri};
pub use http::{Request, Response};
use http_body::Frame;
pub use http_body_util::BodyExt;
use http_body_util::StreamBody;
pub use serde_json::{Value, json};
use tokio::{sync::mpsc, time::Instant};
pub use tower::{Layer, Service, ServiceExt};
pub use tower_faultline::*;
pub use tower_faultline_tests::*;

pub type Answer = Result<Response<Body>, BoxError>;

pub const SECOND: Duration = Duration::from_secs(1);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const ON_ERRORS: [OnError; 6] = [
    OnError::Normalize,
    OnError::BadGateway,
    OnError::Hide,
    OnError::StatusOnly,
    OnError::StatusAndBody,
    OnError::PassThrough,
];

/// A client of each HTTP version.
pub fn versions() -> [Client; 2] {
    [client(), h2_client()]
}

/// What an upstream saw of one call.
#[derive(Clone, Debug)]
pub struct Seen {
    pub at: Instant,
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub trailers: Option<HeaderMap>,
}

type Handler = dyn Fn(usize, Request<Body>) -> BoxFuture<'static, Answer> + Send + Sync;

#[derive(Clone)]
pub struct Fake {
    handler: Arc<Handler>,
    reads_upload: bool,
    seen: Arc<Mutex<Vec<Seen>>>,
    /// Each call that has yet to answer holds a weak count.
    calling: Arc<()>,
}

impl Fake {
    /// Hands each request, unread, to `handler`, with the number of calls before it.
    pub fn raw<F>(handler: impl Fn(usize, Request<Body>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Answer> + Send + 'static,
    {
        let handler = Arc::new(move |n, request| handler(n, request).boxed());
        Self { handler, reads_upload: false, seen: Arc::default(), calling: Arc::default() }
    }

    /// Reads each upload, and then answers.
    pub fn new(answer: impl Fn(usize) -> Answer + Send + Sync + 'static) -> Self {
        Self { reads_upload: true, ..Self::raw(move |n, _| std::future::ready(answer(n))) }
    }

    pub fn always(status: u16, body: &'static str) -> Self {
        Self::new(move |_| reply(status, &[], body))
    }

    pub fn once(answer: Answer) -> Self {
        let answer = Mutex::new(Some(answer));
        Self::new(move |_| answer.lock().unwrap().take().expect("a second call"))
    }

    pub fn refusing() -> Self {
        Self::raw(|_, _| async { Err(io::Error::from(io::ErrorKind::ConnectionRefused).into()) })
    }

    pub fn hanging() -> Self {
        Self { reads_upload: true, ..Self::raw(|_, _| std::future::pending()) }
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub fn calls(&self) -> usize {
        self.seen.lock().unwrap().len()
    }

    pub fn in_flight(&self) -> usize {
        Arc::weak_count(&self.calling)
    }

    pub async fn url(&self) -> String {
        serve_service(self.clone()).await
    }

    /// This upstream on a socket, behind `layer`.
    pub async fn behind(&self, layer: UpstreamLayerBuilder, client: &Client) -> Proxy {
        proxy(layer, [self.url().await], client)
    }
}

impl Service<Request<Body>> for Fake {
    type Response = Response<Body>;
    type Error = BoxError;
    type Future = BoxFuture<'static, Answer>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let (this, calling) = (self.clone(), Arc::downgrade(&self.calling));
        let mut seen = self.seen.lock().unwrap();
        let n = seen.len();
        seen.push(Seen {
            at: Instant::now(),
            method: request.method().clone(),
            uri: request.uri().clone(),
            headers: request.headers().clone(),
            body: Bytes::new(),
            trailers: None,
        });
        Box::pin(async move {
            let _calling = calling;
            if this.reads_upload {
                let upload = std::mem::take(request.body_mut()).collect().await?;
                let seen = &mut this.seen.lock().unwrap()[n];
                seen.trailers = upload.trailers().cloned();
                seen.body = upload.to_bytes();
            }
            (this.handler)(n, request).await
        })
    }
}

pub fn reply(status: u16, headers: &[(&str, &str)], body: impl Into<Body>) -> Answer {
    let head = Response::builder().status(status);
    Ok(headers
        .iter()
        .fold(head, |head, (name, value)| head.header(*name, *value))
        .body(body.into())?)
}

pub fn events(body: impl Into<Body>) -> Answer {
    let own = [("set-cookie", "id=1"), ("server", "inner"), ("x-request-id", "req-1")];
    reply(200, &[&[("content-type", "text/event-stream")], &own[..]].concat(), body)
}

pub fn connection_reset() -> BoxError {
    io::Error::from(io::ErrorKind::ConnectionReset).into()
}

pub fn request(
    method: &str,
    uri: &str,
    headers: &[(&str, &str)],
    body: impl Into<Body>,
) -> Request<Body> {
    let head = Request::builder().method(method).uri(uri);
    headers
        .iter()
        .fold(head, |head, (name, value)| head.header(*name, *value))
        .body(body.into())
        .unwrap()
}

pub fn bare(method: &str) -> Request<Body> {
    request(method, "/", &[], ())
}

/// The writing end of a body, which ends when this is dropped.
pub struct Feed(mpsc::UnboundedSender<Result<Frame<Bytes>, BoxError>>);

impl Feed {
    pub fn send(&self, data: impl Into<Bytes>) {
        let _ = self.0.send(Ok(Frame::data(data.into())));
    }

    pub fn trailers(&self, name: &'static str, value: &str) {
        let map = [(name.parse().unwrap(), value.parse().unwrap())].into_iter().collect();
        let _ = self.0.send(Ok(Frame::trailers(map)));
    }

    pub fn fail(&self) {
        let _ = self.0.send(Err(connection_reset()));
    }

    pub async fn abandoned(&self) {
        until(|| self.0.is_closed()).await;
    }
}

/// A body of unknown length that starts with `first`.
pub fn pipe(first: impl Into<Bytes>) -> (Feed, Body) {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let feed = Feed(sender);
    feed.send(first);
    (feed, Body::new(StreamBody::new(stream::poll_fn(move |cx| receiver.poll_recv(cx)))))
}

/// A body that yields `first`, and then breaks.
pub fn breaking(first: impl Into<Bytes>) -> Body {
    let (feed, body) = pipe(first);
    feed.fail();
    body
}

/// Waits for `condition`, and fails the test if it never holds.
pub async fn until(mut condition: impl FnMut() -> bool) {
    let held = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::time::timeout(60 * SECOND, held).await.expect("it never happened");
}

pub type Proxy = UpstreamService<Client>;

pub fn api() -> UpstreamLayerBuilder {
    UpstreamLayer::builder("api")
}

pub fn proxy(
    layer: UpstreamLayerBuilder,
    urls: impl IntoIterator<Item = impl AsRef<str>>,
    client: &Client,
) -> Proxy {
    layer.endpoints(Endpoints::new(urls).unwrap()).build().layer(client.clone())
}

pub fn wrap(layer: UpstreamLayerBuilder, fake: &Fake) -> UpstreamService<Fake> {
    layer.build().layer(fake.clone())
}

pub fn named(name: &str, fake: &Fake) -> Upstream<Body> {
    wrap(UpstreamLayer::builder(name), fake).into()
}

/// Any service that a `FaultLayer` can serve.
pub trait App:
    Service<Request<Body>, Response = Response<Self::Body>, Error = Infallible, Future: Send>
    + Clone
    + Send
    + Sync
    + 'static
{
    type Body: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static;
}

impl<S, R> App for S
where
    S: Service<Request<Body>, Response = Response<R>, Error = Infallible, Future: Send>,
    S: Clone + Send + Sync + 'static,
    R: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Body = R;
}

fn erase(
    app: impl App,
) -> tower::util::BoxCloneSyncService<Request<Body>, Response<Body>, Infallible> {
    tower::util::BoxCloneSyncService::new(app.map_response(|response| response.map(Body::new)))
}

/// One request through `errors` and `app`, with no socket.
pub async fn ask_with(errors: FaultLayerBuilder, app: &impl App, request: Request<Body>) -> Reply {
    let Ok(response) = errors.build().layer(erase(app.clone())).oneshot(request).await;
    Reply::read(response).await
}

pub async fn ask(app: &impl App, request: Request<Body>) -> Reply {
    ask_with(FaultLayer::builder(), app, request).await
}

/// A listener, and a client of it.
#[derive(Clone)]
pub struct Gateway {
    pub url: String,
    pub client: Client,
}

impl Gateway {
    pub async fn new(app: impl App, client: &Client) -> Self {
        Self::with(FaultLayer::builder(), app, client).await
    }

    pub async fn with(errors: FaultLayerBuilder, app: impl App, client: &Client) -> Self {
        Self { url: serve_service(errors.build().layer(erase(app))).await, client: client.clone() }
    }

    /// The response head, unless the call was aborted before it.
    pub async fn open(&self, mut request: Request<Body>) -> Option<Response<Body>> {
        *request.uri_mut() = format!("{}{}", self.url, request.uri()).parse().unwrap();
        Some(self.client.request(request).await.ok()?.map(Body::new))
    }

    pub async fn send(&self, request: Request<Body>) -> Reply {
        Reply::read(self.open(request).await.expect("no response head")).await
    }

    pub async fn get(&self) -> Reply {
        self.send(bare("GET")).await
    }

    /// A response of which exactly `expected` has been read.
    pub async fn begin(&self, expected: &str) -> Response<Body> {
        let mut response = self.open(bare("GET")).await.unwrap();
        let mut read = Vec::new();
        while read.len() < expected.len() {
            read.extend(response.frame().await.unwrap().unwrap().into_data().unwrap());
        }
        assert_eq!(String::from_utf8_lossy(&read), expected);
        response
    }
}

#[track_caller]
pub fn verdict(reply: &Reply) -> (u16, String) {
    (reply.status.as_u16(), reply.json()["kind"].as_str().unwrap().to_owned())
}

#[track_caller]
pub fn assert_fault(reply: &Reply, status: u16, kind: &str) {
    assert_eq!(verdict(reply), (status, kind.to_owned()), "{}", reply.text());
}

/// The data of the one error event that must follow `before` and end the stream cleanly.
#[track_caller]
pub fn error_event(reply: &Reply, before: &str) -> Value {
    let text = reply.text();
    assert!(reply.status == 200 && !reply.aborted, "{}: {text}", reply.status);
    let data = text.strip_prefix(before).and_then(|rest| rest.strip_prefix("event: error\ndata: "));
    let data = data.and_then(|data| data.strip_suffix("\n\n"));
    data.and_then(|data| serde_json::from_str(data).ok()).unwrap_or_else(|| panic!("{text:?}"))
}

/// The calls that a breaker has counted, and how many of them failed.
pub fn tally(breaker: &Breaker) -> (u64, u64) {
    (breaker.counts().calls(), breaker.counts().failures())
}

pub const CHUNK: &str = "data: {\"choices\":[{\"index\":0,\"delta\":{\"content\":\"hi\"}}]}\n\n";
pub const DONE: &str = "data: [DONE]\n\n";
pub const OVERLOADED: &str = "event: error\ndata: {\"type\":\"error\",\"error\":\
    {\"type\":\"overloaded_error\",\"message\":\"shard seven is full\"}}\n\n";
