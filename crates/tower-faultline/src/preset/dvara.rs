//! Dvara's codes, messages and statuses.

use std::borrow::Cow;

use http::StatusCode;
use serde_json::Value;
use tower_faultline_problem::settings::Dialect;

use crate::{Code, Fault, Kind, catalogue};

catalogue! {
    /// The codes of [`Preset::Dvara`](crate::Preset::Dvara), for an application to raise.
    pub struct DvaraCodes {
        VALIDATION_ERROR = ("validation_error", 400, "invalid_request_error", "Validation error");
        NO_PROVIDER = ("no_provider", 400, "invalid_request_error", "No provider");
        INVALID_REQUEST = ("invalid_request", 400, "invalid_request_error", "Invalid request");
        UNSUPPORTED_RESPONSE_FORMAT = ("unsupported_response_format", 400, "invalid_request_error", "Unsupported response format");
        NO_CAPABLE_PROVIDER = ("no_capable_provider", 400, "invalid_request_error", "No capable provider");
        NO_REGIONAL_PROVIDER = ("no_regional_provider", 400, "invalid_request_error", "No regional provider");
        CREDENTIAL_NOT_FOUND = ("credential_not_found", 400, "invalid_request_error", "Credential not found");
        COMPLIANCE_NOT_AVAILABLE = ("compliance_not_available", 400, "invalid_request_error", "Compliance not available");
        INVALID_REPORT_TYPE = ("invalid_report_type", 400, "invalid_request_error", "Invalid report type");
        MCP_NOT_AVAILABLE = ("mcp_not_available", 400, "invalid_request_error", "MCP not available");
        PII_DETECTED = ("pii_detected", 400, "pii_violation", "PII detected");
        CONTEXT_WINDOW_EXCEEDED = ("context_window_exceeded", 400, "invalid_request_error", "Context window exceeded");
        BUDGET_CAP_HARD = ("budget_cap_hard", 402, "budget_exceeded", "Budget cap hard");
        GUARDRAIL_BLOCKED = ("guardrail_blocked", 403, "guardrail_violation", "Guardrail blocked");
        DATA_RESIDENCY_VIOLATION = ("data_residency_violation", 403, "data_residency_error", "Data residency violation");
        INPUT_TOO_LARGE = ("input_too_large", 413, "input_size_error", "Input too large");
        SCHEMA_VALIDATION_FAILED = ("schema_validation_failed", 422, "invalid_request_error", "Schema validation failed");
        INVALID_INTERNAL_SECRET = ("invalid_internal_secret", 401, "authentication_error", "Invalid internal secret");
        TENANT_NOT_FOUND = ("tenant_not_found", 404, "not_found_error", "Tenant not found");
        API_KEY_NOT_FOUND = ("api_key_not_found", 404, "not_found_error", "API key not found");
        ROUTE_NOT_FOUND = ("route_not_found", 404, "not_found_error", "Route not found");
        ROUTE_VERSION_NOT_FOUND = ("route_version_not_found", 404, "not_found_error", "Route version not found");
        REPORT_NOT_FOUND = ("report_not_found", 404, "not_found_error", "Report not found");
        MCP_SERVER_NOT_FOUND = ("mcp_server_not_found", 404, "not_found_error", "MCP server not found");
        MCP_SERVER_DUPLICATE = ("mcp_server_duplicate", 409, "duplicate_error", "MCP server duplicate");
        RATE_LIMIT_EXCEEDED = ("rate_limit_exceeded", 429, "rate_limit_error", "Rate limit exceeded");
        PROVIDER_ERROR = ("provider_error", 502, "provider_error", "Provider error");
        PROVIDER_CIRCUIT_OPEN = ("provider_circuit_open", 503, "provider_unavailable", "Provider circuit open");
        FAILOVER_CAPABILITY_MISMATCH = ("failover_capability_mismatch", 503, "provider_unavailable", "Failover capability mismatch");
        GATEWAY_ERROR = ("gateway_error", 500, "gateway_error", "Gateway error");
    }
}

