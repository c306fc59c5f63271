//! An error under a 200 counts against the upstream only if the caller did not bring it about.

use serde_json::{Value, json};
use tower_faultline::{Breaker, BreakerState, Protocol, StreamPolicy, UpstreamLayerBuilder};

use crate::support::*;

/// The codes in the openai SDK's `ResponseError` that are about the request.
const CALLERS_CODES: [&str; 18] = [
    "invalid_prompt",
    "data_residency_mismatch",
    "bio_policy",
    "misalignment_policy_violation",
    "invalid_image",
    "invalid_image_format",
    "invalid_base64_image",
    "invalid_image_url",
    "image_too_large",
    "image_too_small",
    "image_parse_error",
    "image_content_policy_violation",
    "invalid_image_mode",
    "image_file_too_large",
    "unsupported_image_media_type",
    "empty_image_file",
    "failed_to_download_image",
    "image_file_not_found",
];

/// The status of one call, and whether a breaker that opens at the first failure is still closed.
async fn call(upstream: UpstreamLayerBuilder) -> (u16, bool) {
    let breaker = Breaker::builder().consecutive_failures(1).build().unwrap();
    let reply = ask(errors(), proxy(upstream.breaker(breaker.clone()))).await;
    (reply.status.as_u16(), breaker.state() == BreakerState::Closed)
}

async fn failed_response(code: &str, promote: bool) -> (u16, bool) {
    let response =
        json!({ "status": "failed", "error": { "code": code, "message": "It failed." } });
    let event = json!({ "type": "response.failed", "sequence_number": 0, "response": response });
    let stream = format!("event: response.failed\ndata: {event}\n\n");
    let upstream = answering(200, &[("content-type", "text/event-stream")], stream).await;
    let policy = StreamPolicy::from(Protocol::OpenAiResponses).promote_first_error(promote);
    call(upstream.stream(policy)).await
}

async fn success(body: &Value) -> (u16, bool) {
    let upstream = answering(200, &[("content-type", "application/json")], body.to_string()).await;
    call(upstream.errors_in_success(true)).await
}

#[tokio::test]
async fn a_responses_stream_that_fails_with_a_callers_code_is_a_400() {
    for code in CALLERS_CODES {
        assert_eq!(failed_response(code, true).await, (400, true), "{code}");
        assert_eq!(failed_response(code, false).await, (200, true), "{code}");
    }
}

#[tokio::test]
async fn a_responses_stream_that_fails_by_itself_counts() {
    for (code, status) in [("server_error", 500), ("vector_store_timeout", 502)] {
        assert_eq!(failed_response(code, true).await, (status, false), "{code}");
        assert_eq!(failed_response(code, false).await, (200, false), "{code}");
    }
}

#[tokio::test]
async fn a_mistyped_graphql_query_is_a_400() {
    let at = json!([{ "line": 1, "column": 2 }]);
    for body in [
        json!({ "errors": [{ "message": "No field \"x\" on type \"Query\".", "locations": at }] }),
        json!({ "errors": [{ "message": "Must provide operation name." }] }),
        json!({ "errors": [{ "message": "No mutations here.", "locations": at }], "data": null }),
        json!({ "errors": [{ "message": "Argument \"n\" must not be null.", "locations": at, "path": ["a"] }], "data": null }),
    ] {
        assert_eq!(success(&body).await, (400, true), "{body}");
    }
    let resolver = json!({ "errors": [{ "message": "db down", "locations": at, "path": ["a"] }], "data": null });
    assert_eq!(success(&resolver).await, (502, false));
}

#[tokio::test]
async fn a_callers_other_mistakes_under_a_200_do_not_count() {
    for (status, body) in [
        (400, json!({ "jsonrpc": "2.0", "id": 1, "error": { "code": -32602, "message": "x" } })),
        (400, json!({ "jsonrpc": "2.0", "id": 1, "error": { "code": -32601, "message": "x" } })),
        (400, json!({ "error": { "type": "invalid_request_error", "message": "x" } })),
        (400, json!({ "error": "the prompt is too long" })),
        (400, json!({ "success": false, "errors": { "email": ["is taken"] } })),
        (404, json!({ "ok": false, "error": "user_not_found" })),
    ] {
        assert_eq!(success(&body).await, (status, true), "{body}");
    }
}

#[tokio::test]
async fn a_500_for_a_prompt_that_is_too_long_does_not_count() {
    let body = r#"{"error":{"type":"server_error","message":"Context size has been exceeded."}}"#;
    assert_eq!(call(answering(500, &[], body).await).await, (500, true));
}
