//! A model's stream from an upstream, through a proxy, to a client, all over loopback.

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
const LINE: &str = concat!(
    r#"{"model":"demo-model","created_at":"2026-01-02T03:04:05.000001Z","#,
    r#""message":{"role":"assistant","content":" word"},"done":false}"#,
    "\n",
);

/// What the upstream sends.
#[derive(Clone, Copy)]
struct Script {
    media_type: &'static str,
    delta: &'static str,
    last: &'static str,
    paced: bool,
}

const CHAT: Script = Script {
    media_type: "text/event-stream",
    delta: DELTA,
    last: "data: [DONE]\n\n",
    paced: false,
};
const OLLAMA: Script = Script {
    media_type: "application/x-ndjson",
    delta: LINE,
    last: "{\"done\":true}\n",
    paced: false,
};

pub(super) fn rows() -> Vec<Row> {
    let row = |name: &'static str, target: Option<f64>, policy: StreamPolicy, script: Script| Row {
        name,
        target,
        baseline: None,
        ours: case("ours", Some(policy), script),
        rivals: vec![case("unguarded", None, script)],
    };
    let chat = || StreamPolicy::from(Protocol::OpenAiChat);
    let timed = chat().idle_timeout(Duration::from_secs(120));
    vec![
        row(
            "guarded stream of 1,000 events, one write each",
            Some(1.1),
            chat(),
            Script { paced: true, ..CHAT },
        ),
        row("guarded stream of 1,000 events, all at once", Some(1.1), chat(), CHAT),
        row("guarded stream of 1,000 events, all at once, with idle_timeout", None, timed, CHAT),
        row(
            "guarded stream of 1,000 JSON lines, all at once",
            Some(1.1),
            Protocol::Ollama.into(),
            OLLAMA,
        ),
    ]
}

fn case(name: &'static str, policy: Option<StreamPolicy>, script: Script) -> Case {
    let runtime = runtime();
    let url = runtime.block_on(async {
        let upstream = serve(Router::new().route("/", get(async move || events(script)))).await;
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
                assert_eq!(length, EVENTS * script.delta.len() + script.last.len());
            }
        });
    };
    Case { name, run: Box::new(run) }
}

fn events(script: Script) -> ([(&'static str, &'static str); 1], Body) {
    let events = stream::repeat(script.delta).take(EVENTS).chain(stream::iter([script.last]));
    let events = events.then(move |event| async move {
        if script.paced {
            tokio::task::yield_now().await;
        }
        Ok::<_, Infallible>(event)
    });
    ([("content-type", script.media_type)], Body::from_stream(events))
}
