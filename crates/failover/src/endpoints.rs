//! One upstream over several endpoints.

mod location;
mod set;

use std::{
    convert::Infallible,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, header::HOST};
use http_body::Body;
use tower_faultline_breaker::{
    Admit, Admitted, Breaker, BreakerBody, BreakerFuture, Gate, Refusal,
};
use tower_faultline_core::{BoxError, Fault, Kind, headers, marks::Attempt};
use tower_faultline_headers::prepare_for_upstream;
use tower_layer::Layer;
use tower_service::Service;

use self::set::Endpoint;
pub use self::set::Endpoints;

/// Sends each request to the next of an upstream's [`Endpoints`].
///
/// A retry goes to an endpoint that has not yet failed this request, and an endpoint whose breaker
/// is open is skipped. A `Location` or `Content-Location` that names the endpoint becomes a path on
/// this server.
///
/// ```
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_failover::{Endpoints, EndpointsLayer};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let client = service_fn(|request: http::Request<String>| async move {
///     assert_eq!(request.uri(), "http://10.0.0.1:8080/widgets");
///     http::Response::builder().body(String::new())
/// });
/// let endpoints = Endpoints::new(["http://10.0.0.1:8080", "http://10.0.0.2:8080"]).unwrap();
/// let upstream = EndpointsLayer::new("widgets", endpoints).layer(client);
///
/// let request = http::Request::get("/widgets").body(String::new()).unwrap();
/// assert_eq!(upstream.oneshot(request).await.unwrap().status(), 200);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct EndpointsLayer(Arc<Balancer>);

#[derive(Clone, Debug)]
struct Balancer {
    name: Arc<str>,
    endpoints: Endpoints,
    breaker: Option<Breaker>,
    preserve_host: bool,
}

impl EndpointsLayer {
    /// Creates a layer for the upstream called `name`.
    pub fn new(name: impl Into<Arc<str>>, endpoints: Endpoints) -> Self {
        Self(Arc::new(Balancer {
            name: name.into(),
            endpoints,
            breaker: None,
            preserve_host: false,
        }))
    }

    /// Gives each of several endpoints a breaker with these settings. A lone endpoint uses
    /// `breaker` itself, and opening `breaker` by hand stops calls to them all.
    #[must_use]
    pub fn breaker(mut self, breaker: Breaker) -> Self {
        breaker.set_default_name(self.0.name.clone());
        Arc::make_mut(&mut self.0).breaker = Some(breaker);
        self
    }

    /// Sends the client's `Host` to the upstream, in place of the endpoint's. The addresses that
    /// the upstream writes into its bodies then lead back here.
    #[must_use]
    pub fn preserve_host(mut self, preserve: bool) -> Self {
        Arc::make_mut(&mut self.0).preserve_host = preserve;
        self
    }
}

impl Admit for EndpointsLayer {
    #[inline]
    fn refuses(&self) -> bool {
        self.0.refusals().is_some()
    }

    fn refusal(&self) -> Option<Fault> {
        Some(self.0.none_left(self.0.refusals()?))
    }

    fn busy(&self) -> Fault {
        self.0.none_left(Vec::new()).with_retry_after(Duration::from_secs(1))
    }

    fn admit<B>(&self, request: &mut Request<B>) -> Result<Admitted, Fault> {
        self.0.route(request)
    }
}

impl Balancer {
    fn breaker_of<'a>(&'a self, endpoint: &'a Endpoint, among: usize) -> Option<&'a Breaker> {
        let shared = self.breaker.as_ref()?;
        Some(if among == 1 {
            endpoint.borrowed.get_or_init(|| shared.clone());
            shared
        } else {
            endpoint.breaker.get_or_init(|| shared.fork(endpoint.name.clone()))
        })
    }

    /// Why no endpoint would take a call, if none would.
    fn refusals(&self) -> Option<Vec<Refusal>> {
        if let Some(refusal) = self.breaker.as_ref()?.refusal() {
            return Some(vec![refusal]);
        }
        let list = self.endpoints.list();
        let refusals = list.iter().map(|endpoint| self.breaker_of(endpoint, list.len())?.refusal());
        refusals.collect()
    }

    fn none_left(&self, refusals: Vec<Refusal>) -> Fault {
        let wait = refusals.iter().filter_map(Refusal::retry_after).min();
        let fault = match <[Refusal; 1]>::try_from(refusals) {
            Ok([only]) => only.into_fault(),
            Err(_) => Fault::new(Kind::NoEndpoint).with_upstream(self.name.clone()),
        };
        wait.into_iter().fold(fault, Fault::with_retry_after).with_unsent(true)
    }

    /// Points `request` at the next endpoint that takes it.
    fn route<B>(&self, request: &mut Request<B>) -> Result<Admitted, Fault> {
        let list = self.endpoints.list();
        let attempt = request.extensions().get::<Attempt>();
        let failed = attempt.map_or(&[][..], |attempt| &attempt.failed);
        // If retries took turns, the next request would meet the failing endpoint first again.
        let turns = usize::from(failed.is_empty());
        let first = if list.len() > 1 { self.endpoints.take_turns(turns) % list.len() } else { 0 };
        let in_turn = |tried: bool| {
            let all = list[first..].iter().chain(&list[..first]);
            all.filter(move |endpoint| failed.contains(&endpoint.name) == tried)
        };
        let mut refusals = Vec::new();
        let chosen = in_turn(false).chain(in_turn(true)).find_map(|endpoint| {
            let admitted = self.breaker_of(endpoint, list.len()).map(Breaker::admit).transpose();
            admitted
                .map(|admission| (endpoint, admission))
                .map_err(|refusal| refusals.push(refusal))
                .ok()
        });
        let Some((endpoint, admission)) = chosen else { return Err(self.none_left(refusals)) };
        if !refusals.is_empty() {
            // Otherwise the endpoint after an open one would take both their shares.
            self.endpoints.take_turns(turns * refusals.len());
        }
        if let Some(attempt) = attempt {
            let takes_calls = |other: &Endpoint| {
                self.breaker_of(other, list.len()).and_then(Breaker::refusal).is_none()
            };
            let spare =
                in_turn(false).any(|other| other.name != endpoint.name && takes_calls(other));
            attempt.has_spare_endpoint.store(spare, Relaxed);
        }
        let mut admitted = admission.unwrap_or_default();
        admitted.rewrite = Some(location::way_back(endpoint, request));
        let host = self.preserve_host.then(|| clients_host(request)).flatten();
        let uri = std::mem::take(request.uri_mut());
        *request.uri_mut() = endpoint.locate(uri)?;
        prepare_for_upstream(request);
        if let Some(host) = host {
            headers::set(request.headers_mut(), HOST, host);
        }
        Ok(admitted)
    }
}

/// HTTP/2 has it in the URI, which also wins where an HTTP/1.1 request has both.
fn clients_host<B>(request: &Request<B>) -> Option<HeaderValue> {
    match request.uri().authority() {
        Some(authority) => authority.as_str().rsplit('@').next()?.parse().ok(),
        None => request.headers().get(HOST).cloned(),
    }
}

impl<S> Layer<S> for EndpointsLayer {
    type Service = EndpointsService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        EndpointsService { inner, layer: self.clone(), gate: Gate::default() }
    }
}

/// The service of [`EndpointsLayer`].
#[derive(Clone)]
pub struct EndpointsService<S> {
    inner: S,
    layer: EndpointsLayer,
    gate: Gate,
}

tower_faultline_core::opaque_debug!(EndpointsService<S>);

impl<S, B, R> Service<Request<B>> for EndpointsService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Response = Response<BreakerBody<R>>;
    type Error = Infallible;
    type Future = BreakerFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.gate.poll_ready(&self.layer, &mut self.inner, cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        self.gate.call(&self.layer, &mut self.inner, request)
    }
}
