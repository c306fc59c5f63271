//! Scripted upstreams, and a client that reads with an independent parser.
#![allow(dead_code, unreachable_pub, clippy::unwrap_used)]

use std::{
    convert::Infallible,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use eventsource_stream::Eventsource;
use futures_util::{FutureExt, StreamExt, stream};
use http::{HeaderMap, Request, Response};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, StreamBody};
use serde_json::{Value, json};
use tower::{Layer, Service, ServiceExt, service_fn, util::BoxService};
use tower_faultline_core::{
    BoxBody, BoxError, Fault,
    marks::{ErrorObject, Reporter, StreamLink},
};
use tower_faultline_sse::{SseLayer, StreamCheckLayer, StreamPolicy};

pub const DELTA: &str =
    "data: {\"choices\":[{\"index\":0,\"delta\":{\"content\":\"hi\"},\"finish_reason\":null}]}\n\n";
pub const FINISH: &str =
    "data: {\"choices\":[{\"index\":0,\"delta\":{},\"finish_reason\":\"stop\"}]}\n\n";
pub const DONE: &str = "data: [DONE]\n\n";
pub const OVERLOADED: &str = "event: error\ndata: {\"type\":\"error\",\"error\":{\"type\":\"overloaded_error\",\"message\":\"secret rack is full\",\"code\":\"secret_code\",\"param\":\"secret_param\"}}\n\n";
pub const CREATED: &str = "event: response.created\ndata: {\"type\":\"response.created\",\"sequence_number\":0,\"response\":{\"id\":\"resp_1\",\"error\":null}}\n\n";
pub const READ_ERROR: &str = "upstream_response_body_read_error";

#[derive(Clone)]
pub enum Act {
    Send(Bytes),
    Wait(u64),
    Trailers(HeaderMap),
    Fail(Fault),
    Reset,
    Panic,
    Stall,
}

pub fn send(bytes: impl AsRef<[u8]>) -> Act {
    Act::Send(Bytes::copy_from_slice(bytes.as_ref()))
}

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// A body that holds `alive` until it is dropped.
pub fn scripted(script: impl Into<Vec<Act>>, alive: Arc<()>) -> BoxBody {
    let frames = stream::iter(script.into()).filter_map(move |act| {
        let _ = &alive;
        async move {
            let frame: Result<_, BoxError> = match act {
                Act::Send(bytes) => Ok(Frame::data(bytes)),
                Act::Trailers(trailers) => Ok(Frame::trailers(trailers)),
                Act::Fail(fault) => Err(fault.into()),
                Act::Reset => Err(io::Error::from(io::ErrorKind::ConnectionReset).into()),
                Act::Panic => panic!("secret panic"),
                Act::Stall => std::future::pending().await,
                Act::Wait(seconds) => {
                    return tokio::time::sleep(secs(seconds)).map(|()| None).await;
                }
            };
            Some(frame)
        }
    });
    BoxBody::new(StreamBody::new(frames))
}

pub fn sse(script: impl Into<Vec<Act>>) -> Response<BoxBody> {
    let head = Response::builder().header("content-type", "text/event-stream; charset=utf-8");
    head.body(scripted(script, Arc::default())).unwrap()
}

pub type Upstream = BoxService<Request<BoxBody>, Response<BoxBody>, Infallible>;

/// Reads the request, and gives `response`.
pub fn upstream(response: Response<BoxBody>) -> Upstream {
    let mut response = Some(response);
    BoxService::new(service_fn(move |request: Request<BoxBody>| {
        let response = response.take().unwrap();
        request.into_body().collect().map(|_| Ok(response))
    }))
}

