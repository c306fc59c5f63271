//! A chat stream from an upstream, through a proxy, to a client, all over loopback.

use std::{convert::Infallible, time::Duration};

use axum::{Router, body::Body, extract::Request, routing::get};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use tower::{Layer, ServiceExt};
use tower_faultline::{FaultLayer, Protocol, StreamPolicy, UpstreamLayer};

use super::{Case, Row, runtime};
use crate::{client, serve};

const EVENTS: usize = 1000;
const DELTA: &str = concat!(
    r#"data: {"id":"chatcmpl-0123456789abcdefghijklmnopqrs","object":"chat.completion.chunk","#,
    r#""created":1767323045,"model":"demo-model-2026-01-02","system_fingerprint":"fp_0123456789","#,
    r#""choices":[{"index":0,"delta":{"content":" word"},"logprobs":null,"finish_reason":null}]}"#,
    "\n\n",
);
const DONE: &str = "data: [DONE]\n\n";

pub(super) fn rows() -> Vec<Row> {
    let row = |name: &'static str, target: Option<f64>, policy: StreamPolicy, paced: bool| Row {
        name,
        target,
        baseline: None,
        ours: case("ours", Some(policy), paced),
        rivals: vec![case("unguarded", None, paced)],
    };
    let chat = || StreamPolicy::from(Protocol::OpenAiChat);
    let timed = chat().idle_timeout(Duration::from_secs(120));
    vec![
        row("guarded stream of 1,000 events, one write each", Some(1.1), chat(), true),
        row("guarded stream of 1,000 events, all at once", Some(1.1), chat(), false),
        row("guarded stream of 1,000 events, all at once, with idle_timeout", None, timed, false),
    ]
}

fn case(name: &'static str, policy: Option<StreamPolicy>, paced: bool) -> Case {
    let runtime = runtime();
    let url = runtime.block_on(async {
        let upstream = serve(Router::new().route("/", get(async move || events(paced)))).await;
        let upstream: http::Uri = upstream.parse().unwrap();
        let proxy = client(false).map_request(move |mut request: Request| {
            *request.uri_mut() = upstream.clone();
            request
        });
        serve(match policy {
            Some(policy) => {
                let layers =
                    (FaultLayer::new(), UpstreamLayer::builder("llm").stream(policy).build());
                Router::new().route_service("/", layers.layer(proxy))
            }
            None => Router::new()
                .route_service("/", proxy.map_err(|error| -> Infallible { panic!("{error}") })),
        })
        .await
    });
    let client = client(false);
    let run = move |times: u64| {
        runtime.block_on(async {
            for _ in 0..times {
                let (mut response, mut length) =
                    (client.get(url.parse().unwrap()).await.unwrap(), 0);
                while let Some(frame) = response.frame().await {
                    length += frame.unwrap().data_ref().map_or(0, Bytes::len);
                }
                assert_eq!(length, EVENTS * DELTA.len() + DONE.len());
            }
        });
    };
    Case { name, run: Box::new(run) }
}

fn events(paced: bool) -> ([(&'static str, &'static str); 1], Body) {
    let events = stream::repeat(DELTA).take(EVENTS).chain(stream::iter([DONE]));
    let events = events.then(move |event| async move {
        if paced {
            tokio::task::yield_now().await;
        }
        Ok::<_, Infallible>(event)
    });
    ([("content-type", "text/event-stream")], Body::from_stream(events))
}
