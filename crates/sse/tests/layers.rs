//! What is guarded, what a failure looks like, and how the layers work together.
#![allow(clippy::unwrap_used)]

mod support;

use std::{convert::Infallible, sync::Arc};

use bytes::Bytes;
use http::{HeaderMap, Request, Response, StatusCode};
use http_body_util::BodyExt;
use serde_json::json;
use support::{Act::*, *};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline_classify::ClassifyLayer;
use tower_faultline_core::{BoxBody, Fault, Kind, Verbatim};
use tower_faultline_sse::{Protocol, SseLayer, StreamCheckLayer, StreamFuture, StreamPolicy};

async fn plain(inner: Response<BoxBody>) -> Response<BoxBody> {
    call(SseLayer::new().layer(upstream(inner)), "").await
}

#[tokio::test]
async fn a_broken_stream_ends_with_the_error_event() {
    let seen = read(plain(sse([send("data: a\n\ndata: b"), Reset])).await).await;
    let event = r#"{"type":"error","error":{"message":"upstream response body could not be read","type":"upstream_response_body_read_error","status":502}}"#;
    assert_eq!(seen.text(), format!("data: a\n\nevent: error\ndata: {event}\n\n"));
}

#[tokio::test]
async fn a_panic_is_an_internal_error_without_its_text() {
    let error = read(plain(sse([send(DELTA), Panic])).await).await.error_after(DELTA);
    assert_eq!(
        error,
        json!({"message": "internal error", "type": "internal_error", "status": 500})
    );
}

#[tokio::test]
async fn an_application_can_yield_its_own_fault() {
    let fault = Fault::stream_translation_error("two\n\nlines").with_code(7).with_param("tool");
    let error = read(plain(sse([Fail(fault)])).await).await.error_after("");
    let expected = json!({"message": "two\n\nlines", "type": "stream_translation_error",
        "code": "7", "param": "tool", "status": 502});
    assert_eq!(error, expected);
}

#[tokio::test]
async fn comments_and_whole_events_go_out_without_waiting_for_more() {
    let parts = ["\u{feff}: hi\n", ":\r", "\n", "data: a\r\n\r", "\n", "\n"];
    let seen = read(both(Protocol::OpenAiChat, parts.map(send)).await).await;
    assert_eq!(seen.frames[..parts.len()], parts);
}

#[tokio::test]
async fn frames_that_end_on_a_boundary_are_not_copied() {
    let frames = [DELTA.repeat(3), FINISH.into(), DONE.into()].map(Bytes::from);
    let seen = read(both(Protocol::OpenAiChat, frames.clone().map(Send)).await).await;
    let places = |frames: &[Bytes]| frames.iter().map(|f| f.as_ptr_range()).collect::<Vec<_>>();
    assert_eq!(places(&seen.frames), places(&frames));
}

#[tokio::test]
async fn trailers_stay_and_the_length_goes() {
    let trailers = HeaderMap::from_iter([("x-cost".parse().unwrap(), 3.into())]);
    let mut inner = sse([send("data: [DONE]"), Trailers(trailers.clone())]);
    inner.headers_mut().insert("content-length", 12.into());
    let response = plain(checked(Protocol::OpenAiChat, inner).await).await;
    assert!(!response.headers().contains_key("content-length"));
    let seen = read(response).await;
    assert_eq!((seen.text(), seen.trailers), ("data: [DONE]".into(), Some(trailers)));
}

