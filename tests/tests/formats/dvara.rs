//! The errors that clients of Dvara expect.

use std::time::Duration;

use axum::{Json, Router, routing::post};
use serde_json::{Value, json};
use tower::Layer;
use tower_faultline::{DvaraCodes, DvaraMcpCodes, ErrorCode, Failover, Fault, Preset};
use tower_faultline_tests::{Log, Reply, client, dead_port, get};

use crate::{
    presets::{open_breaker, silent},
    support::*,
};

const CODES: &str = "
    400 invalid_request_error validation_error no_provider invalid_request
    400 invalid_request_error unsupported_response_format no_capable_provider no_regional_provider
    400 invalid_request_error credential_not_found compliance_not_available invalid_report_type
    400 invalid_request_error mcp_not_available context_window_exceeded
    400 pii_violation pii_detected
    401 authentication_error invalid_internal_secret
    402 budget_exceeded budget_cap_hard
    403 guardrail_violation guardrail_blocked
    403 data_residency_error data_residency_violation
    404 not_found_error tenant_not_found api_key_not_found route_not_found route_version_not_found
    404 not_found_error report_not_found mcp_server_not_found
    409 duplicate_error mcp_server_duplicate
    413 input_size_error input_too_large
    422 invalid_request_error schema_validation_failed
    429 rate_limit_error rate_limit_exceeded
    500 gateway_error gateway_error
    502 provider_error provider_error
    503 provider_unavailable provider_circuit_open failover_capability_mismatch";

const MCP_CODES: &str = "
    400 mcp_error mcp_not_available
    401 mcp_error mcp_auth_required mcp_auth_invalid mcp_auth_revoked
    403 mcp_error mcp_policy_denied
    404 mcp_error mcp_server_not_found
    500 mcp_error mcp_internal_error
    502 mcp_error mcp_upstream_error
    503 mcp_error mcp_server_unavailable";

fn envelope(error_type: &str, code: &str, message: &str) -> Value {
    json!({"error": {"message": message, "type": error_type, "code": code, "trace_id": TRACE}})
}

async fn dvara(app: Router) -> Reply {
    ask(errors().preset(Preset::Dvara), app).await
}