pub async fn call<S, R>(service: S, request: &'static str) -> Response<BoxBody>
where
    S: Service<Request<BoxBody>, Response = Response<R>, Error = Infallible>,
    R: Body<Data = Bytes, Error = Fault> + Send + 'static,
{
    service.oneshot(Request::new(request.into())).await.unwrap().map(BoxBody::new)
}

pub async fn injected(
    policy: impl Into<StreamPolicy>,
    inner: Response<BoxBody>,
) -> Response<BoxBody> {
    call(SseLayer::with_policy(policy.into()).layer(upstream(inner)), "").await
}

pub async fn checked(
    policy: impl Into<StreamPolicy>,
    inner: Response<BoxBody>,
) -> Response<BoxBody> {
    call(StreamCheckLayer::new(policy.into()).layer(upstream(inner)), "").await
}

/// The checker inside the injector, as `UpstreamLayer` and `FaultLayer` have them.
pub async fn both(
    policy: impl Into<StreamPolicy>,
    script: impl Into<Vec<Act>>,
) -> Response<BoxBody> {
    injected(StreamPolicy::new(), checked(policy, sse(script)).await).await
}

pub fn link<B>(response: &mut Response<B>) -> StreamLink {
    StreamLink::of(response.extensions_mut())
}

/// Stands in for the rendering layer.
#[derive(Default)]
pub struct Reports(Mutex<Vec<Fault>>);

impl Reports {
    pub fn on<B>(response: &mut Response<B>) -> Arc<Self> {
        let reports = Arc::<Self>::default();
        link(response).set_reporter(reports.clone());
        reports
    }

    pub fn all(&self) -> Vec<Fault> {
        self.0.lock().unwrap().clone()
    }
}

impl Reporter for Reports {
    fn report(&self, fault: Fault) -> ErrorObject {
        let (message, kind) = (fault.message().unwrap().to_owned(), fault.kind().to_string());
        let json = json!({ "message": message, "type": kind, "status": 0 }).to_string();
        self.0.lock().unwrap().push(fault);
        ErrorObject { rpc_json: json.clone(), json, message, code: kind, param: None }
    }
}

#[derive(Default)]
pub struct Seen {
    pub frames: Vec<Bytes>,
    pub trailers: Option<HeaderMap>,
    pub aborted: Option<Fault>,
}

pub async fn read(response: Response<BoxBody>) -> Seen {
    let (mut body, mut seen) = (response.into_body(), Seen::default());
    while !body.is_end_stream() {
        match body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) => seen.frames.push(data),
            Some(Ok(Err(frame))) => seen.trailers = frame.into_trailers().ok(),
            Some(Err(error)) => return Seen { aborted: Some(Fault::from_error(error)), ..seen },
            None => break,
        }
    }
    seen
}

impl Seen {
    /// The bytes of a body that must have ended cleanly.
    pub fn bytes(&self) -> Vec<u8> {
        assert!(self.aborted.is_none(), "aborted with {:?}", self.aborted);
        self.frames.concat()
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// The events after `prefix`, which the body must start with.
    pub fn after(&self, prefix: &str) -> Vec<(String, Value)> {
        let text = self.text();
        let rest = text.strip_prefix(prefix).unwrap_or_else(|| panic!("{text:?} after {prefix:?}"));
        assert!(rest.is_empty() || rest.ends_with("\n\n"), "{rest:?}");
        let parse = |(name, data): (_, String)| (name, serde_json::from_str(&data).unwrap());
        events(rest.as_bytes()).into_iter().map(parse).collect()
    }

    /// The error object of the one event after `prefix`.
    pub fn error_after(&self, prefix: &str) -> Value {
        let events = self.after(prefix);
        let [(name, data)] = &events[..] else { panic!("not one event: {events:?}") };
        assert_eq!((&**name, &data["type"]), ("error", &json!("error")));
        data["error"].clone()
    }
}

/// The name and data of each event that a client would dispatch.
pub fn events(bytes: &[u8]) -> Vec<(String, String)> {
    // This parser panics on a byte-order mark, and waits to see what follows a last CR.
    let mut bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).to_vec();
    bytes.extend(bytes.ends_with(b"\r").then_some(b'\n'));
    let text = String::from_utf8_lossy(&bytes).into_owned();
    let events = stream::iter([Ok::<_, Infallible>(text)]).eventsource();
    let events = events.map(|event| event.map(|event| (event.event, event.data)).unwrap());
    events.collect().now_or_never().unwrap()
}
