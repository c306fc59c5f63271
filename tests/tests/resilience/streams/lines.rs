//! Streams of JSON lines.

use crate::support::*;

const LINE: &str = "{\"response\":\"hi\",\"done\":false}\n";
const LAST: &str = "{\"response\":\"\",\"done\":true}\n";

fn lines(body: impl Into<Body>) -> Answer {
    reply(200, &[("content-type", "application/x-ndjson")], body)
}

fn protocols() -> [Protocol; 3] {
    let own = CustomProtocol::ndjson(|line| line.ends_with("\"done\":true}"));
    [Protocol::Ollama, Protocol::Ndjson, own.into()]
}

/// The reply's text, and how many failures were logged and counted.
async fn through(policy: impl Into<StreamPolicy>, body: impl Into<Body>) -> (String, u64) {
    let (log, breaker) = (Log::capture(), Breaker::new());
    let layer = api().stream(policy.into()).breaker(breaker.clone());
    let reply = ask(&wrap(layer, &Fake::once(lines(body))), bare("GET")).await;
    assert_eq!((tally(&breaker), reply.aborted), ((1, log.faults().len() as u64), false));
    (reply.text(), tally(&breaker).1)
}

#[tokio::test]
async fn a_stream_cut_at_any_byte_is_its_whole_lines_and_then_one_error_line() {
    let sent = format!("{LINE}{LINE}{LAST}");
    for protocol in protocols() {
        for (cut, breaks) in (0..=sent.len()).flat_map(|cut| [(cut, true), (cut, false)]) {
            let part = sent[..cut].to_owned();
            let complete = match protocol {
                Protocol::Ndjson => !breaks && (cut == 0 || part.ends_with(['\n', '}'])),
                _ => cut >= sent.len() - usize::from(!breaks),
            };
            let body = if breaks { breaking(part.clone()) } else { part.clone().into() };
            let (text, failures) = through(protocol.clone(), body).await;
            if complete {
                assert_eq!((text, failures), (part, 0));
                continue;
            }
            let whole = &part[..part.rfind('\n').map_or(0, |at| at + 1)];
            let last = text.strip_prefix(whole).unwrap().strip_suffix('\n').unwrap();
            let error = &last.parse::<Value>().unwrap()["error"];
            let message = if protocol == Protocol::Ollama { error } else { &error["message"] };
            assert!(message.as_str().unwrap().starts_with("upstream ") && failures == 1, "{text}");
        }
    }
}

#[tokio::test]
async fn an_error_line_is_forwarded_alone_and_gets_the_line_end_that_it_lacks() {
    let sent = format!("{LINE}{{\"error\":\"the runner stopped\"}}\n");
    for protocol in protocols() {
        assert_eq!(through(protocol.clone(), breaking(sent.clone())).await, (sent.clone(), 1));
        assert_eq!(through(protocol, sent.trim_end().to_owned()).await, (sent.clone(), 1));
    }
}

#[tokio::test]
async fn a_record_that_has_an_error_is_only_data() {
    let sent = "{\"level\":\"error\",\"error\":\"disk full\"}\n{\"id\":2,\"error\":{\"message\":\"no\"}}\n";
    assert_eq!(through(Protocol::Ndjson, sent).await, (sent.to_owned(), 0));
}

#[tokio::test]
async fn an_ollama_pull_is_complete_at_its_status() {
    let sent = "{\"status\":\"pulling manifest\"}\n{\"status\":\"success\"}\n";
    assert_eq!(through(Protocol::Ollama, breaking(sent)).await, (sent.to_owned(), 0));
}

#[tokio::test]
async fn a_line_past_the_cap_passes_and_may_be_the_last() {
    let (feed, body) = pipe(format!("{{\"response\":\"{}", "x".repeat(20_000)));
    feed.send("\",\"done\":true}\n");
    feed.fail();
    let (text, failures) =
        through(StreamPolicy::from(Protocol::Ollama).max_event_bytes(64), body).await;
    assert!(text.len() > 20_000 && text.ends_with("true}\n") && failures == 0);
}

#[tokio::test]
async fn a_custom_error_line_is_one_line() {
    let own = CustomProtocol::ndjson(|_| false).error_event(|error| {
        StreamEvent::new(format!("{{\r\n\"failed\":\"{}\"\n}}", error.code()))
    });
    assert_eq!(through(own, "").await.0, "{  \"failed\":\"stream_truncated\" }\n");
}

#[tokio::test]
async fn without_a_protocol_for_them_lines_stay_untouched() {
    let policies = [StreamPolicy::new().idle_timeout(HOUR), Protocol::OpenAiChat.into()];
    for layer in policies.map(|policy| api().stream(policy)).into_iter().chain([api()]) {
        let reply = ask(&wrap(layer, &Fake::once(lines(breaking("{\"ha")))), bare("GET")).await;
        assert_eq!((&*reply.text(), reply.aborted), ("{\"ha", true));
    }
}

#[tokio::test]
async fn ollamas_event_streams_are_guarded_and_not_taken_for_lines() {
    let fake = Fake::new(|n| events(if n == 0 { CHUNK.into() } else { breaking(CHUNK) }));
    let upstream = wrap(api().stream(Protocol::Ollama), &fake);
    assert_eq!(ask(&upstream, bare("GET")).await.text(), CHUNK);
    assert_eq!(error_event(&ask(&upstream, bare("GET")).await, CHUNK)["error"]["status"], 502);
}