catalogue! {
    /// The codes of [`Preset::DvaraMcp`](crate::Preset::DvaraMcp), for an application to raise.
    pub struct DvaraMcpCodes {
        MCP_AUTH_REQUIRED = ("mcp_auth_required", 401, "mcp_error", "MCP auth required");
        MCP_AUTH_INVALID = ("mcp_auth_invalid", 401, "mcp_error", "MCP auth invalid");
        MCP_AUTH_REVOKED = ("mcp_auth_revoked", 401, "mcp_error", "MCP auth revoked");
        MCP_SERVER_NOT_FOUND = ("mcp_server_not_found", 404, "mcp_error", "MCP server not found");
        MCP_SERVER_UNAVAILABLE = ("mcp_server_unavailable", 503, "mcp_error", "MCP server unavailable");
        MCP_POLICY_DENIED = ("mcp_policy_denied", 403, "mcp_error", "MCP policy denied");
        MCP_UPSTREAM_ERROR = ("mcp_upstream_error", 502, "mcp_error", "MCP upstream error");
        MCP_NOT_AVAILABLE = ("mcp_not_available", 400, "mcp_error", "MCP not available");
        MCP_INTERNAL_ERROR = ("mcp_internal_error", 500, "mcp_error", "MCP internal error");
    }
}

pub(super) const DIALECT: Dialect = Dialect { name: "dvara", reword, ..super::PLAIN };

pub(super) const MCP_DIALECT: Dialect =
    Dialect { name: "dvara-mcp", reword: |_| None, envelope: Some(mcp_names), ..super::PLAIN };

fn reword(fault: &Fault) -> Option<Fault> {
    let has_code = |code: &'static str| fault.code() == Some(&Code::from(code));
    let own = || fault.clone();
    Some(match (fault.kind(), fault.status().as_u16()) {
        (Kind::CircuitOpen, _) => own().with_message(format!(
            "Provider {} is temporarily unavailable (circuit breaker open)",
            fault.upstream()?
        )),
        (Kind::FailoverCapabilityMismatch, _) => {
            let capability = fault.message()?.strip_prefix("no fallback supports ")?;
            let primary = fault.notes().earlier.first()?;
            let cause = primary.message().unwrap_or(primary.title());
            // `bad-gateway` has already named the provider.
            let said =
                cause.strip_prefix(&format!("Provider {} returned HTTP ", primary.upstream()?));
            own().with_message(format!(
                "Failover blocked: no fallback provider supports {capability}. Primary provider [{}] failed: {}",
                primary.upstream()?,
                said.and_then(|said| said.split_once(": ")).map_or(cause, |(_, said)| said),
            ))
            .noting(|notes| notes.quotes_upstream = true)
        }
        (Kind::Status(_), 422) if has_code("validation_error") => {
            // One field is already the `param`.
            let fields =
                fault.extension("errors").and_then(Value::as_array).filter(|all| all.len() > 1);
            own().with_status(StatusCode::BAD_REQUEST).with_extension("errors", fields.cloned())
        }
        (Kind::Status(_), status) if fault.code().is_none() => own().with_code(match status {
            400 => DvaraCodes::INVALID_REQUEST.code(),
            413 => DvaraCodes::INPUT_TOO_LARGE.code(),
            429 => DvaraCodes::RATE_LIMIT_EXCEEDED.code(),
            _ => return None,
        }),
        _ => return None,
    })
}

fn mcp_names(
    kind: Kind,
    status: StatusCode,
    own: Option<&str>,
) -> (&'static str, Cow<'static, str>) {
    if let Some(own) = own.map(str::to_ascii_lowercase) {
        return ("mcp_error", format!("mcp_{}", own.strip_prefix("mcp_").unwrap_or(&own)).into());
    }
    let declared = match (kind, status.as_u16()) {
        (Kind::CircuitOpen, _) => DvaraMcpCodes::MCP_SERVER_UNAVAILABLE,
        _ if kind.is_upstream() => DvaraMcpCodes::MCP_UPSTREAM_ERROR,
        (_, 401) => DvaraMcpCodes::MCP_AUTH_REQUIRED,
        (_, 403) => DvaraMcpCodes::MCP_POLICY_DENIED,
        (_, 404) => DvaraMcpCodes::MCP_SERVER_NOT_FOUND,
        (_, 500) => DvaraMcpCodes::MCP_INTERNAL_ERROR,
        (_, 503) => DvaraMcpCodes::MCP_SERVER_UNAVAILABLE,
        _ => return ("mcp_error", format!("mcp_{kind}").into()),
    };
    (declared.error_type(), declared.code().into())
}
