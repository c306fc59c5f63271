//! Reasons and waits.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, StatusCode};
use tower_faultline_classify::Reader;
use tower_faultline_core::{Fault, Reason};

use crate::{check_table, reply, reply_with};

/// A status and a body, or `event` and the data of one.
fn read(input: &str) -> Option<Fault> {
    match input.split_once(' ')? {
        ("event", data) => Reader::default().error_in_event(data.as_bytes(), false, None),
        (status, body) => Some(reply(status.parse().ok()?, body)),
    }
}

#[test]
fn each_providers_errors_have_their_reason() {
    check_table(
        |input| read(input).unwrap().reason().map_or("-", Reason::as_str).to_owned(),
        r#"
        # OpenAI and Azure
        400 {"error":{"type":"invalid_request_error","code":"context_length_exceeded","message":"x"}} => context_window_exceeded
        400 {"error":{"code":"invalid_prompt","message":"Flagged as potentially violating our usage policy"}} => content_policy
        429 {"error":{"type":"insufficient_quota","code":"insufficient_quota","message":"x"}} => quota_exhausted
        429 {"error":{"type":"tokens","code":"rate_limit_exceeded","message":"x"}} => rate_limited
        503 {"error":{"type":"server_error","message":"The engine is overloaded"}} => overloaded
        401 {"error":{"type":"invalid_request_error","code":"invalid_api_key","message":"x"}} => bad_credentials
        404 {"error":{"code":"model_not_found","message":"x"}} => model_not_found
        400 {"error":{"code":"BadRequest","message":"x","innererror":{"code":"ResponsibleAIPolicyViolation"}}} => content_policy
        429 {"error":{"code":"429","message":"Calls have exceeded the token rate limit of your tier"}} => rate_limited
        401 {"error":{"code":"401","message":"Denied due to invalid subscription key"}} => bad_credentials
        404 {"error":{"code":"DeploymentNotFound","message":"x"}} => model_not_found
        event {"type":"response.failed","response":{"error":{"code":"server_is_overloaded","message":"x"}}} => overloaded
        # Anthropic
        400 {"type":"error","error":{"type":"invalid_request_error","message":"prompt is too long: 9 tokens > 8"}} => context_window_exceeded
        400 {"type":"error","error":{"type":"invalid_request_error","message":"Your credit balance is too low"}} => quota_exhausted
        400 {"type":"error","error":{"type":"invalid_request_error","message":"Output blocked by content filtering policy"}} => content_policy
        401 {"type":"error","error":{"type":"authentication_error","message":"x"}} => bad_credentials
        404 {"type":"error","error":{"type":"not_found_error","message":"model: demo"}} => model_not_found
        429 {"type":"error","error":{"type":"rate_limit_error","message":"x"}} => rate_limited
        event {"type":"error","error":{"type":"overloaded_error","message":"x"}} => overloaded
        # Gemini
        400 {"error":{"code":400,"message":"The input token count (9) exceeds the maximum"}} => context_window_exceeded
        400 [{"error":{"code":400,"message":"x","details":[{"reason":"API_KEY_INVALID"}]}}] => bad_credentials
        404 {"error":{"code":404,"message":"models/demo is not found for this version"}} => model_not_found
        429 {"error":{"status":"RESOURCE_EXHAUSTED","details":[{"violations":[{"quotaId":"RequestsPerMinute"}]}],"message":"x"}} => rate_limited
        429 {"error":{"status":"RESOURCE_EXHAUSTED","details":[{"violations":[{"quotaId":"RequestsPerDay"}]}],"message":"x"}} => quota_exhausted
        event {"error":{"code":503,"status":"UNAVAILABLE","message":"The model is overloaded."}} => overloaded
        # Bedrock
        400 {"message":"Input is too long for requested model."} => context_window_exceeded
        400 {"message":"The provided model identifier is invalid."} => model_not_found
        429 {"__type":"a.b#ThrottlingException","message":"Too many tokens, please wait"} => rate_limited
        400 {"__type":"ServiceQuotaExceededException"} => quota_exhausted
        403 {"message":"The security token included in the request is expired"} => bad_credentials
        # vLLM, llama.cpp and Ollama
        400 {"object":"error","type":"BadRequestError","code":400,"message":"This model's maximum context length is 8"} => context_window_exceeded
        404 {"error":{"type":"NotFoundError","code":404,"message":"The model `demo` does not exist."}} => model_not_found
        401 {"error":"Unauthorized"} => bad_credentials
        400 {"error":{"code":400,"type":"exceed_context_size_error","message":"x"}} => context_window_exceeded
        500 {"error":{"code":500,"type":"server_error","message":"Context size has been exceeded."}} => context_window_exceeded
        404 {"error":"model \"demo\" not found, try pulling it first"} => model_not_found
        503 {"error":"server busy, please try again"} => overloaded
        event {"error":"the input length exceeds the context length"} => context_window_exceeded
        # None is certain
        429 {"message":"no"} => -
        401 {"detail":"Sign in first"} => -
        503 {"error":{"type":"unavailable_error","message":"Loading model"}} => -
        404 {"type":"error","error":{"type":"not_found_error","message":"No such file"}} => -
        400 {"error":{"code":"string_above_max_length","message":"The user is too long"}} => -
        400 {"message":"The van is overloaded, and over its rate limit"} => -
        413 {"type":"error","error":{"type":"request_too_large","message":"x"}} => -
        event {"error":"model runner stopped: library not found"} => -
        "#,
    );
}

