//! From a reply back to its fault.

use std::time::Duration;

use ::bytes::Bytes;
use http::Response;
use http_body::Frame;
use http_body_util::{Full, StreamBody};
use serde_json::{Value, json};
use tower_faultline_classify::read_fault;
use tower_faultline_core::{BoxError, Code, Fault, Kind};

async fn read(status: u16, body: Value) -> Option<Fault> {
    let head = Response::builder().status(status).header("content-type", "application/json");
    let head = head.header("x-trace-id", "from-header").header("retry-after", "7");
    read_fault(head.body(Full::new(Bytes::from(body.to_string()))).ok()?).await
}

#[tokio::test]
async fn every_kind_survives_a_round_trip() {
    let statuses = (400..600_u16).map(|status| Kind::Status(status.try_into().unwrap()));
    for kind in Kind::BUILT_IN.iter().copied().chain(statuses) {
        let sent = Fault::new(kind)
            .with_code(7)
            .with_param("size")
            .with_type("urn:example:full")
            .with_title("Full")
            .with_extension("message", json!({ "a": 1 }))
            .with_retry_after(Duration::from_secs(3));
        let back = read_fault(sent.to_response()).await.unwrap();
        // To its reader it is an upstream's reply, which decides the blame.
        let received = sent.clone().with_upstream_status(sent.status());
        assert_eq!(format!("{back:?}"), format!("{received:?}"));
        assert_eq!((back.kind(), back.param(), back.title()), (sent.kind(), Some("size"), "Full"));
        assert_eq!(
            (back.error_type(), back.retry_after()),
            (sent.error_type(), sent.retry_after())
        );
        assert!(back.extensions().eq(sent.extensions()));
    }
}

#[tokio::test]
async fn each_format_gives_back_what_it_carries() {
    let members = |own: Value| {
        let mut all =
            json!({ "code": "c", "param": "p", "plan": "free", "cause": "x", "endpoint": "a:1" });
        all.as_object_mut().unwrap().extend(own.as_object().unwrap().clone());
        all
    };
    let problem = json!({ "title": "t", "status": 504, "detail": "m", "kind": "timeout", "trace": { "requestId": "id" } });
    let flat = members(json!({ "error": "timeout", "status": 504, "message": "m" }));
    let openai = members(json!({ "type": "upstream_error", "status": 504, "message": "m" }));
    let envelope = members(json!({ "type": "provider_error", "message": "m", "trace_id": "id" }));
    let anthropic = members(json!({ "type": "api_error", "message": "m" }));
    let data = members(json!({ "kind": "timeout", "status": 504 }));
    let rpc = json!({ "jsonrpc": "2.0", "id": 1, "error": { "code": -32603, "message": "m", "data": data } });
    for (status, body, kind, id) in [
        (504, members(problem), Kind::Timeout, "id"),
        (504, flat, Kind::Timeout, "from-header"),
        (504, json!({ "error": openai }), Kind::UpstreamError, "from-header"),
        (504, json!({ "error": envelope }), Kind::UpstreamError, "id"),
        (
            504,
            json!({ "type": "error", "error": anthropic, "request_id": "id" }),
            Kind::UpstreamError,
            "id",
        ),
        (200, rpc, Kind::Timeout, "from-header"),
    ] {
        let fault = read(status, body.clone()).await.unwrap();
        assert_eq!((fault.kind(), fault.status().as_u16()), (kind, 504), "{body}");
        assert_eq!((fault.message(), fault.param()), (Some("m"), Some("p")), "{body}");
        assert_eq!(fault.code(), Some(&Code::from("c")), "{body}");
        assert_eq!(fault.retry_after(), Some(Duration::from_secs(7)));
        let extensions: Vec<_> = fault.extensions().collect();
        assert_eq!(extensions, [("plan", &json!("free")), ("trace_id", &json!(id))], "{body}");
    }
}

#[tokio::test]
async fn a_declared_kind_comes_back_as_the_code() {
    let fault = read(402, json!({ "error": "out_of_credit", "status": 402 })).await.unwrap();
    assert_eq!(fault.kind().as_str(), "payment_required");
    assert_eq!(fault.code(), Some(&Code::from("out_of_credit")));
}

#[tokio::test]
async fn an_envelope_names_its_kind_by_type_and_code() {
    let shed =
        json!({ "type": "gateway_error", "code": "overloaded", "message": "Service Unavailable" });
    assert_eq!(read(503, json!({ "error": shed })).await.unwrap().kind(), Kind::Overloaded);
    let error = json!({ "type": "provider_unavailable", "code": "provider_circuit_open" });
    let fault = read(503, json!({ "error": error })).await.unwrap();
    assert_eq!(
        (fault.kind(), fault.error_type()),
        (Kind::CircuitOpen, Some("provider_unavailable"))
    );
}

#[tokio::test]
async fn a_foreign_error_is_an_upstream_error_and_a_success_is_none() {
    let error =
        json!({ "error": { "message": "bad sk-abcd1234efgh", "type": "invalid_request_error" } });
    let fault = read(401, error.clone()).await.unwrap();
    assert_eq!((fault.kind(), fault.message()), (Kind::UpstreamError, Some("bad [redacted]")));
    let like_flat = json!({ "error": "bad_key", "status": 401, "message": "bad sk-abcd1234efgh" });
    let fault = read(401, like_flat).await.unwrap();
    assert_eq!((fault.kind(), fault.message()), (Kind::UpstreamError, Some("bad [redacted]")));
    assert!(read(200, error).await.is_none());
    assert!(read(200, json!({ "jsonrpc": "2.0", "id": 1, "result": {} })).await.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_silent_body_is_awaited_for_five_seconds_and_a_stream_not_at_all() {
    let silent = |status: u16| {
        let body =
            StreamBody::new(futures_util::stream::pending::<Result<Frame<Bytes>, BoxError>>());
        let head = Response::builder().status(status).header("content-type", "text/event-stream");
        read_fault(head.body(body).unwrap())
    };
    let start = tokio::time::Instant::now();
    assert!(silent(200).await.is_none());
    let fault = silent(503).await.unwrap();
    assert_eq!((fault.kind(), fault.status().as_u16()), (Kind::UpstreamResponseBodyReadError, 503));
    assert_eq!(start.elapsed().as_secs(), 5);
}
