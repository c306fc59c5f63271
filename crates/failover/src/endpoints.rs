//! One upstream over several endpoints.

mod set;

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_breaker::{
    Admission, Breaker, BreakerBody, BreakerFuture, BreakerLayer, BreakerService, Refusal,
};
use tower_faultline_core::{BoxError, Fault, Kind, plumbing::Attempt};
use tower_faultline_headers::prepare_for_upstream;
use tower_layer::Layer;
use tower_service::Service;

use self::set::Endpoint;
pub use self::set::Endpoints;

/// Sends each request to the next of an upstream's [`Endpoints`].
///
/// A retry goes to one that has not failed the request yet, and open ones are skipped.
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
pub struct EndpointsLayer {
    balancer: Option<Arc<Balancer>>,
    /// Judges the calls that no endpoint's own breaker does.
    guard: BreakerLayer,
}

#[derive(Clone, Debug)]
struct Balancer {
    name: Arc<str>,
    endpoints: Endpoints,
    breaker: Option<Breaker>,
}

impl EndpointsLayer {
    /// A layer for the upstream called `name`.
    pub fn new(name: impl Into<Arc<str>>, endpoints: Endpoints) -> Self {
        let balancer = Balancer { name: name.into(), endpoints, breaker: None };
        Self { balancer: Some(Arc::new(balancer)), guard: BreakerLayer::off() }
    }

    /// Gives each of several endpoints a breaker with these settings. A lone endpoint uses
    /// `breaker` itself, and opening `breaker` by hand stops calls to them all.
    #[must_use]
    pub fn breaker(mut self, breaker: Breaker) -> Self {
        if let Some(balancer) = self.balancer.as_mut().map(Arc::make_mut) {
            breaker.set_default_name(balancer.name.clone());
            balancer.breaker = Some(breaker);
        }
        self
    }

    #[doc(hidden)]
    pub fn for_upstream(name: Arc<str>, endpoints: Option<Endpoints>, guard: BreakerLayer) -> Self {
        match (endpoints.map(|endpoints| Self::new(name, endpoints)), guard.breaker()) {
            (Some(layer), Some(breaker)) => layer.breaker(breaker.clone()),
            (layer, _) => Self { balancer: layer.and_then(|layer| layer.balancer), guard },
        }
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
        wait.into_iter().fold(fault, Fault::with_retry_after).noting(|notes| notes.unsent = true)
    }

    /// Points `request` at the next endpoint that takes it.
    fn route<B>(&self, request: &mut Request<B>) -> Result<Option<Admission>, Fault> {
        let list = self.endpoints.list();
        let failed =
            request.extensions().get::<Attempt>().map_or(&[][..], |attempt| &attempt.failed);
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
        let uri = std::mem::take(request.uri_mut());
        *request.uri_mut() = endpoint.locate(uri)?;
        prepare_for_upstream(request);
        Ok(admission)
    }
}

impl<S> Layer<S> for EndpointsLayer {
    type Service = EndpointsService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        let (inner, balancer) = (self.guard.layer(inner), self.balancer.clone());
        EndpointsService { inner, balancer, refusing: false }
    }
}

/// The service of [`EndpointsLayer`].
#[derive(Clone)]
pub struct EndpointsService<S> {
    inner: BreakerService<S>,
    balancer: Option<Arc<Balancer>>,
    /// No endpoint would take a call, so the inner service was not asked to get ready.
    refusing: bool,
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
        self.refusing = self.balancer.as_deref().and_then(Balancer::refusals).is_some();
        if self.refusing { Poll::Ready(Ok(())) } else { self.inner.poll_ready(cx) }
    }

    #[inline]
    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let Some(balancer) = &self.balancer else { return self.inner.call(request) };
        if self.refusing {
            if let Some(refusals) = balancer.refusals() {
                return BreakerFuture::refused(balancer.none_left(refusals));
            }
            // An endpoint has become available since `poll_ready`.
            if self.inner.poll_ready(&mut Context::from_waker(Waker::noop())).is_pending() {
                let fault = balancer.none_left(Vec::new());
                return BreakerFuture::refused(fault.with_retry_after(Duration::from_secs(1)));
            }
        }
        match balancer.route(&mut request) {
            Ok(Some(admission)) => self.inner.call_admitted(admission, request),
            Ok(None) => self.inner.call(request),
            Err(fault) => BreakerFuture::refused(fault),
        }
    }
}
