mod dialects;
mod lines;
mod unlabelled;

use std::io::Write;

use axum::{
    Router,
    response::sse::{Event, Sse},
    routing,
};
use futures_util::{StreamExt, stream};
use tower_http::compression::{CompressionLayer, predicate::SizeAbove};

use crate::support::*;

const READ_ERROR: &str = "upstream_response_body_read_error";
const MESSAGE_START: &str = "event: message_start\ndata: {\"type\":\"message_start\"}\n\n";
const MESSAGE_STOP: &str = "event: message_stop\ndata: {\"type\":\"message_stop\"}\n\n";

/// A gateway to an upstream that streams `first`, and then whatever it is fed.
async fn relay(layer: UpstreamLayerBuilder, first: &str, client: &Client) -> (Feed, Gateway) {
    let (feed, body) = pipe(first.to_owned());
    (feed, Gateway::new(Fake::once(events(body)).behind(layer, client).await, client).await)
}

fn failing_sse(fail: fn() -> BoxError) -> routing::MethodRouter {
    routing::get(move || async move {
        let first = stream::iter([Ok(Event::default().data("one"))]);
        Sse::new(first.chain(stream::once(async move { Err(fail()) })))
    })
}

#[tokio::test]
async fn an_axum_stream_that_fails_panics_or_yields_a_fault_ends_in_one_event() {
    let own = || Fault::stream_translation_error("bad tool call").into();
    let cases: [(fn() -> BoxError, _, _); 3] = [
        (connection_reset, READ_ERROR, "upstream response body could not be read"),
        (|| panic!("private words"), "internal_error", "internal error"),
        (own, "stream_translation_error", "bad tool call"),
    ];
    for (client, (fail, kind, message)) in
        versions().iter().flat_map(|c| cases.map(|case| (c, case)))
    {
        let log = Log::capture();
        let url = serve(Router::new().route("/", failing_sse(fail)).layer(FaultLayer::new())).await;
        let reply = Gateway { url, client: client.clone() }.get().await;
        let error = &error_event(&reply, "data: one\n\n")["error"];
        assert_eq!((&error["kind"], &error["message"]), (&json!(kind), &json!(message)));
        assert!(!reply.text().contains("private words"));
        assert_eq!(log.faults().len(), 1, "{}", log.text());
    }
}

#[tokio::test]
async fn a_reset_inside_an_event_drops_the_half_and_counts_in_the_breaker() {
    for client in versions() {
        let (log, breaker) = (Log::capture(), Breaker::new());
        let first = format!("{CHUNK}data: {{\"cho");
        let (feed, gateway) = relay(api().breaker(breaker.clone()), &first, &client).await;
        let response = gateway.begin(CHUNK).await;
        feed.fail();
        let error = &error_event(&Reply::read(response).await, "")["error"];
        assert_eq!((&error["kind"], &error["status"]), (&json!(READ_ERROR), &json!(502)));
        assert_eq!((tally(&breaker), log.faults().len()), ((1, 1), 1));
        assert_eq!(log.faults()[0]["upstream"], "api");
    }
}

#[tokio::test]
async fn an_early_end_is_truncation_and_a_reset_after_the_terminal_event_is_nothing() {
    let delta =
        "event: response.output_text.delta\ndata: {\"type\":\"response.output_text.delta\"}\n\n";
    let completed = "event: response.completed\ndata: {\"type\":\"response.completed\"}\n\n";
    let protocols = [
        (Protocol::OpenAiChat, CHUNK, DONE),
        (Protocol::OpenAiResponses, delta, completed),
        (Protocol::Anthropic, MESSAGE_START, MESSAGE_STOP),
        (
            CustomProtocol::new(|event| event.name() == "end").into(),
            CHUNK,
            "event: end\ndata: 1\n\n",
        ),
    ];
    for (client, (protocol, first, last)) in
        versions().iter().flat_map(|c| protocols.clone().map(|p| (c, p)))
    {
        let (log, breaker) = (Log::capture(), Breaker::new());
        let layer = api().stream(protocol).breaker(breaker.clone());
        let (feed, gateway) = relay(layer.clone(), first, client).await;
        drop(feed);
        assert_eq!(error_event(&gateway.get().await, first)["error"]["kind"], "stream_truncated");

        let whole = format!("{first}{last}");
        let (feed, gateway) = relay(layer, &whole, client).await;
        let response = gateway.begin(&whole).await;
        feed.fail();
        let rest = Reply::read(response).await;
        assert_eq!((rest.text(), rest.aborted), (String::new(), false));
        assert_eq!((tally(&breaker), log.faults().len()), ((2, 1), 1));
    }
}

