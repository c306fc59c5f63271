use tokio::time::{Instant, sleep};

use crate::support::*;

fn promoting() -> StreamPolicy {
    StreamPolicy::new().protocol(Protocol::Anthropic).promote_first_error(true)
}

#[tokio::test]
async fn a_first_error_is_an_http_error_with_only_the_preserved_headers() {
    for (client, on_error) in versions().iter().flat_map(|c| ON_ERRORS.map(|e| (c, e))) {
        for (first, told) in [(OVERLOADED, true), (": only a comment\n\n", false)] {
            let (log, breaker) = (Log::capture(), Breaker::new());
            let layer = api().on_error(on_error).stream(promoting()).breaker(breaker.clone());
            let upstream = Fake::new(move |_| events(first)).behind(layer, client).await;
            let reply = Gateway::new(upstream, client).await.get().await;
            let status = match on_error {
                OnError::Hide => 500,
                OnError::BadGateway => 502,
                _ if told => 529,
                _ => 502,
            };
            assert_fault(&reply, status, if told { "upstream_error" } else { "stream_truncated" });
            let hidden = matches!(on_error, OnError::Hide | OnError::StatusOnly);
            assert_eq!(reply.text().contains("shard seven"), told && !hidden, "{on_error:?}");
            assert_eq!((reply.header("set-cookie"), reply.header("server")), (None, None));
            if told || on_error != OnError::StatusOnly {
                assert_eq!(reply.header("x-request-id").is_none(), hidden, "{on_error:?} {first}");
            }
            assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_head_is_held_until_the_first_event_or_the_bound() {
    for (first, held) in [(CHUNK, 0), (": waiting\n\n", 10)] {
        let (feed, body) = pipe(first);
        let app =
            FaultLayer::new().layer(wrap(api().stream(promoting()), &Fake::once(events(body))));
        let start = Instant::now();
        let Ok(response) = app.oneshot(bare("GET")).await;
        assert_eq!(start.elapsed(), held * SECOND);
        feed.send(OVERLOADED);
        drop(feed);
        let reply = Reply::read(response).await;
        assert_eq!((reply.status.as_u16(), reply.text()), (200, format!("{first}{OVERLOADED}")));
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_fails_before_its_first_event_is_retried_and_fails_over() {
    let failures: [fn() -> Body; 3] = [|| OVERLOADED.into(), || breaking("data: ha"), Body::empty];
    let stop = "event: message_stop\ndata: {\"type\":\"message_stop\"}\n\n";
    for failure in failures {
        let flaky = Fake::new(move |n| events(if n == 0 { failure() } else { stop.into() }));
        let retried = wrap(api().stream(promoting()).retry(RetryPolicy::new()), &flaky);
        assert_eq!(ask(&retried, bare("GET")).await.text(), stop);

        let list = Failover::builder()
            .upstream(wrap(api().stream(promoting()), &Fake::new(move |_| events(failure()))))
            .upstream(named("spare", &Fake::new(move |_| events(stop))))
            .build();
        assert_eq!(ask(&list, request("PUT", "/", &[], "prompt")).await.text(), stop);
        assert!(ask(&list, bare("POST")).await.status.is_server_error());
    }
}

#[tokio::test]
async fn a_promoted_failure_names_its_endpoint_at_full_detail() {
    for first in [OVERLOADED, ""] {
        let layer =
            api().stream(promoting()).endpoints(Endpoints::new(["https://a.test"]).unwrap());
        let upstream = wrap(layer, &Fake::new(move |_| events(first)));
        let reply =
            ask_with(FaultLayer::builder().detail(Detail::Full), &upstream, bare("GET")).await;
        assert_eq!(reply.json()["endpoint"], "a.test:443");
    }
}

/// Each protocol's preamble, and events that are its first content.
fn openings() -> Vec<(Protocol, String, Vec<String>)> {
    let data = |events: &[Value]| events.iter().map(|it| format!("data: {it}\n\n")).collect();
    let each = |events: &[Value]| events.iter().map(|it| format!("data: {it}\n\n")).collect();
    let delta = |delta| json!({"choices": [{"index": 0, "delta": delta}]});
    let block = |block| json!({"type": "content_block_start", "content_block": block});
    let item = |item| json!({"type": "response.output_item.added", "item": item});
    let part = |part| json!({"candidates": [{"content": {"role": "model", "parts": [part]}}]});
    vec![
        (
            Protocol::OpenAiChat,
            data(&[json!({"choices": []}), delta(json!({"role": "assistant", "content": ""}))]),
            each(&[
                delta(json!({"content": " "})),
                delta(json!({"reasoning_content": "a"})),
                delta(json!({"tool_calls": [{"index": 0, "function": {"name": "a"}}]})),
                json!({"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]}),
            ]),
        ),
        (
            Protocol::Anthropic,
            data(&[
                json!({"type": "message_start", "message": {"id": "msg_1"}}),
                block(json!({"type": "text", "text": ""})),
                json!({"type": "ping"}),
            ]),
            each(&[
                json!({"type": "content_block_delta", "delta": {"thinking": "a"}}),
                block(json!({"type": "tool_use", "name": "a"})),
                json!({"type": "message_stop"}),
            ]),
        ),
        (
            Protocol::OpenAiResponses,
            data(&[
                json!({"type": "response.created", "response": {"id": "resp_1"}}),
                json!({"type": "response.in_progress"}),
                item(json!({"type": "message", "id": "msg_1", "content": []})),
                json!({"type": "response.content_part.added", "part": {"text": ""}}),
            ]),
            each(&[
                json!({"type": "response.reasoning_summary_text.delta", "delta": "a"}),
                item(json!({"type": "function_call", "name": "a"})),
                json!({"type": "response.incomplete"}),
            ]),
        ),
        (
            Protocol::Gemini,
            data(&[json!({"modelVersion": "a"}), part(json!({"text": ""}))]),
            each(&[
                part(json!({"functionCall": {"name": "a"}})),
                json!({"promptFeedback": {"blockReason": "SAFETY"}}),
            ]),
        ),
    ]
}

fn holding(protocol: &Protocol) -> StreamPolicy {
    StreamPolicy::from(protocol.clone()).hold_until(HoldUntil::Content)
}

#[tokio::test]
async fn an_error_after_the_preamble_fails_over_and_the_client_gets_one_preamble() {
    for (protocol, preamble, _) in openings() {
        let (breaker, sent) = (Breaker::new(), format!("{preamble}{OVERLOADED}"));
        let primary = Fake::new(move |_| events(sent.clone()));
        let primary = wrap(api().stream(holding(&protocol)).breaker(breaker.clone()), &primary);
        let log = Log::capture();
        assert_fault(&ask(&primary, bare("GET")).await, 529, "upstream_error");
        assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));

        let spare = named("spare", &Fake::once(events(preamble.clone())));
        let list = Failover::builder().upstream(primary).upstream(spare).build();
        assert_eq!(ask(&list, bare("GET")).await.text(), preamble);
    }
}

#[tokio::test(start_paused = true)]
async fn text_reasoning_a_tool_call_or_the_terminal_event_ends_the_hold_and_the_deadline() {
    for (protocol, preamble, contents) in openings() {
        for content in contents {
            let (feed, body) = pipe(preamble.clone());
            let policy = holding(&protocol).first_content_timeout(5 * SECOND);
            let app =
                FaultLayer::new().layer(wrap(api().stream(policy), &Fake::once(events(body))));
            let (start, sent) = (Instant::now(), format!("{preamble}{content}{OVERLOADED}"));
            tokio::spawn(async move {
                sleep(SECOND).await;
                feed.send(content);
                sleep(HOUR).await;
                feed.send(OVERLOADED);
            });
            let Ok(response) = app.oneshot(bare("GET")).await;
            assert_eq!((response.status().as_u16(), start.elapsed()), (200, SECOND), "{sent}");
            let text = Reply::read(response).await.text();
            assert!(text.contains("shard seven") && start.elapsed() > HOUR, "{text}");
        }
    }
}

/// An upstream that sends its preamble, and then only keep-alives for over a minute.
fn dawdling(preamble: &str) -> Fake {
    let (feed, body) = pipe(preamble.to_owned());
    tokio::spawn(async move {
        for _ in 0..200 {
            sleep(SECOND / 3).await;
            feed.send(": wait\n\nevent: ping\ndata: {}\n\n");
        }
    });
    Fake::once(events(body))
}

#[tokio::test(start_paused = true)]
async fn keep_alives_and_preambles_do_not_put_off_the_first_content_timeout() {
    for (protocol, preamble, _) in openings() {
        let plain = StreamPolicy::from(protocol.clone());
        for (policy, seconds, held) in [
            (holding(&protocol), 5, true),
            (holding(&protocol), 10, true),
            (holding(&protocol), 30, true),
            (holding(&protocol).max_event_bytes(400), 30, false),
            (plain.clone().promote_first_error(true), 30, false),
            (plain, 30, false),
        ] {
            let (log, breaker, start) = (Log::capture(), Breaker::new(), Instant::now());
            let policy = policy.idle_timeout(SECOND).first_content_timeout(seconds * SECOND);
            let layer = api().stream(policy).breaker(breaker.clone());
            let reply = ask(&wrap(layer, &dawdling(&preamble)), bare("GET")).await;
            assert_eq!(start.elapsed(), seconds * SECOND);
            assert_eq!(reply.status, if held { 504 } else { 200 });
            assert_eq!(reply.text().starts_with(&preamble), !held);
            assert!(reply.text().contains("request timeout"), "{}", reply.text());
            assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_deadline_the_hold_for_content_ends_at_the_promote_timeout() {
    let (protocol, preamble, _) = &openings()[0];
    let (app, start) = (wrap(api().stream(holding(protocol)), &dawdling(preamble)), Instant::now());
    let Ok(response) = app.oneshot(bare("GET")).await;
    assert_eq!((response.status().as_u16(), start.elapsed()), (200, 10 * SECOND));
}

#[tokio::test(start_paused = true)]
async fn content_that_waits_for_a_slow_client_is_not_late() {
    let (protocol, preamble, _) = &openings()[0];
    let (feed, body) = pipe(preamble.clone());
    feed.send(CHUNK);
    feed.send(DONE);
    drop(feed);
    let policy = StreamPolicy::from(protocol.clone()).first_content_timeout(SECOND);
    let Ok(response) =
        wrap(api().stream(policy), &Fake::once(events(body))).oneshot(bare("GET")).await;
    sleep(HOUR).await;
    assert_eq!(Reply::read(response).await.text(), format!("{preamble}{CHUNK}{DONE}"));
}

#[tokio::test]
async fn a_prompt_that_is_too_long_opens_no_breaker_even_where_its_error_is_hidden() {
    let sent = "data: {\"error\":{\"message\":\"no\",\"code\":\"context_length_exceeded\",\"status\":500}}\n\n";
    for on_error in [OnError::Normalize, OnError::Hide] {
        for before in ["", CHUNK] {
            let (breaker, fake) = (Breaker::new(), Fake::once(events(format!("{before}{sent}"))));
            let layer = api().on_error(on_error).stream(holding(&Protocol::OpenAiChat));
            let text = ask(&wrap(layer.breaker(breaker.clone()), &fake), bare("GET")).await.text();
            assert_eq!(text.contains("context_"), on_error == OnError::Normalize, "{text}");
            assert_eq!(tally(&breaker).1, 0, "{on_error:?} {before}");
        }
    }
}
