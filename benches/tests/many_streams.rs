use std::{alloc::System, convert::Infallible};

use axum::body::Body;
use cap::Cap;
use futures_util::{StreamExt, future::join_all, stream};
use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::server::conn::http2;
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, task::JoinHandle};
use tower::{Layer, ServiceExt, service_fn, util::BoxCloneService};
use tower_faultline::{Breaker, Endpoints, FaultLayer, Protocol, UpstreamLayer};
use tower_faultline_benches::client;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, 1 << 30);

const EVENT: &str = "data: {\"choices\":[]}\n\n";

/// Serves one HTTP/2 connection with any number of streams. Aborting the task cuts them all.
async fn serve_once(
    service: BoxCloneService<Request<Body>, Response<Body>, Infallible>,
) -> (String, JoinHandle<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let service =
        TowerToHyperService::new(service.map_request(|request: Request<_>| request.map(Body::new)));
    let task = tokio::spawn(async move {
        let socket = listener.accept().await.unwrap().0;
        socket.set_nodelay(true).unwrap();
        let mut builder = http2::Builder::new(TokioExecutor::new());
        let _ = builder
            .max_concurrent_streams(20_000)
            .serve_connection(TokioIo::new(socket), service)
            .await;
    });
    (url, task)
}

/// Returns the heap bytes per open stream, over the client, the gateway and the upstream.
async fn hold_and_fail(streams: usize) -> usize {
    let half_way = service_fn(async |_| {
        let frames = stream::iter([Ok::<_, Infallible>(format!("{EVENT}data: {{\"cho"))])
            .chain(stream::pending());
        Ok(Response::builder()
            .header("content-type", "text/event-stream")
            .body(Body::from_stream(frames))
            .unwrap())
    });
    let (upstream_url, upstream) = serve_once(half_way.boxed_clone()).await;
    let layer = UpstreamLayer::builder("llm")
        .endpoints(Endpoints::new([upstream_url]).unwrap())
        .breaker(Breaker::new())
        .stream(Protocol::OpenAiChat);
    let gateway = (FaultLayer::new(), layer.build()).layer(client(true));
    let (url, gateway) = serve_once(
        gateway.map_response(|response: Response<_>| response.map(Body::new)).boxed_clone(),
    )
    .await;

    let (client, before, mut open) = (client(true), HEAP.allocated(), Vec::new());
    for _ in 0..streams {
        let mut body = client.get(url.parse().unwrap()).await.unwrap().into_body();
        assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), EVENT);
        open.push(body);
    }
    let per_stream = (HEAP.allocated() - before) / streams;

    upstream.abort();
    for rest in join_all(open.into_iter().map(BodyExt::collect)).await {
        let rest = String::from_utf8(rest.unwrap().to_bytes().into()).unwrap();
        let event: serde_json::Value =
            serde_json::from_str(rest.strip_prefix("event: error\ndata: ").unwrap()).unwrap();
        assert_eq!(event["error"]["kind"], "upstream_response_body_read_error");
    }
    gateway.abort();
    per_stream
}

#[test]
fn ten_thousand_streams_each_get_their_event_in_flat_memory() {
    let run = |streams| tokio::runtime::Runtime::new().unwrap().block_on(hold_and_fail(streams));
    let (few, many) = (run(1_000), run(10_000));
    println!("bytes per open stream: {few} of 1,000, {many} of 10,000");
    assert!(many < few * 5 / 4 && many < 32 << 10, "{few} and {many} bytes per stream");
}
