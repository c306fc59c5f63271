//! The table of kinds. Every format reads it, so a new kind is one row.

use std::fmt;

use http::StatusCode;

use crate::{ErrorCode, status};

/// What each format calls a kind.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// The `type` of the `openai` format.
    pub openai: &'static str,
    /// The `type` and `code` of the `envelope` format, where the status does not decide them.
    pub envelope: Option<(&'static str, &'static str)>,
    /// The gRPC status code, where the HTTP status does not decide it.
    pub grpc: Option<u8>,
    /// The RFC 9209 error type, where one is registered for it.
    pub proxy_status: Option<&'static str>,
}

const REQUEST: &str = "upstream_request_error";
const INVALID: &str = "invalid_request_error";
const INTERNAL: &str = "internal_error";
const TRANSLATION: &str = "stream_translation_error";
const PROVIDER: Option<(&str, &str)> = Some(("provider_error", "provider_error"));
const GRPC_DEADLINE: Option<u8> = Some(4);
const GRPC_EXHAUSTED: Option<u8> = Some(8);
const GRPC_UNIMPLEMENTED: Option<u8> = Some(12);
const GRPC_INTERNAL: Option<u8> = Some(13);
const GRPC_UNAVAILABLE: Option<u8> = Some(14);

macro_rules! kinds {
    ($(
        $(#[$doc:meta])*
        $variant:ident = $name:literal, $status:ident, $message:literal,
            $openai:expr, $envelope:expr, $grpc:expr, $proxy_status:expr;
    )*) => {
        /// What went wrong, as a name that clients can match on.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Kind {
            $($(#[$doc])* $variant,)*
            /// An error that has no kind of its own. Its name is the status phrase in snake case,
            /// such as `not_found`.
            Status(StatusCode),
            /// An entry of the application's [`catalogue!`](crate::catalogue). Its name is the code.
            Declared(&'static ErrorCode),
        }

        impl Kind {
            /// Every kind but [`Status`](Self::Status) and [`Declared`](Self::Declared).
            pub const BUILT_IN: &'static [Kind] = &[$(Kind::$variant),*];

            /// The name on the wire, such as `connection_refused`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Status(code) => status::snake_case(code),
                    Self::Declared(declared) => declared.code(),
                }
            }

            /// The default status of a fault of this kind.
            pub fn status(self) -> StatusCode {
                match self {
                    $(Self::$variant => StatusCode::$status,)*
                    Self::Status(code) => status::as_error(code),
                    Self::Declared(declared) => declared.status(),
                }
            }

            /// The default message of a fault of this kind.
            pub fn message(self) -> Option<&'static str> {
                match self {
                    $(Self::$variant => Some($message),)*
                    Self::Status(_) | Self::Declared(_) => None,
                }
            }
        }

        /// The row of `kind`, for a fault that goes out under `status`.
        pub fn row(kind: Kind, status: StatusCode) -> Row {
            match kind {
                $(Kind::$variant => Row {
                    openai: $openai,
                    envelope: $envelope,
                    grpc: $grpc,
                    proxy_status: $proxy_status,
                },)*
                Kind::Status(_) | Kind::Declared(_) => local_row(status),
            }
        }
    };
}

