//! A gateway made of the single layers, with a per-tenant quota of its own in between.
//!
//! A tenant's first two calls go to the primary upstream. Later ones fail over to the spare, even
//! though they are POSTs, and the primary's breaker stays closed.
//!
//! ```sh
//! cargo run --example own_layer
//! ```

use std::{
    collections::HashMap,
    convert::Infallible,
    future::{Ready, ready},
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll},
    time::Duration,
};

use axum::{Router, body::Body, extract::Request, http::Response};
use futures_util::future::{Either, MapOk, TryFutureExt};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::net::TcpListener;
use tower::{Service, ServiceBuilder, layer::layer_fn};
use tower_faultline::{
    Blame, BoxError, Breaker, Endpoints, Failover, Fault, FaultBody, Upstream,
    layers::{
        ClassifyLayer, EndpointsLayer, OnErrorLayer, PreserveHeadersLayer, ProblemLayer, SseLayer,
    },
};

/// How many calls each tenant has left. A tenant that is not listed has none.
type Allowances = Arc<Mutex<HashMap<String, u32>>>;

#[derive(Clone)]
struct Quota<S> {
    inner: S,
    allowances: Allowances,
}

impl<S> Quota<S> {
    fn take_one(&self, request: &Request) -> Option<()> {
        let tenant = request.headers().get("x-tenant")?.to_str().ok()?;
        let mut allowances = self.allowances.lock().unwrap_or_else(PoisonError::into_inner);
        let left = allowances.get_mut(tenant)?;
        *left = left.checked_sub(1)?;
        Some(())
    }
}

impl<S, R> Service<Request> for Quota<S>
where
    S: Service<Request, Response = Response<R>, Error = Infallible>,
{
    type Response = Response<FaultBody<R>>;
    type Error = Infallible;
    type Future = Either<
        MapOk<S::Future, fn(Response<R>) -> Self::Response>,
        Ready<Result<Self::Response, Infallible>>,
    >;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        if self.take_one(&request).is_some() {
            return Either::Left(
                self.inner.call(request).map_ok(|response| response.map(FaultBody::new)),
            );
        }
        let fault = Fault::too_many_requests()
            .with_message("this tenant has used up its quota")
            .with_blame(Blame::Local) // so no breaker counts it
            .with_unsent(true); // so even a POST can go to another upstream
        Either::Right(ready(Ok(fault.into())))
    }
}

/// What `UpstreamLayer` does, with the quota inside the breaker.
fn upstream(
    name: &str,
    url: &str,
    breaker: Breaker,
    quota: u32,
) -> Result<Upstream<Body>, BoxError> {
    let allowances = Arc::new(Mutex::new(HashMap::from([("blue".to_owned(), quota)])));
    let on_error = OnErrorLayer::default();
    let service = ServiceBuilder::new()
        .layer(PreserveHeadersLayer::new())
        .layer(on_error.clone())
        .layer(EndpointsLayer::new(name, Endpoints::new([url])?).breaker(breaker))
        .layer(layer_fn(|inner| Quota { inner, allowances: allowances.clone() }))
        .layer(
            ClassifyLayer::new(name).timeout(Duration::from_secs(30)).read_errors_like(&on_error),
        )
        .service(Client::builder(TokioExecutor::new()).build_http());
    Ok(Upstream::new(name, service))
}

async fn serve(app: Router) -> Result<String, BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, app).into_future());
    Ok(url)
}

/// Makes nine calls. For each, it gives the reply and the state of the primary's breaker.
async fn run() -> Result<Vec<String>, BoxError> {
    let primary = serve(Router::new().fallback("the primary answered")).await?;
    let spare = serve(Router::new().fallback("the spare answered")).await?;

    // This breaker would count the primary's own 429s. It does not count the quota's.
    let breaker = Breaker::builder().count_429(true).build()?;
    let list = Failover::builder()
        .upstream(upstream("primary", &primary, breaker.clone(), 2)?)
        .upstream(upstream("spare", &spare, Breaker::new(), 6)?)
        .build();
    // What `FaultLayer` does.
    let gateway =
        serve(Router::new().fallback_service(list).layer((ProblemLayer::new(), SseLayer::new())))
            .await?;

    let (client, mut lines) = (Client::builder(TokioExecutor::new()).build_http(), Vec::new());
    for _ in 0..9 {
        let request = Request::post(&gateway).header("x-tenant", "blue").body(Body::from("{}"))?;
        let response = client.request(request).await?;
        let status = response.status().as_u16();
        let body = response.into_body().collect().await?.to_bytes();
        lines.push(format!(
            "breaker {}, {status}: {}",
            breaker.state(),
            String::from_utf8_lossy(&body)
        ));
    }
    Ok(lines)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    run().await?.iter().for_each(|line| println!("{line}"));
    Ok(())
}

#[tokio::test]
async fn a_post_over_its_quota_fails_over_and_opens_no_breaker() -> Result<(), BoxError> {
    let lines = run().await?;
    assert_eq!(lines[..2], ["breaker closed, 200: the primary answered"; 2]);
    assert_eq!(lines[2..8], ["breaker closed, 200: the spare answered"; 6]);
    assert!(
        lines[8].starts_with("breaker closed, 429: ") && lines[8].contains("used up its quota")
    );
    Ok(())
}