#[tokio::test]
async fn every_declared_code_has_its_status_and_type() {
    let catalogues: [(_, &[&'static ErrorCode], _, _); 2] = [
        (Preset::Dvara, DvaraCodes::ALL, CODES, 30),
        (Preset::DvaraMcp, DvaraMcpCodes::ALL, MCP_CODES, 9),
    ];
    for (preset, declared, table, count) in catalogues {
        let mut seen = 0;
        for line in table.trim().lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            for code in &words[2..] {
                let entry = declared.iter().find(|entry| entry.code() == *code).unwrap();
                let fault = entry.fault().with_message("not today");
                let reply = ask(errors().preset(preset), raising(fault)).await;
                assert_eq!(reply.status.as_str(), words[0], "{code}");
                assert_eq!(reply.json(), envelope(words[1], code, "not today"));
                seen += 1;
            }
        }
        assert_eq!((seen, declared.len()), (count, count));
    }
}

#[tokio::test]
async fn a_missing_field_and_a_body_that_is_not_json_are_400s() {
    #[derive(serde::Deserialize)]
    struct Chat {
        model: String,
    }
    let app = Router::new().route("/", post(|Json(chat): Json<Chat>| async { chat.model }));
    let url = listener(errors().preset(Preset::Dvara), app).await;

    let reply = post_json(&url, r#"{"messages":[]}"#).await;
    let mut expected = envelope("invalid_request_error", "validation_error", "model is required");
    expected["error"]["param"] = "model".into();
    assert_eq!((reply.status.as_u16(), reply.json()), (400, expected));

    let reply = post_json(&url, "{oops").await;
    let message = reply.json()["error"]["message"].as_str().unwrap().to_owned();
    let expected = envelope("invalid_request_error", "invalid_request", &message);
    assert_eq!((reply.status.as_u16(), reply.json()), (400, expected));
}

#[tokio::test]
async fn a_rate_limit_has_its_wait_and_one_trace_id_of_32_hex_digits() {
    let fault = Fault::too_many_requests().with_retry_after(Duration::from_secs(1));
    let reply = get(listener(errors().preset(Preset::Dvara), raising(fault)).await).await;
    let id = reply.header("x-trace-id").unwrap();
    assert!(id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()), "{id}");
    let mut expected = envelope("rate_limit_error", "rate_limit_exceeded", "Too Many Requests");
    expected["error"]["trace_id"] = id.into();
    assert_eq!((reply.json(), reply.header("retry-after")), (expected, Some("1")));
}

#[tokio::test]
async fn the_gateways_own_failures_have_dvaras_words_and_statuses() {
    let provider = |upstream: tower_faultline::UpstreamLayerBuilder| {
        proxy(upstream.name("acme").preset(Preset::Dvara))
    };
    let failed = |message| envelope("provider_error", "provider_error", message);
    let body = r#"{"error":{"message":"it broke","code":"oops"}}"#;
    let open = "Provider acme is temporarily unavailable (circuit breaker open)";
    for (app, status, expected) in [
        (
            provider(answering(500, &[], body).await),
            502,
            failed("Provider acme returned HTTP 500: it broke"),
        ),
        (
            provider(answering(401, &[], body).await),
            502,
            failed("Provider acme returned HTTP 401: it broke"),
        ),
        (provider(api(&dead_port())), 502, failed("upstream connection refused")),
        (provider(silent().await), 502, failed("request timeout")),
        (
            provider(open_breaker()),
            503,
            envelope("provider_unavailable", "provider_circuit_open", open),
        ),
        (Router::new(), 404, envelope("not_found_error", "route_not_found", "no matching route")),
        (
            raising(Fault::from_error("disk")),
            500,
            envelope("gateway_error", "gateway_error", "internal error"),
        ),
    ] {
        let reply = dvara(app).await;
        assert_eq!((reply.status.as_u16(), reply.json()), (status, expected));
    }
}

#[tokio::test]
async fn a_blocked_failover_names_the_capability_and_the_primary() {
    let primary = api(&dead_port()).name("acme").capabilities(["json_schema"]);
    let list = Failover::builder()
        .upstream(primary.preset(Preset::Dvara).build().layer(client()))
        .upstream(api(&dead_port()).build().layer(client()))
        .requires(["json_schema"]);
    let reply = dvara(Router::new().fallback_service(list.build())).await;
    let message = "Failover blocked: no fallback provider supports json_schema. \
        Primary provider [acme] failed: upstream connection refused";
    let expected = envelope("provider_unavailable", "failover_capability_mismatch", message);
    assert_eq!((reply.status.as_u16(), reply.json()), (503, expected));
    assert_eq!(reply.header("x-gateway-failover-blocked"), Some("capability_mismatch"));
}

#[tokio::test]
async fn a_blocked_failover_can_name_a_response_format_and_quotes_the_primary() {
    let needs = ["response_format: json_schema"];
    let primary = answering(503, &[], r#"{"error":{"message":"out of GPUs"}}"#).await;
    let primary = primary.name("acme").capabilities(needs);
    let list = Failover::builder()
        .upstream(primary.preset(Preset::Dvara).build().layer(client()))
        .upstream(api(&dead_port()).build().layer(client()))
        .requires(needs);
    let log = Log::capture();
    let reply = dvara(Router::new().fallback_service(list.build())).await;
    let message = "Failover blocked: no fallback provider supports response_format: json_schema. \
        Primary provider [acme] failed: out of GPUs";
    assert_eq!(log.faults().len(), 1);
    assert!(!log.text().contains("GPUs"), "an upstream's words may quote the request");
    let expected = envelope("provider_unavailable", "failover_capability_mismatch", message);
    assert_eq!((reply.status.as_u16(), reply.json()), (503, expected));
}

#[tokio::test]
async fn every_mcp_failure_has_the_mcp_type_and_an_mcp_code() {
    let server =
        |upstream: tower_faultline::UpstreamLayerBuilder| proxy(upstream.preset(Preset::DvaraMcp));
    for (app, status, code) in [
        (server(answering(404, &[], r#"{"code":"gone"}"#).await), 502, "mcp_upstream_error"),
        (server(api(&dead_port())), 502, "mcp_upstream_error"),
        (server(silent().await), 502, "mcp_upstream_error"),
        (server(open_breaker()), 503, "mcp_server_unavailable"),
        (raising(Fault::unauthorized()), 401, "mcp_auth_required"),
        (raising(Fault::unauthorized().with_code("mcp_auth_revoked")), 401, "mcp_auth_revoked"),
        (raising(Fault::unauthorized().with_code("AUTH_INVALID")), 401, "mcp_auth_invalid"),
        (raising(Fault::forbidden()), 403, "mcp_policy_denied"),
        (raising(Fault::conflict()), 409, "mcp_conflict"),
        (raising(Fault::from_error("disk")), 500, "mcp_internal_error"),
        (Router::new(), 404, "mcp_server_not_found"),
    ] {
        let reply = ask(errors().preset(Preset::DvaraMcp), app).await;
        let body = reply.json();
        let expected = envelope("mcp_error", code, body["error"]["message"].as_str().unwrap());
        assert_eq!((reply.status.as_u16(), body), (status, expected));
    }
}
