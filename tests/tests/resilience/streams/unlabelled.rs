//! A 200 whose content type does not say that it is a stream.

use http_body_util::Full;

use crate::support::*;

const PAGE: &str = "\n<!DOCTYPE html><title>Sign in</title>";
const STREAM: &str = r#"{"model":"a","stream":true}"#;

fn labelled(label: Option<&'static str>, body: impl Into<Body>) -> Answer {
    reply(200, &label.map(|label| ("content-type", label)).into_iter().collect::<Vec<_>>(), body)
}

fn post(body: &'static str) -> Request<Body> {
    request("POST", "/", &[], body)
}

fn byte_by_byte(text: &str) -> Body {
    let (feed, body) = pipe("");
    text.bytes().for_each(|byte| feed.send(vec![byte]));
    body
}

#[tokio::test]
async fn an_event_stream_is_checked_whatever_it_is_labelled() {
    let labels = [None, Some("text/plain"), Some("text/html"), Some("application/json")];
    let calls = labels.map(|label| (label, STREAM)).into_iter().chain([(None, "")]);
    for (label, body) in calls {
        let (log, breaker, sent) = (Log::capture(), Breaker::new(), format!(": hi\n\n{CHUNK}"));
        let layer = api().stream(Protocol::OpenAiChat).breaker(breaker.clone());
        let reply =
            ask(&wrap(layer, &Fake::once(labelled(label, byte_by_byte(&sent)))), post(body)).await;
        assert_eq!(error_event(&reply, &sent)["error"]["kind"], "stream_truncated");
        assert_eq!(reply.header("content-type"), Some("text/event-stream"));
        assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
    }
}

#[tokio::test]
async fn a_page_in_place_of_a_stream_is_a_502_that_fails_over() {
    let rpc = r#"{"jsonrpc":"2.0","id":1,"method":"ping"}"#;
    let calls: [(Protocol, &dyn Fn() -> Request<Body>); 5] = [
        (Protocol::OpenAiChat, &|| post(STREAM)),
        (Protocol::Anthropic, &|| request("GET", "/", &[("accept", "text/event-stream")], ())),
        (Protocol::Gemini, &|| request("POST", "/m:streamGenerateContent?alt=sse", &[], "{}")),
        (Protocol::Ollama, &|| request("POST", "/api/chat", &[], "{}")),
        (Protocol::Mcp, &|| post(rpc)),
    ];
    for (client, (protocol, call)) in
        versions().iter().flat_map(|c| calls.iter().map(move |it| (c, it)))
    {
        for (label, page) in [(Some("text/html"), PAGE), (Some("text/html"), "Hello"), (None, PAGE)]
        {
            let (log, breaker) = (Log::capture(), Breaker::new());
            let layer = api().stream(protocol.clone()).breaker(breaker.clone());
            let primary = Fake::new(move |_| labelled(label, page)).behind(layer, client).await;
            assert_fault(&ask(&primary, call()).await, 502, "upstream_protocol_error");
            assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));

            let list = Failover::builder().upstream(primary).repeat_non_idempotent(true);
            let list = list.upstream(named("spare", &Fake::always(200, "spare"))).build();
            assert_eq!(ask(&list, call()).await.text(), "spare");
        }
    }
}

#[tokio::test]
async fn a_request_body_in_memory_asks_for_a_stream_too() {
    let page =
        tower::service_fn(|_: Request<Full<Bytes>>| async { labelled(Some("text/html"), PAGE) });
    let upstream = api().stream(Protocol::OpenAiChat).build().layer(page);
    let Ok(response) = upstream.oneshot(Request::post("/").body(Full::from(STREAM)).unwrap()).await;
    assert_eq!(response.status(), 502);
}

#[tokio::test]
async fn an_error_document_in_place_of_a_stream_is_that_error() {
    let document = r#"{"error":{"message":"no capacity","code":503,"wait":-1.5}}"#;
    let log = Log::capture();
    let fake = Fake::once(labelled(Some("application/json"), byte_by_byte(document)));
    let reply = ask(&wrap(api().stream(Protocol::OpenAiChat), &fake), post(STREAM)).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["detail"]), (503, &json!("no capacity")));
    assert_eq!(log.faults()[0]["upstream"], "api");
}