#[tokio::test]
async fn other_responses_are_left_alone() {
    let changes: [fn(&mut Response<BoxBody>); 7] = [
        |r| *r.status_mut() = StatusCode::NO_CONTENT,
        |r| *r.status_mut() = StatusCode::PARTIAL_CONTENT,
        |r| *r.status_mut() = StatusCode::FOUND,
        |r| *r.status_mut() = StatusCode::BAD_GATEWAY,
        |r| _ = r.extensions_mut().insert(Verbatim),
        |r| _ = r.extensions_mut().insert(Fault::no_route()),
        |r| _ = r.headers_mut().insert("content-type", "text/event-streams".parse().unwrap()),
    ];
    for change in changes {
        let mut inner = sse([send("half")]);
        change(&mut inner);
        assert_eq!(read(injected(Protocol::Anthropic, inner).await).await.text(), "half");
    }
    let service = SseLayer::with_policy(Protocol::Anthropic.into()).layer(upstream(sse([])));
    let head = service.oneshot(Request::head("/").body(BoxBody::default()).unwrap()).await.unwrap();
    assert_eq!(head.collect().await.unwrap().to_bytes(), "");
}

#[tokio::test]
async fn only_a_protocol_asks_for_an_unencoded_stream() {
    for (policy, expected) in [(StreamPolicy::new(), "gzip"), (Protocol::Mcp.into(), "identity")] {
        let echo = service_fn(|request: Request<BoxBody>| async move {
            let asked = request.headers()["accept-encoding"].as_bytes().to_vec();
            Ok::<_, Infallible>(Response::new(BoxBody::from(asked)))
        });
        let request = Request::get("/").header("accept-encoding", "gzip").body(BoxBody::default());
        let reply = StreamCheckLayer::new(policy).layer(echo).oneshot(request.unwrap()).await;
        assert_eq!(reply.unwrap().collect().await.unwrap().to_bytes(), expected);
    }
}

fn encoded(mut response: Response<BoxBody>) -> Response<BoxBody> {
    response.headers_mut().insert("content-encoding", "gzip".parse().unwrap());
    response.headers_mut().insert("content-length", 2.into());
    response
}

#[tokio::test]
async fn an_encoded_stream_passes_untouched_and_is_aborted_on_failure() {
    let response = injected(Protocol::Anthropic, encoded(sse([send("a"), send("b")]))).await;
    assert_eq!(response.headers()["content-length"], "2");
    let seen = read(response).await;
    assert_eq!((seen.frames.len(), seen.text()), (2, "ab".into()));

    let mut response = plain(encoded(sse([send("a"), Reset]))).await;
    let (reports, seen) = (Reports::on(&mut response), read(response).await);
    assert_eq!((seen.frames, reports.all().len()), (vec!["a".into()], 1));
    assert!(seen.aborted.unwrap().notes().reported);
}

#[tokio::test]
async fn an_injector_inside_a_compression_layer_still_writes() {
    let response = plain(encoded(plain(sse([Reset])).await)).await;
    assert_eq!(read(response).await.error_after("")["type"], READ_ERROR);
}

#[tokio::test]
async fn a_failure_inside_an_oversized_event_is_reported_and_aborts() {
    let policy = StreamPolicy::new().max_event_bytes(10);
    let mut response = both(policy.clone(), [send("data: 1234"), send("5"), Reset]).await;
    let (reports, seen) = (Reports::on(&mut response), read(response).await);
    assert_eq!((seen.frames, reports.all().len()), (vec!["data: 12345".into()], 1));
    assert!(seen.aborted.unwrap().notes().reported);

    let seen = read(both(policy, [send("data: 12345"), send("\n\ndata: 1234"), Reset]).await).await;
    assert_eq!(seen.error_after("data: 12345\n\n")["type"], READ_ERROR);
}

#[tokio::test]
async fn nested_injectors_write_and_report_once() {
    let mut response = plain(plain(both(Protocol::OpenAiChat, [send(DELTA)]).await).await).await;
    let reports = Reports::on(&mut response);
    assert_eq!(read(response).await.error_after(DELTA)["type"], "stream_truncated");
    assert_eq!(reports.all().len(), 1);
}

#[tokio::test]
async fn only_the_innermost_protocol_is_followed() {
    let inner = checked(Protocol::OpenAiChat, sse([send(DONE)])).await;
    assert_eq!(read(injected(Protocol::Anthropic, inner).await).await.text(), DONE);
}

