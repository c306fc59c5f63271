//! What the layers allocate, beyond the service inside them.

use std::{
    convert::Infallible,
    io,
    pin::pin,
    task::{Context, Poll, Waker},
    time::Duration,
};

use axum::{Router, body::Body, routing::get};
use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use http_body_util::Full;
use tower::{Layer, Service, layer::util::Identity, service_fn};
use tower_faultline::{Breaker, Endpoints, FaultLayer, UpstreamLayer, UpstreamLayerBuilder};

/// As from hyper, whose URI and header values share the connection's buffer.
fn request(path: &str) -> Request<Body> {
    let request = Request::get(path)
        .header("host", "shop.example")
        .header("connection", "keep-alive")
        .header("accept", "application/json")
        .header("authorization", "Bearer 123")
        .header("user-agent", "curl/8")
        .header("x-request-id", "0b0c5f0e-7c2a-4b7e-9d55-3f1c2a9e8d11-0b0c5f0e")
        .header("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01");
    let request = request.body(Body::empty()).unwrap();
    drop((request.uri().clone(), request.headers().clone()));
    request
}

/// The allocations of one whole call, after one that has warmed up what is made lazily.
fn count<S, R>(mut service: S, path: &str, status: u16) -> u64
where
    S: Service<Request<Body>, Response = Response<R>, Error = Infallible>,
    R: HttpBody,
{
    let mut once = || {
        let request = request(path);
        let call = || {
            let cx = &mut Context::from_waker(Waker::noop());
            assert!(service.poll_ready(cx).is_ready());
            let mut future = pin!(service.call(request));
            let response = (0..3).find_map(|_| match future.as_mut().poll(cx) {
                Poll::Ready(Ok(response)) => Some(response),
                Poll::Pending => None,
            });
            let response = response.unwrap();
            assert_eq!(response.status(), status);
            let mut body = pin!(response.into_body());
            while let Poll::Ready(Some(frame)) = body.as_mut().poll_frame(cx) {
                assert!(frame.is_ok());
            }
        };
        allocation_counter::measure(call).count_total
    };
    once();
    once()
}

/// Waits once, as a real call does, so that a timeout has to start its timer.
async fn answer(_: Request<Body>) -> Result<Response<Full<Bytes>>, Infallible> {
    let mut waited = false;
    let wait = |_: &mut Context<'_>| match std::mem::replace(&mut waited, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    };
    std::future::poll_fn(wait).await;
    let response = Response::builder().header("content-type", "application/json");
    Ok(response.header("connection", "keep-alive").body("{}".into()).unwrap())
}

/// Each of the three layers boxes what it keeps of the call. `timers` is what a timeout adds.
fn assert_one_box_each(upstream: UpstreamLayerBuilder, timers: u64) {
    let errors = FaultLayer::builder().max_request_headers_bytes(8192).build();
    let layers = (FaultLayer::new(), errors, upstream.build());
    for path in ["/widgets/7?page=2", "http://api.example/v1", &"/long".repeat(40)] {
        let bare = count(service_fn(answer), path, 200);
        assert_eq!(count(layers.layer(service_fn(answer)), path, 200), bare + 3 + timers, "{path}");
    }
}

fn guarded() -> UpstreamLayerBuilder {
    UpstreamLayer::builder("api").timeout(Duration::from_secs(30)).breaker(Breaker::new())
}

#[tokio::test]
async fn success_allocates_once_for_each_layer() {
    assert_one_box_each(UpstreamLayer::builder("api"), 0);
    assert_one_box_each(guarded(), 1);
}

#[tokio::test]
async fn an_endpoint_adds_no_allocation() {
    assert_one_box_each(guarded().endpoints(Endpoints::new(["http://127.0.0.1:9"]).unwrap()), 1);
}

#[tokio::test]
async fn under_router_layer_axum_boxes_our_body_once() {
    let app = || Router::new().route("/", get("fine"));
    let identity = count(app().layer(Identity::new()).with_state(()), "/", 200);
    let one = app().layer(FaultLayer::new()).with_state(());
    let both = app().layer((FaultLayer::new(), guarded().build())).with_state(());
    for (ours, layers) in [(count(one, "/", 200), 1), (count(both, "/", 200), 2)] {
        assert!(ours <= identity + 1 + layers, "{ours} against {identity}");
    }
}

#[tokio::test]
async fn one_rendered_502_stays_within_its_budget() {
    let refuse = service_fn(async |_: Request<Body>| {
        Err::<Response<Body>, _>(io::Error::from(io::ErrorKind::ConnectionRefused))
    });
    // The subscriber's work is not ours. Were the silent one the only one, tracing would cache
    // its lack of interest for every thread.
    tower_faultline_tests::Log::capture();
    let _quiet = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new());
    let alone = count(FaultLayer::new().layer(refuse), "/", 502);
    let both = count((FaultLayer::new(), UpstreamLayer::new("api")).layer(refuse), "/", 502);
    // Each version of `metrics` owns its labels.
    let labels = if cfg!(feature = "metrics-024") { 4 } else { 0 };
    assert!(alone <= 17 + labels && both <= 19 + labels, "{alone} and {both}");
}

#[test]
fn each_future_and_body_is_little_more_than_the_inner_one() {
    use tower_faultline::{body::*, future::*};
    type Inner = [usize; 8];
    let words = |bytes: usize| bytes / size_of::<usize>();
    assert!(words(size_of::<FaultFuture<Inner, Body>>() - size_of::<Inner>()) <= 3);
    assert!(words(size_of::<UpstreamFuture<Inner, Body>>() - size_of::<Inner>()) <= 2);
    assert!(words(size_of::<RenderedBody<Body>>() - size_of::<Body>()) <= 2);
    assert!(words(size_of::<UpstreamBody<Body>>() - size_of::<Body>()) <= 2);
}
