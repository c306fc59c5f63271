//! When each protocol is complete, and how it is told of an error.
#![allow(clippy::unwrap_used)]

mod support;

use serde_json::json;
use support::{Act::*, *};
use tower::Layer;
use tower_faultline_core::Kind;
use tower_faultline_sse::{
    CustomProtocol, Protocol, Protocol::*, SseLayer, StreamCheckLayer, StreamEvent, StreamPolicy,
    fuzzing,
};

/// Whether a clean end after `stream` is in order, which must not depend on how it arrives.
fn is_complete(policy: impl Into<StreamPolicy>, stream: &str) -> bool {
    let policy = policy.into();
    let verdicts = [1, 5000, usize::MAX].map(|size| {
        let frames: Vec<_> = stream.as_bytes().chunks(size).collect();
        let fault = fuzzing::run(&policy, &frames, false, false).fault;
        fault.inspect(|fault| assert_eq!(fault.kind(), Kind::StreamTruncated)).is_none()
    });
    assert_eq!(verdicts, [verdicts[0]; 3], "{stream:.200}");
    verdicts[0]
}

fn choice(index: u32, reason: &str) -> String {
    format!("data: {{\"choices\": [{{\"index\": {index}, \"finish_reason\": {reason}}}]}}\n\n")
}

#[test]
fn chat_needs_a_finish_reason_for_every_choice() {
    let (open, stop) = (|index| choice(index, "null"), |index| choice(index, "\"stop\""));
    let tool = "data: {\"choices\":[{\"index\":0,\"delta\":{\"tool_calls\":[{\"id\":\"a\",\"index\":1}]}}]}\n\n";
    for (events, complete) in [
        (vec![open(0), stop(0)], true),
        (vec![open(0), open(1), stop(0)], false),
        (vec![stop(0), open(1)], false),
        (vec![open(0), open(1), stop(1), stop(0), open(0)], true),
        (vec![open(1), stop(1)], true),
        (vec![open(0), open(1), DONE.into()], true),
        (vec![choice(0, "\"\"")], false),
        (vec![tool.into(), stop(0), "data: {\"choices\":[],\"usage\":{}}\n\n".into()], true),
        (vec!["data: {\"choices\":[],\"meta\":{\"finish_reason\":\"stop\"}}\n\n".into()], false),
        (vec![": [DONE]\n\n".into()], false),
        (vec![], false),
    ] {
        assert_eq!(is_complete(OpenAiChat, &events.concat()), complete, "{events:?}");
    }
}

#[test]
fn gemini_needs_a_finish_reason_for_every_candidate_or_a_blocked_prompt() {
    let candidates = |list| format!("data: {}\r\n\r\n", json!({ "candidates": list }));
    let call = json!({"parts": [{"functionCall": {"args": {"finishReason": "STOP"}}}]});
    for (stream, complete) in [
        (candidates(json!([{"finishReason": "MAX_TOKENS"}])), true),
        (candidates(json!([{"finishReason": "STOP"}, {"index": 1}])), false),
        (candidates(json!([{"finishReason": "FINISH_REASON_UNSPECIFIED"}])), false),
        (candidates(json!([{ "content": call }])), false),
        ("data: {\"promptFeedback\":{\"blockReason\":\"SAFETY\"}}\n\n".into(), true),
        ("data: {\"promptFeedback\":{\"safetyRatings\":[]}}\n\n".into(), false),
    ] {
        assert_eq!(is_complete(Gemini, &stream), complete, "{stream}");
    }
}

#[test]
fn a_terminal_event_is_known_by_its_type_when_it_has_no_name() {
    assert!(is_complete(Anthropic, "data: {\"type\": \"message_stop\"}\n\n"));
    assert!(is_complete(OpenAiResponses, "data: {\"type\": \"response.incomplete\"}\n\n"));
    assert!(!is_complete(Anthropic, "data: {\"delta\":{\"type\": \"message_stop\"}}\n\n"));
    let tool = "data: {\"type\":\"response.mcp_call.failed\",\"error\":{\"message\":\"no\"}}\n\n";
    assert!(!is_complete(OpenAiResponses, tool));
}