#[tokio::test]
async fn the_protocols_ending_survives_a_rebuilt_response() {
    let mut inner = checked(Protocol::OpenAiResponses, sse([send(CREATED), Reset])).await;
    inner.extensions_mut().clear();
    assert_eq!(read(plain(inner).await).await.after(CREATED)[1].1["response"]["id"], "resp_1");
}

#[tokio::test]
async fn a_translators_fault_is_not_hidden_by_the_upstreams_terminal_event() {
    let inner = checked(Protocol::OpenAiChat, sse([send(DONE)])).await;
    let translated = inner.map(|body| {
        let failing = futures_util::stream::once(async {
            body.collect().await.unwrap();
            Err(Fault::stream_translation_error("bad tool call"))
        });
        BoxBody::new(http_body_util::StreamBody::new(failing))
    });
    assert_eq!(read(plain(translated).await).await.error_after("")["message"], "bad tool call");
}

#[tokio::test]
async fn a_checker_names_the_upstream_that_the_classify_layer_does() {
    let layers = (StreamCheckLayer::new(Protocol::Anthropic.into()), ClassifyLayer::new("api"));
    let service = layers.layer(upstream(sse([send("half")])));
    let seen = read(call(service, "").await).await;
    let fault = seen.aborted.unwrap();
    assert_eq!((fault.kind(), fault.upstream()), (Kind::StreamTruncated, Some("api")));
    assert!(seen.frames.is_empty() && fault.blame() == tower_faultline_core::Blame::Upstream);
}

#[tokio::test(start_paused = true)]
async fn the_upstream_is_dropped_as_soon_as_the_client_leaves_or_the_stream_fails() {
    for leaves in [true, false] {
        let alive = Arc::new(());
        let inner = sse([]).map(|_| scripted([send(DELTA), Stall], alive.clone()));
        let policy = StreamPolicy::new().idle_timeout(secs(1));
        let mut response = injected(policy, checked(Protocol::OpenAiChat, inner).await).await;
        let link = link(&mut response);
        response.frame().await.unwrap().unwrap();
        assert_eq!(Arc::strong_count(&alive), 2);
        match leaves {
            true => drop(response),
            false => drop(response.frame().await),
        }
        assert_eq!((Arc::strong_count(&alive), link.fault().is_none()), (1, leaves));
    }
}

#[test]
fn the_future_adds_three_words_at_most() {
    assert!(size_of::<StreamFuture<[usize; 4], BoxBody>>() <= size_of::<[usize; 7]>());
}

#[test]
fn a_policy_reads_from_config_and_names_what_is_wrong() {
    let text = "Protocol = 'OpenAI_Responses'\nidle-timeout = '2m'\ntotal_timeout = '1h'
        promote_first_error = true\npromote_timeout = '3s'\nmax_event_kb = 2
        hold_until = 'content'\nfirst_content_timeout = '20s'";
    let policy = StreamPolicy::from(Protocol::OpenAiResponses)
        .idle_timeout(secs(120))
        .total_timeout(secs(3600))
        .promote_first_error(true)
        .promote_timeout(secs(3))
        .hold_until(tower_faultline_sse::HoldUntil::Content)
        .first_content_timeout(secs(20))
        .max_event_bytes(2048);
    assert_eq!(toml::from_str(text), Ok(policy));
    assert_eq!(toml::from_str(""), Ok(StreamPolicy::new()));
    for (text, expected) in [
        ("protocol = 'cohere'", "openai-chat, openai-responses, anthropic, mcp, gemini, ollama"),
        ("hold_until = 'text'", "event, content"),
        ("first_content_timeout = '0s'", "`first_content_timeout`: must be longer than zero"),
        ("idle = '1s'", "idle_timeout"),
        ("idle_timeout = 5", "with its unit"),
        ("total_timeout = '0s'", "`total_timeout`: must be longer than zero"),
        ("max_event_kb = 0", "`max_event_kb`: must be at least 1"),
    ] {
        let error = toml::from_str::<StreamPolicy>(text).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
