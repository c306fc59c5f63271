//! An upstream that reports its own failure inside the stream.
#![allow(clippy::unwrap_used)]

mod support;

use support::{Act::*, *};
use tower::{Layer, ServiceExt};
use tower_faultline_core::{Detail, Kind, marks::Limits};
use tower_faultline_sse::{Protocol::*, StreamCheckLayer, StreamPolicy};

const FAILED: &str = "event: response.failed\ndata: {\"type\":\"response.failed\",\"sequence_number\":1,\"response\":{\"status\":\"failed\",\"error\":{\"code\":\"server_error\",\"message\":\"secret\"}}}\n\n";

#[tokio::test]
async fn an_error_event_is_forwarded_counted_and_not_doubled() {
    for (protocol, rest) in [(OpenAiChat, DONE), (OpenAiResponses, FAILED), (Anthropic, "")] {
        let sent = [DELTA, OVERLOADED, rest].concat();
        let mut response = both(protocol, [send(&sent), send(rest), Reset]).await;
        let reports = Reports::on(&mut response);
        assert_eq!(read(response).await.text(), sent + rest);
        let [fault] = &reports.all()[..] else { panic!("{:?}", reports.all()) };
        assert!(
            fault.message() == Some("secret rack is full")
                && fault.blame() == tower_faultline_core::Blame::Upstream
        );
    }
}

#[tokio::test]
async fn a_failed_response_is_the_upstreams_own_error() {
    let mut response = both(OpenAiResponses, [send(FAILED)]).await;
    let link = link(&mut response);
    assert_eq!(read(response).await.text(), FAILED);
    assert_eq!(link.fault().unwrap().message(), Some("secret"));
}

#[tokio::test]
async fn with_no_protocol_an_error_event_is_only_data() {
    let mut response =
        both(StreamPolicy::new().promote_first_error(true), [send(OVERLOADED)]).await;
    let link = link(&mut response);
    link.conceal();
    assert_eq!(read(response).await.text(), OVERLOADED);
    assert!(link.fault().is_none());
}

#[tokio::test]
async fn an_error_event_gets_the_blank_line_that_it_lacks() {
    let seen = read(both(Anthropic, [send(OVERLOADED.trim_end())]).await).await;
    assert_eq!(seen.text(), OVERLOADED);
}

#[tokio::test]
async fn a_concealed_error_is_replaced_and_keeps_only_its_kind_and_status() {
    let big = OVERLOADED.replace("rack", &"x".repeat(2000));
    for script in [
        vec![send([DELTA, OVERLOADED, DONE].concat())],
        vec![send(DELTA), send(OVERLOADED.trim_end())],
        vec![send([DELTA, &big[..1500]].concat()), send(&big[1500..])],
    ] {
        let policy = StreamPolicy::from(OpenAiChat).max_event_bytes(1024);
        let whole = script.len() == 1;
        let mut response = both(policy.promote_first_error(true), script).await;
        let link = link(&mut response);
        link.conceal();
        let seen = read(response).await;
        assert!(seen.error_after(DELTA).is_object() && !seen.text().contains("secret"));
        let fault = link.fault().unwrap();
        assert_eq!((fault.code(), fault.param()), (None, None));
        assert!(
            fault.blame() == tower_faultline_core::Blame::Upstream
                && fault.upstream_status() == Some(fault.status())
        );
        assert!(!whole || (fault.kind(), fault.status().as_u16()) == (Kind::UpstreamError, 529));
    }
}

#[tokio::test]
async fn minimal_detail_conceals_even_if_the_response_is_rebuilt() {
    let check = StreamCheckLayer::new(OpenAiResponses.into())
        .layer(upstream(sse([send(CREATED), send(FAILED)])));
    let minimal = check.map_request(|mut request: http::Request<_>| {
        request.extensions_mut().insert(Limits { detail: Some(Detail::Minimal), log: None });
        request
    });
    let mut inner = call(minimal, "").await;
    inner.extensions_mut().clear();
    let seen = read(injected(StreamPolicy::new(), inner).await).await;
    assert_eq!(seen.after(CREATED)[0].1["sequence_number"], 1);
    assert!(!seen.text().contains("secret"));
}

#[tokio::test]
async fn a_concealed_error_after_the_terminal_event_is_dropped() {
    for rest in [OVERLOADED, &OVERLOADED[..100], "{\"error\":{\"message\":\"secret\"}}"] {
        let mut response = both(OpenAiChat, [send(FINISH), send(rest)]).await;
        link(&mut response).conceal();
        assert_eq!(read(response).await.text(), FINISH);
    }
}

#[tokio::test]
async fn a_bare_error_document_gives_our_event_its_message_and_code() {
    let document = "{\n  \"error\": {\n    \"code\": 503,\n    \"message\": \"try later\"\n  }\n}";
    for (tail, end) in [("", None), ("\n", Some(Reset)), ("\n\n", None)] {
        let script = [send([DELTA, document, tail].concat())].into_iter().chain(end);
        let seen = read(both(OpenAiChat, script.collect::<Vec<_>>()).await).await;
        let error = seen.error_after(DELTA);
        assert!(error["message"] == "try later" && error["code"] == "503", "{error}");
    }
}