#[tokio::test]
async fn what_is_no_stream_and_no_failure_passes_as_it_is() {
    let (html, json) = (Some("text/html"), Some("application/json"));
    let (error, rpc) =
        (r#"{"id":1,"error":{"code":1,"message":"no"}}"#, r#"{"id":1,"method":"a"}"#);
    let chat = Protocol::OpenAiChat;
    let browser = request("GET", "/", &[("accept", "text/html, text/event-stream")], ());
    for (protocol, call, label, body) in [
        (&chat, bare("GET"), html, PAGE),
        (&chat, browser, html, PAGE),
        (&chat, post(r#"{"stream":false}"#), html, PAGE),
        (&chat, post(r#"{"options":{"stream":true}}"#), html, PAGE),
        (&chat, post("{}"), json, r#"{"error":{"message":"no"}}"#),
        (&chat, post("{}"), Some("text/plain"), "data: a transcript"),
        (&chat, post(STREAM), json, r#"{"choices":[]}"#),
        (&chat, post(STREAM), Some("text/plain"), "<think>"),
        (&chat, post(STREAM), Some("audio/pcm"), "<html"),
        (&chat, bare("GET"), None, "id: 3\nname: a\n"),
        (&chat, bare("GET"), None, "data:image/png;base64,"),
        (&chat, bare("GET"), None, "da"),
        (&chat, bare("GET"), None, ""),
        (&Protocol::Mcp, post(rpc), json, error),
        (&Protocol::Mcp, post(rpc), None, r#"{"error":{"message":"no"}}"#),
        (&Protocol::Mcp, post(r#"{"method":"notifications/a"}"#), html, "OK"),
        (&Protocol::Ollama, request("POST", "/api/chat", &[], r#"{"stream":false}"#), None, "{}"),
        (&Protocol::Gemini, request("POST", "/m:streamGenerateContent", &[], "{}"), json, "[{}]"),
    ] {
        let (log, breaker) = (Log::capture(), Breaker::new());
        let layer = api().stream(protocol.clone()).breaker(breaker.clone());
        let reply = ask(&wrap(layer, &Fake::once(labelled(label, byte_by_byte(body)))), call).await;
        assert_eq!((reply.status.as_u16(), &*reply.text(), reply.aborted), (200, body, false));
        assert_eq!(reply.header("content-type"), label);
        assert_eq!((log.faults().len(), tally(&breaker)), (0, (1, 0)), "{body}");
    }
}

#[tokio::test]
async fn a_body_that_was_looked_at_keeps_its_length_its_trailers_and_its_failure() {
    let upstream =
        |body| wrap(api().stream(Protocol::OpenAiChat), &Fake::once(labelled(None, body)));
    let Ok(response) = upstream(Body::from("hello")).oneshot(bare("GET")).await;
    assert_eq!(http_body::Body::size_hint(response.body()).exact(), Some(5));

    let (feed, body) = pipe("da");
    feed.trailers("x-cost", "3");
    drop(feed);
    let Ok(response) = upstream(body).oneshot(bare("GET")).await;
    assert_eq!(response.collect().await.unwrap().trailers().unwrap()["x-cost"], "3");

    let reply = ask(&upstream(breaking("da")), bare("GET")).await;
    assert_eq!((&*reply.text(), reply.aborted), ("da", true));
}

#[tokio::test(start_paused = true)]
async fn a_silent_body_is_held_within_bounds_and_timed_only_if_a_stream_was_asked_for() {
    let policy = StreamPolicy::from(Protocol::OpenAiChat).hold_until(HoldUntil::Content);
    for (deadline, call, status, seconds) in
        [(3, STREAM, 504, 3), (30, STREAM, 504, 30), (30, "{}", 200, 10)]
    {
        let ((_feed, body), start) = (pipe(""), tokio::time::Instant::now());
        let layer = api().stream(policy.clone().first_content_timeout(deadline * SECOND));
        let Ok(response) = wrap(layer, &Fake::once(labelled(None, body))).oneshot(post(call)).await;
        assert_eq!((response.status().as_u16(), start.elapsed()), (status, seconds * SECOND));
    }
}