#[test]
fn a_users_signs_go_before_the_table() {
    let signs = [("1113", Reason::QuotaExhausted), ("Out Of Tape", Reason::Overloaded)];
    let reasons = signs.map(|(sign, reason)| (sign.to_owned(), reason)).into();
    let reader = Reader { reasons, ..Reader::default() };
    check_table(
        |body| reply_with(&reader, 429, body).reason().map_or("-", Reason::as_str).to_owned(),
        r#"
        {"error":{"code":1113,"type":"rate_limit_error"}} => quota_exhausted
        {"error":{"code":"1113"}} => quota_exhausted
        we are out of tape => overloaded
        {"error":{"type":"rate_limit_error","message":"1113 calls"}} => rate_limited
        "#,
    );
}

#[test]
fn a_wait_is_read_from_a_member_or_from_the_message_of_a_limit() {
    check_table(
        |input| read(input).unwrap().retry_after().map_or("-".into(), |wait| format!("{wait:?}")),
        r#"
        429 {"error":{"message":"Retry in 30.5s","details":[{"links":[]},{"retryDelay":"31s"}]}} => 31s
        429 {"error":{"message":"x","details":[{"retry_delay":{"seconds":"2","nanos":500000000}}]}} => 2.5s
        503 {"code":"unavailable","details":[{"debug":{"retryDelay":"0.25s"}}]} => 250ms
        429 {"message":"x","retry_after":1.5} => 1.5s
        429 {"errcode":"M_LIMIT_EXCEEDED","retry_after_ms":2000} => 2s
        429 {"description":"x","parameters":{"retry_after":7}} => 7s
        504 {"message":"x","details":{"retryAfterSeconds":3}} => 3s
        429 {"error":{"message":"Please try again in 1m6.5s. See the docs."}} => 66.5s
        429 {"error":{"message":"Please retry after 20 seconds."}} => 20s
        event {"error":{"code":"rate_limit_exceeded","message":"Try again in 250ms."}} => 250ms
        400 {"message":"unknown field: try again in 9s"} => -
        429 {"message":"try again in 3 different ways"} => -
        429 {"message":"x","input":{"retry_after":9}} => -
        429 {"message":"x","retry_after":-1} => -
        429 {"message":"x","retry_after":"NaN"} => -
        429 {"message":"x","retry_after":1767323045} => -
        "#,
    );
}

#[test]
fn a_wait_in_the_headers_outranks_one_in_the_body() {
    let (mut headers, body) = (HeaderMap::new(), br#"{"message":"x","retry_after":9}"#);
    let read = |headers: &HeaderMap| {
        Reader::default().read_reply(StatusCode::TOO_MANY_REQUESTS, headers, body, true, None)
    };
    assert_eq!(read(&headers).retry_after(), Some(Duration::from_secs(9)));
    headers.insert("retry-after", HeaderValue::from_static("2"));
    assert_eq!(read(&headers).retry_after(), None);
}