#[test]
fn an_oversized_event_can_be_the_terminal_one() {
    for (protocol, data, complete) in [
        (
            OpenAiChat,
            r#"{"choices":[{"index":0,"delta":{"content":"…"},"finish_reason":"stop"}]}"#,
            true,
        ),
        (
            OpenAiChat,
            r#"{"choices":[{"index":0,"delta":{"content":"…"},"finish_reason":null}]}"#,
            false,
        ),
        (
            OpenAiResponses,
            r#"{"response":{"output":["…",["…"]]},"type":"response.completed"}"#,
            true,
        ),
        (OpenAiResponses, r#"{"type":"response.output_item.done","item":"…"}"#, false),
        (Gemini, r#"{"candidates":[{"content":"…","finishReason":"STOP","index":0}]}"#, true),
        (Gemini, r#"{"candidates":[{"content":"…","index":0}]}"#, false),
        (Mcp, r#"{"result":{"text":"…","more":["…"]},"jsonrpc":"2.0","id":1}"#, true),
        (Mcp, r#"{"id":1,"method":"sampling/createMessage","params":"…"}"#, false),
    ] {
        let stream = format!("data: {}\n\n", data.replace('…', &"x".repeat(20_000)));
        let policy = StreamPolicy::from(protocol).max_event_bytes(1024);
        assert_eq!(is_complete(policy, &stream), complete, "{data}");
    }
}

#[tokio::test]
async fn a_failure_after_the_terminal_event_adds_nothing() {
    for end in [Reset, Panic] {
        let mut response = both(OpenAiChat, [send(FINISH), send("data: {\"us"), end]).await;
        let link = link(&mut response);
        assert!(!link.is_complete());
        assert_eq!(read(response).await.text(), FINISH);
        assert!(link.is_complete() && link.fault().is_none());
    }
}

#[tokio::test]
async fn a_choice_that_starts_late_makes_the_stream_incomplete_again() {
    let mut response = both(OpenAiChat, [send(FINISH), send(choice(1, "null")), Reset]).await;
    let link = link(&mut response);
    read(response).await;
    assert!(!link.is_complete() && link.fault().is_some());
}

#[tokio::test]
async fn responses_gets_a_numbered_error_and_then_its_failed_response() {
    let delta = "data: {\"sequence_number\":41,\"delta\":\"\\\"sequence_number\\\":99\"}\n\n";
    let sent = [CREATED, delta].concat();
    let script = [send(CREATED), send(delta), send("data: {\"sequence_number\":42")];
    let events = read(both(OpenAiResponses, script).await).await.after(&sent);
    let (code, message) = ("stream_truncated", "upstream stream ended before it finished");
    let error = json!({"type": "error", "code": code, "message": message, "param": null,
        "sequence_number": 42,
        "error": {"message": message, "type": "stream_translation_error", "status": 502}});
    let failed = json!({"type": "response.failed", "sequence_number": 43, "response": {
        "id": "resp_1", "object": "response", "status": "failed", "output": [],
        "error": {"code": code, "message": message}}});
    assert_eq!(events, [("error".into(), error), ("response.failed".into(), failed)]);

    let events = read(both(OpenAiResponses, [Reset]).await).await.after("");
    assert_eq!((events.len(), &events[0].1["sequence_number"]), (1, &json!(0)));
}

async fn mcp(request: &'static str, script: impl Into<Vec<Act>>) -> (Seen, bool) {
    let checker = StreamCheckLayer::new(Mcp.into()).layer(upstream(sse(script)));
    let mut response = call(SseLayer::new().layer(checker), request).await;
    let link = link(&mut response);
    (read(response).await, link.fault().is_some())
}

const CALL: &str = r#"{"jsonrpc":"2.0","method":"tools/call","params":{"id":3},"id":"\u0061"}"#;

#[tokio::test]
async fn mcp_gets_a_json_rpc_error_for_each_unanswered_id() {
    let batch =
        r#"[{"id":1,"method":"a"},{"method":"b"},{"id":"2","method":"c"},{"id":3,"method":"d"}]"#;
    let sent = "data: [{\"id\":1,\"result\":null},{\"id\":2,\"result\":{}}]\n\n\
        data: {\"id\":3,\"method\":\"roots/list\"}\n\n";
    let error = json!({"code": -32603, "message": "upstream stream ended before it finished",
        "data": {"kind": "stream_truncated", "status": 502}});
    let answer = |id| ("message".into(), json!({"jsonrpc": "2.0", "id": id, "error": error}));
    assert_eq!(mcp(batch, [send(sent)]).await.0.after(sent), [json!("2"), json!(3)].map(answer));
}

#[tokio::test]
async fn an_mcp_error_for_the_requests_id_is_an_ordinary_answer() {
    let sent = "data: {\"jsonrpc\":\"2.0\",\"id\":\"a\",\"error\":{\"code\":-32603,\"message\":\"no\"}}\n\n";
    let (seen, counted) = mcp(CALL, [send(sent), Reset]).await;
    assert_eq!((&*seen.text(), counted), (sent, false));
}

#[tokio::test]
async fn an_mcp_error_with_no_id_is_repeated_with_the_requests() {
    let sent = "data: {\"jsonrpc\":\"2.0\",\"id\":null,\"error\":{\"code\":-32001,\"message\":\"gone\"}}\n\n";
    let answer = &mcp(CALL, [send(sent)]).await.0.after(sent)[0].1;
    assert_eq!((&answer["id"], &answer["error"]["code"]), (&json!("a"), &json!(-32001)));
}

#[tokio::test]
async fn an_mcp_stream_may_pause_or_break_after_an_event_id_and_only_the_break_counts() {
    let primed = "id: 7\ndata: \n\n";
    assert_eq!(mcp(CALL, [send(primed)]).await.0.text(), primed);
    assert!(!mcp(CALL, [send(primed)]).await.1);
    let (seen, counted) = mcp(CALL, [send(primed), Reset]).await;
    assert_eq!((&*seen.text(), counted), (primed, true));
    assert_eq!(mcp(CALL, [send("id: 7\ndata: {}\n")]).await.0.after("")[0].1["id"], "a");
}

#[tokio::test]
async fn an_mcp_stream_with_no_request_id_is_given_none() {
    let sent = "data: {\"method\":\"notifications/message\"}\n\n";
    assert_eq!(mcp("", [send(sent)]).await.0.text(), sent);
    assert_eq!(mcp("", [send(sent), Reset]).await.0.error_after(sent)["type"], READ_ERROR);
}

#[tokio::test]
async fn the_text_of_a_custom_error_event_cannot_break_the_framing() {
    let protocol = CustomProtocol::new(|_| false).error_event(|error| {
        StreamEvent::new(format!("{}\r\n\revent: b\n", error.code())).with_name("a\n\ndata: x")
    });
    let seen = read(both(protocol, []).await).await;
    assert_eq!(
        events(&seen.bytes()),
        [("adata: x".into(), "stream_truncated\n\nevent: b\n".into())]
    );
}

#[tokio::test]
async fn a_panic_in_a_custom_protocol_is_contained() {
    let protocol =
        CustomProtocol::new(|event| if event.data() == "b" { panic!("secret") } else { false })
            .error_event(|_| panic!("secret"));
    let seen = read(both(Protocol::from(protocol), [send("data: a\n\ndata: b\n\n")]).await).await;
    assert_eq!(seen.error_after("data: a\n\n")["message"], "internal error");
}

#[test]
fn a_name_with_no_data_can_end_a_stream_but_is_no_error() {
    let protocol = CustomProtocol::new(|event| event.name() == "end");
    assert!(is_complete(protocol.clone(), "event: end\n\n"));
    assert!(!is_complete(protocol.clone(), "event: end\n"));
    assert!(!is_complete(protocol, "event: error\n\n"));
}