#[tokio::test]
async fn a_responses_stream_ends_with_an_error_and_a_failed_response() {
    let created =
        json!({"type": "response.created", "sequence_number": 4, "response": {"id": "resp_1"}});
    let first = format!("event: response.created\ndata: {created}\n\n");
    for client in versions() {
        let (_, gateway) = relay(api().stream(Protocol::OpenAiResponses), &first, &client).await;
        let text = gateway.get().await.text();
        let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
        let data: Vec<Value> = data.map(|data| data.parse().unwrap()).collect();
        let [_, error, failed] = &data[..] else { panic!("{text}") };
        assert_eq!(
            (&error["sequence_number"], &error["code"]),
            (&json!(5), &json!("stream_truncated"))
        );
        assert_eq!(
            (&failed["type"], &failed["response"]["id"]),
            (&json!("response.failed"), &json!("resp_1"))
        );
    }
}

#[tokio::test]
async fn an_mcp_stream_ends_with_an_error_for_the_requests_id_even_after_a_retry() {
    for client in versions() {
        let fake = Fake::new(|n| if n == 0 { reply(503, &[], "") } else { events(": hello\n\n") });
        let layer =
            api().stream(Protocol::Mcp).retry(RetryPolicy::new().repeat_non_idempotent(true));
        let gateway = Gateway::new(fake.behind(layer, &client).await, &client).await;
        let call = r#"{"jsonrpc":"2.0","id":7,"method":"tools/call"}"#;
        let text = gateway.send(request("POST", "/", &[], call)).await.text();
        let last: Value = text.rsplit("data: ").next().unwrap().parse().unwrap();
        assert_eq!(
            (&last["id"], &last["error"]["data"]["kind"]),
            (&json!(7), &json!("stream_truncated"))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_mcp_stream_that_drops_after_an_event_id_is_left_for_its_client_to_resume() {
    let (primed, call) = ("id: 1\ndata: \n\n", r#"{"jsonrpc":"2.0","id":7,"method":"tools/call"}"#);
    for (revision, drops, resumes) in
        [("2025-11-25", true, true), ("2025-11-25", false, false), ("2026-07-28", true, false)]
    {
        let (log, breaker, (feed, body)) = (Log::capture(), Breaker::new(), pipe(primed));
        if drops {
            feed.fail();
        }
        let policy = StreamPolicy::from(Protocol::Mcp).idle_timeout(SECOND);
        let upstream =
            wrap(api().stream(policy).breaker(breaker.clone()), &Fake::once(events(body)));
        let call = request("POST", "/", &[("mcp-protocol-version", revision)], call);
        let reply = ask(&upstream, call).await;
        assert_eq!((reply.text() == primed, reply.aborted), (resumes, false), "{}", reply.text());
        assert_eq!(reply.text().contains(r#""id":7,"error""#), !resumes);
        assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
    }
}

#[tokio::test]
async fn a_stall_ends_in_a_timeout_event_that_names_the_endpoint_and_drops_the_call() {
    for client in versions() {
        let ((feed, body), breaker) = (pipe(CHUNK), Breaker::new());
        let url = Fake::once(events(body)).url().await;
        let layer = api().stream(StreamPolicy::new().idle_timeout(HOUR)).breaker(breaker.clone());
        let full = FaultLayer::builder().detail(Detail::Full);
        let gateway = Gateway::with(full, proxy(layer, [&url], &client), &client).await;
        let response = gateway.begin(CHUNK).await;
        tokio::time::pause();
        tokio::time::advance(HOUR + SECOND).await;
        tokio::time::resume();
        let error = &error_event(&Reply::read(response).await, "")["error"];
        assert_eq!((&error["kind"], &error["status"]), (&json!("timeout"), &json!(504)));
        assert_eq!(error["endpoint"].as_str(), url.strip_prefix("http://"));
        assert_eq!(tally(&breaker), (1, 1));
        feed.abandoned().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_is_not_the_upstreams_silence() {
    let (feed, body) = pipe(CHUNK);
    let upstream =
        wrap(api().stream(StreamPolicy::new().idle_timeout(SECOND)), &Fake::once(events(body)));
    let Ok(mut response) = FaultLayer::new().layer(upstream).oneshot(bare("GET")).await;
    response.frame().await.unwrap().unwrap();
    tokio::time::sleep(HOUR).await;
    tokio::spawn(async move {
        tokio::time::sleep(SECOND / 2).await;
        feed.send(DONE);
    });
    assert_eq!(Reply::read(response).await.text(), DONE);
}

#[tokio::test]
async fn nested_layers_write_one_event_in_the_nearest_format() {
    for client in versions() {
        let log = Log::capture();
        let format = |format| FaultLayer::builder().format(format);
        let route = failing_sse(connection_reset)
            .layer((FaultLayer::new(), format(Format::OpenAi).build()));
        let app = Router::new().route("/", route).layer(format(Format::Flat).build());
        let reply = Gateway::with(format(Format::Anthropic), app, &client).await.get().await;
        let error = &error_event(&reply, "data: one\n\n")["error"];
        assert_eq!((&error["type"], error.get("error")), (&json!(READ_ERROR), None));
        assert_eq!(log.faults().len(), 1);
    }
}

#[tokio::test]
async fn a_content_length_is_dropped_so_that_the_event_fits() {
    for client in versions() {
        let breaker = Breaker::new();
        let fake = Fake::new(|n| events(if n == 0 { CHUNK } else { "\u{feff}data: [DONE]\r" }));
        let layer = api().stream(Protocol::OpenAiChat).breaker(breaker.clone());
        let gateway = Gateway::new(fake.behind(layer, &client).await, &client).await;
        let reply = gateway.send(request("GET", "/", &[("accept-encoding", "gzip")], ())).await;
        assert_eq!(error_event(&reply, CHUNK)["error"]["kind"], "stream_truncated");
        assert_eq!(reply.header("content-length"), None);
        assert_eq!(fake.seen()[0].headers["accept-encoding"], "identity");

        let healthy = gateway.get().await;
        assert_eq!(
            (&*healthy.text(), healthy.header("set-cookie")),
            ("\u{feff}data: [DONE]\r", Some("id=1"))
        );
        assert_eq!(tally(&breaker), (2, 1));
    }
}

#[tokio::test]
async fn a_body_that_cannot_take_an_event_is_aborted_logged_once_and_counted() {
    let sse = ("content-type", "text/event-stream");
    let oversized = format!("data: {}", "x".repeat(100));
    let cases: [(&[_], &str); 3] = [
        (&[sse, ("content-encoding", "gzip")], "half of a gzip stream"),
        (&[sse], &oversized),
        (&[("content-type", "application/json")], "{\"half\":"),
    ];
    for (client, (headers, first)) in versions().iter().flat_map(|c| cases.map(|case| (c, case))) {
        let (log, breaker, (feed, body)) = (Log::capture(), Breaker::new(), pipe(first.to_owned()));
        let policy = StreamPolicy::new().protocol(Protocol::OpenAiChat).max_event_bytes(64);
        let layer = api().stream(policy).breaker(breaker.clone());
        let upstream = Fake::once(reply(200, headers, body)).behind(layer, client).await;
        let gateway = Gateway::new(FaultLayer::new().layer(upstream), client).await;
        let response = gateway.begin(first).await;
        feed.fail();
        let rest = Reply::read(response).await;
        assert_eq!((rest.aborted, rest.text()), (true, String::new()), "{first}");
        assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)), "{first}");
    }
}

#[tokio::test]
async fn a_failure_after_a_whole_oversized_event_is_an_event_again() {
    let long = format!("data: {}", "x".repeat(100));
    let (feed, gateway) =
        relay(api().stream(StreamPolicy::new().max_event_bytes(64)), &long, &client()).await;
    let mut response = gateway.begin(&long).await;
    feed.send("\n\n");
    assert_eq!(response.frame().await.unwrap().unwrap().into_data().unwrap(), "\n\n");
    feed.fail();
    assert_eq!(error_event(&Reply::read(response).await, "")["error"]["kind"], READ_ERROR);
}

#[tokio::test]
async fn compression_outside_the_layer_compresses_the_error_event_with_the_rest() {
    let compress = CompressionLayer::new().compress_when(SizeAbove::new(0));
    let app = Router::new()
        .route("/", failing_sse(connection_reset))
        .layer((compress, FaultLayer::new()));
    for client in versions() {
        let gateway = Gateway::new(app.clone(), &client).await;
        let mut reply = gateway.send(request("GET", "/", &[("accept-encoding", "gzip")], ())).await;
        let mut plain = flate2::write::GzDecoder::new(Vec::new());
        plain.write_all(&reply.body).unwrap();
        reply.body = plain.finish().unwrap();
        assert_eq!(error_event(&reply, "data: one\n\n")["error"]["kind"], READ_ERROR);
    }
}

#[tokio::test]
async fn a_client_that_leaves_drops_the_upstream_call_which_was_a_success_so_far() {
    for client in versions() {
        let (log, breaker) = (Log::capture(), Breaker::new());
        let layer = api().stream(Protocol::OpenAiChat).breaker(breaker.clone());
        let (feed, gateway) = relay(layer, CHUNK, &client).await;
        drop(gateway.begin(CHUNK).await);
        feed.abandoned().await;
        assert_eq!((tally(&breaker), log.faults().len()), ((1, 0), 0));
    }
}
