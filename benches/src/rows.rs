//! What is measured, and beside what.

mod breaker;
mod rendering;
mod stream;
mod success;

use std::{hint::black_box, pin::pin, time::SystemTime};

use axum::body::Body;
use http::{Request, Response};
use http_body_util::BodyExt;
use tokio::runtime::{Builder, Runtime};
use tower::{Service, ServiceExt};

/// One way to do a row's work. `run` does it the given number of times.
pub struct Case {
    pub name: &'static str,
    pub run: Box<dyn FnMut(u64)>,
}

pub struct Row {
    pub name: &'static str,
    /// The most that ours may take, as a share of the best rival.
    pub target: Option<f64>,
    /// What is taken off every other case.
    pub baseline: Option<Case>,
    pub ours: Case,
    pub rivals: Vec<Case>,
}

impl Row {
    /// Ours, the rivals, and then the baseline.
    pub fn cases(&mut self) -> Vec<&mut Case> {
        [&mut self.ours].into_iter().chain(&mut self.rivals).chain(&mut self.baseline).collect()
    }
}

/// The rows whose name contains the first argument that is not a flag.
pub fn selected() -> Vec<Row> {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    let all = [success::rows, rendering::rows, breaker::rows, stream::rows];
    all.into_iter().flat_map(|rows| rows()).filter(|row| row.name.contains(&filter)).collect()
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

fn repeat<T>(name: &'static str, mut work: impl FnMut() -> T + 'static) -> Case {
    Case { name, run: Box::new(move |times| (0..times).for_each(|_| drop(black_box(work())))) }
}

/// Calls `service` with an ordinary request, checks the status, and reads the body.
fn calls<S, B>(name: &'static str, status: u16, mut service: S) -> Case
where
    S: Service<Request<Body>, Response = Response<B>> + 'static,
    B: http_body::Body,
{
    let runtime = runtime();
    let run = move |times: u64| {
        runtime.block_on(async {
            for _ in 0..times {
                let Ok(service) = service.ready().await else { panic!("{name} is not ready") };
                let Ok(response) = service.call(black_box(request())).await else {
                    panic!("{name} failed")
                };
                assert_eq!(response.status(), status);
                let mut body = pin!(response.into_body());
                while black_box(body.frame().await).is_some() {}
            }
        });
    };
    Case { name, run: Box::new(run) }
}

fn request() -> Request<Body> {
    use http::{HeaderValue, Uri, header};
    let mut request = Request::new(Body::empty());
    *request.uri_mut() = Uri::from_static("/v1/widgets");
    for (name, value) in
        [(header::HOST, "api.example"), (header::USER_AGENT, "bench"), (header::ACCEPT, "*/*")]
    {
        request.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    request
}

/// The `trace` member, as a rival would best make it.
#[derive(serde::Serialize)]
#[serde(rename_all = "camelCase")]
struct Trace {
    timestamp: String,
    request_id: String,
}

impl Trace {
    fn now() -> Self {
        Self {
            timestamp: humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
            request_id: format!("{:032x}", fastrand::u128(..)),
        }
    }
}