// variant = name, status, message,
//     openai type, envelope type and code, gRPC code, Proxy-Status error;
kinds! {
    /// The upstream refused the connection.
    ConnectionRefused = "connection_refused", BAD_GATEWAY, "upstream connection refused",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("connection_refused");
    /// The connection was reset or closed before the response's status and headers arrived.
    ConnectionReset = "connection_reset", BAD_GATEWAY, "upstream connection reset",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("connection_terminated");
    /// The upstream's name did not resolve.
    DnsFailure = "dns_failure", BAD_GATEWAY, "upstream host not resolved",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("dns_error");
    /// A bad certificate, a TLS alert, or a peer that does not speak TLS.
    TlsHandshakeFailure = "tls_handshake_failure", BAD_GATEWAY, "upstream TLS handshake failed",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("tls_protocol_error");
    /// A request, attempt, connect or idle timeout.
    Timeout = "timeout", GATEWAY_TIMEOUT, "request timeout",
        REQUEST, PROVIDER, GRPC_DEADLINE, Some("http_response_timeout");
    /// The upstream's reply was not HTTP.
    UpstreamProtocolError = "upstream_protocol_error", BAD_GATEWAY, "upstream sent an invalid response",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("http_protocol_error");
    /// Any other transport failure.
    UpstreamRequestError = "upstream_request_error", BAD_GATEWAY, "upstream request failed",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("destination_unavailable");
    /// The circuit breaker refused the call.
    CircuitOpen = "circuit_open", SERVICE_UNAVAILABLE, "circuit breaker open",
        REQUEST, Some(("provider_unavailable", "provider_circuit_open")), GRPC_UNAVAILABLE,
        Some("destination_unavailable");
    /// Load was shed, or a concurrency cap was reached.
    Overloaded = "overloaded", SERVICE_UNAVAILABLE, "service overloaded",
        INTERNAL, None, GRPC_UNAVAILABLE, Some("connection_limit_reached");
    /// An upstream has no endpoint, or the breakers of all its endpoints are open.
    NoEndpoint = "no_endpoint", BAD_GATEWAY, "no healthy endpoint",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("destination_unavailable");
    /// A failover list has no upstream that it can try.
    NoDestination = "no_destination", BAD_GATEWAY, "no destination available",
        REQUEST, PROVIDER, GRPC_UNAVAILABLE, Some("destination_unavailable");
    /// The primary failed, and no fallback has what the request needs.
    FailoverCapabilityMismatch = "failover_capability_mismatch", SERVICE_UNAVAILABLE,
        "no fallback upstream has the capability that the request needs",
        REQUEST, Some(("provider_unavailable", "failover_capability_mismatch")), GRPC_UNAVAILABLE,
        Some("destination_unavailable");
    /// No route matched the request.
    NoRoute = "no_route", NOT_FOUND, "no matching route",
        INVALID, Some(("not_found_error", "route_not_found")), GRPC_UNIMPLEMENTED,
        Some("destination_not_found");
    /// The route does not take this method.
    MethodNotAllowed = "method_not_allowed", METHOD_NOT_ALLOWED, "method not allowed",
        INVALID, None, GRPC_UNIMPLEMENTED, Some("http_request_error");
    /// The request's header names and values exceed the limit.
    RequestHeadersTooLarge = "request_headers_too_large", REQUEST_HEADER_FIELDS_TOO_LARGE,
        "request headers too large", INVALID, None, GRPC_EXHAUSTED, Some("http_request_error");
    /// A panic, or an error that is not the upstream's.
    InternalError = "internal_error", INTERNAL_SERVER_ERROR, "internal error",
        INTERNAL, Some(("gateway_error", "gateway_error")), GRPC_INTERNAL,
        Some("proxy_internal_error");
    /// The upstream answered with an error, and its body was understood.
    UpstreamError = "upstream_error", BAD_GATEWAY, "upstream returned an error",
        "upstream_error", PROVIDER, None, None;
    /// The upstream answered with an error and no body.
    UpstreamErrorBodyEmpty = "upstream_error_body_empty", BAD_GATEWAY,
        "upstream returned an error with an empty body",
        "upstream_error_body_empty", PROVIDER, None, None;
    /// The upstream answered with an error whose body is not JSON.
    UpstreamErrorBodyNonJson = "upstream_error_body_non_json", BAD_GATEWAY,
        "upstream returned an error that is not JSON",
        "upstream_error_body_non_json", PROVIDER, None, None;
    /// The upstream answered with an error in JSON of an unknown shape.
    UpstreamErrorBodyUnknownShape = "upstream_error_body_unknown_shape", BAD_GATEWAY,
        "upstream returned an error in an unknown shape",
        "upstream_error_body_unknown_shape", PROVIDER, None, None;
    /// The upstream's response body broke off.
    UpstreamResponseBodyReadError = "upstream_response_body_read_error", BAD_GATEWAY,
        "upstream response body could not be read",
        "upstream_response_body_read_error", PROVIDER, GRPC_UNAVAILABLE,
        Some("http_response_incomplete");
    /// The upstream's stream ended without its terminal event.
    StreamTruncated = "stream_truncated", BAD_GATEWAY, "upstream stream ended before it finished",
        TRANSLATION, PROVIDER, GRPC_UNAVAILABLE, Some("http_response_incomplete");
    /// The application could not translate the upstream's stream.
    StreamTranslationError = "stream_translation_error", BAD_GATEWAY,
        "upstream stream could not be translated",
        TRANSLATION, PROVIDER, GRPC_INTERNAL, Some("proxy_internal_error");
}

fn local_row(status: StatusCode) -> Row {
    let (openai, proxy_status) = match status.as_u16() {
        401 | 403 => (INVALID, "http_request_denied"),
        400..=499 => (INVALID, "http_request_error"),
        _ => (INTERNAL, "proxy_internal_response"),
    };
    Row { openai, envelope: None, grpc: None, proxy_status: Some(proxy_status) }
}

impl Kind {
    /// The kind of a local error that has only a status.
    pub(crate) fn of_status(code: StatusCode) -> Self {
        match status::as_error(code) {
            StatusCode::METHOD_NOT_ALLOWED => Self::MethodNotAllowed,
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => Self::RequestHeadersTooLarge,
            StatusCode::INTERNAL_SERVER_ERROR => Self::InternalError,
            other => Self::Status(other),
        }
    }

    /// Whether a fault of this kind reports a failed call to an upstream, answered or not.
    pub fn is_upstream(self) -> bool {
        matches!(row(self, self.status()).envelope, Some((name, _)) if name.starts_with("provider"))
    }
}

/// Writes the kind's name, such as `no_route`.
impl serde::Serialize for Kind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
