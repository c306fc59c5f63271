//! An upstream's error in any dialect, in each protocol. tests/sdk has the real SDKs read them.

use crate::support::*;

const SAID: &str = "shard seven is full";
const CREATED: &str = "event: response.created\ndata: {\"type\":\"response.created\",\
    \"sequence_number\":0,\"response\":{\"id\":\"resp_1\"}}\n\n";
const COMPLETED: &str = "event: response.completed\ndata: {\"type\":\"response.completed\"}\n\n";
const CANDIDATE: &str =
    "data: {\"candidates\":[{\"content\":{\"parts\":[{\"text\":\"hi\"}]}}]}\n\n";
const PING: &str = "event: ping\ndata: {}\n\n";

/// Each protocol, with an opening and a terminal event.
fn protocols() -> [(Protocol, &'static str, &'static str); 4] {
    [
        (Protocol::OpenAiChat, CHUNK, DONE),
        (Protocol::OpenAiResponses, CREATED, COMPLETED),
        (Protocol::Anthropic, PING, "event: message_stop\ndata: {}\n\n"),
        (Protocol::Gemini, CANDIDATE, "data: {\"candidates\":[{\"finishReason\":\"STOP\"}]}\n\n"),
    ]
}

fn dialects() -> Vec<String> {
    let error = json!({"message": SAID, "code": "no_room"});
    let flat = json!({"object": "error", "message": SAID, "code": "no_room"});
    vec![
        format!("data: {}\n\n", json!({"error": error})),
        format!("data: {}\n\n", json!({"id": "gen-1", "error": error})),
        format!("data: {}\n\n", json!({"choices": [{"index": 0, "error": error}]})),
        format!("data: {flat}\n\n"),
        format!("event: error\ndata: {error}\n\n"),
        format!("event: error\ndata: {}\n\n", json!({"type": "error", "error": error})),
        format!("error: {error}\n\n"),
        format!("{:#}\n\n", json!({"error": error})),
    ]
}

/// What follows `opening` in the reply, once it is known to be logged and counted once.
async fn failed(layer: UpstreamLayerBuilder, opening: &str, rest: &str, breaks: bool) -> String {
    let (log, breaker, sent) = (Log::capture(), Breaker::new(), format!("{opening}{rest}"));
    let body = if breaks { breaking(sent) } else { sent.into() };
    let reply =
        ask(&wrap(layer.breaker(breaker.clone()), &Fake::once(events(body))), bare("GET")).await;
    assert_eq!((log.faults().len(), tally(&breaker), reply.aborted), (1, (1, 1), false), "{rest}");
    reply.text().strip_prefix(opening).unwrap().to_owned()
}

fn data(text: &str) -> Vec<Value> {
    let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
    data.map(|data| data.parse().unwrap_or_default()).collect()
}

#[tokio::test]
async fn the_next_event_is_one_that_the_protocols_clients_raise() {
    for (protocol, opening, terminal) in protocols() {
        for error in dialects() {
            for (rest, breaks) in [("", false), ("", true), (DONE, false), (terminal, true)] {
                let layer = api().stream(protocol.clone());
                let text = failed(layer, opening, &format!("{error}{rest}"), breaks).await;
                let first = &data(&text)[0];
                let raised = match protocol {
                    Protocol::Anthropic => text.starts_with("event: error\n"),
                    Protocol::Gemini => text.starts_with(r#"data: {"error":{"code":502,"#),
                    Protocol::OpenAiChat => first["error"]["message"] == SAID,
                    _ => first["error"]["message"] == SAID && first["type"] == "error",
                };
                assert!(raised && text.contains(SAID) && text.contains("no_room"), "{text}");
            }
        }
    }
}

#[tokio::test]
async fn no_dialect_shows_the_upstreams_words_when_they_are_hidden() {
    for (protocol, opening, _) in protocols() {
        for error in dialects() {
            for layer in [api().on_error(OnError::Hide), api().conceal_5xx(true)] {
                let text = failed(layer.stream(protocol.clone()), opening, &error, false).await;
                assert!(data(&text)[0]["error"]["message"].is_string(), "{text}");
                assert!(!text.contains(SAID) && !text.contains("no_room"), "{text}");
            }
        }
    }
}

#[tokio::test]
async fn conceal_5xx_forwards_the_callers_own_mistake() {
    let sent = format!("{CHUNK}data: {{\"error\":{{\"message\":\"too long\",\"code\":400}}}}\n\n");
    let layer = api().conceal_5xx(true).stream(Protocol::OpenAiChat);
    assert_eq!(
        ask(&wrap(layer, &Fake::once(events(sent.clone()))), bare("GET")).await.text(),
        sent
    );
}

#[tokio::test]
async fn a_finish_reason_that_is_a_failure_is_an_error_and_any_other_is_not() {
    let finish = |reason| {
        format!("data: {}\n\n{DONE}", json!({"choices": [{"index": 0, "finish_reason": reason}]}))
    };
    for reason in ["abort", "error", "ERROR", "network_error", "insufficient_system_resource"] {
        let text = failed(api().stream(Protocol::OpenAiChat), CHUNK, &finish(reason), false).await;
        assert_eq!((data(&text).len(), &data(&text)[0]["error"]["code"]), (1, &json!(reason)));
    }
    for reason in ["stop", "length", "content_filter", "tool_calls", "eos_token"] {
        let (breaker, fake) = (Breaker::new(), Fake::once(events(finish(reason))));
        let layer = api().stream(Protocol::OpenAiChat).breaker(breaker.clone());
        assert_eq!(ask(&wrap(layer, &fake), bare("GET")).await.text(), finish(reason));
        assert_eq!(tally(&breaker), (1, 0));
    }
}

#[tokio::test]
async fn a_failed_responses_stream_always_ends_with_one_failed_response() {
    let own = "event: response.failed\ndata: {\"type\":\"response.failed\",\"response\":{}}";
    let layer = || api().stream(Protocol::OpenAiResponses);
    let mut rests =
        vec![DONE.to_owned(), format!("{OVERLOADED}{own}"), format!("{OVERLOADED}data: {{\"ha")];
    rests.extend(
        dialects()
            .iter()
            .flat_map(|error| ["", DONE, COMPLETED].map(|last| format!("{error}{last}"))),
    );
    for (rest, breaks) in rests.iter().flat_map(|rest| [(rest, false), (rest, true)]) {
        let text = failed(layer(), CREATED, rest, breaks).await;
        let types: Vec<_> = data(&text).iter().map(|data| data["type"].clone()).collect();
        assert!(types == ["error", "response.failed"] && text.ends_with("\n\n"), "{text}");
    }
    let whole = format!("{OVERLOADED}{own}\n\n{DONE}");
    assert_eq!(failed(layer(), CREATED, &whole, false).await, whole);
}

#[tokio::test]
async fn geminis_bare_error_document_keeps_its_message_and_status() {
    let error = json!({"code": 500, "message": SAID, "status": "DATA_LOSS"});
    let document = format!("{:#}", json!({"error": error}));
    let text = failed(api().stream(Protocol::Gemini), CANDIDATE, &document, false).await;
    for member in ["code", "message", "status"] {
        assert_eq!(data(&text)[0]["error"][member], error[member]);
    }
}
