//! RFC 9110's status phrases, and a [`Fault`] constructor for each.
//!
//! The `http` crate's phrases for 413 and 422 are older than RFC 9110, so they are not used.

use http::StatusCode;

use crate::Fault;

macro_rules! statuses {
    ($($code:literal $name:ident $phrase:literal)*) => {
        /// The phrase of `status`, or of its class where it has none.
        pub const fn phrase(status: StatusCode) -> &'static str {
            match status.as_u16() {
                $($code => $phrase,)*
                ..500 => "Client Error",
                _ => "Server Error",
            }
        }

        pub(crate) fn snake_case(status: StatusCode) -> &'static str {
            match as_error(status).as_u16() {
                $($code => stringify!($name),)*
                ..500 => "client_error",
                _ => "server_error",
            }
        }

        /// A constructor for each 4xx and 5xx status.
        impl Fault {
            $(
                #[doc = concat!("A fault with the status ", $code, " ", $phrase, ".")]
                pub fn $name() -> Self {
                    Self::from_status(const { error_status($code) })
                }
            )*
        }
    };
}

statuses! {
    400 bad_request "Bad Request"
    401 unauthorized "Unauthorized"
    402 payment_required "Payment Required"
    403 forbidden "Forbidden"
    404 not_found "Not Found"
    405 method_not_allowed "Method Not Allowed"
    406 not_acceptable "Not Acceptable"
    407 proxy_authentication_required "Proxy Authentication Required"
    408 request_timeout "Request Timeout"
    409 conflict "Conflict"
    410 gone "Gone"
    411 length_required "Length Required"
    412 precondition_failed "Precondition Failed"
    413 content_too_large "Content Too Large"
    414 uri_too_long "URI Too Long"
    415 unsupported_media_type "Unsupported Media Type"
    416 range_not_satisfiable "Range Not Satisfiable"
    417 expectation_failed "Expectation Failed"
    418 im_a_teapot "I'm a teapot"
    421 misdirected_request "Misdirected Request"
    422 unprocessable_content "Unprocessable Content"
    423 locked "Locked"
    424 failed_dependency "Failed Dependency"
    425 too_early "Too Early"
    426 upgrade_required "Upgrade Required"
    428 precondition_required "Precondition Required"
    429 too_many_requests "Too Many Requests"
    431 request_header_fields_too_large "Request Header Fields Too Large"
    451 unavailable_for_legal_reasons "Unavailable For Legal Reasons"
    500 internal_server_error "Internal Server Error"
    501 not_implemented "Not Implemented"
    502 bad_gateway "Bad Gateway"
    503 service_unavailable "Service Unavailable"
    504 gateway_timeout "Gateway Timeout"
    505 http_version_not_supported "HTTP Version Not Supported"
    506 variant_also_negotiates "Variant Also Negotiates"
    507 insufficient_storage "Insufficient Storage"
    508 loop_detected "Loop Detected"
    510 not_extended "Not Extended"
    511 network_authentication_required "Network Authentication Required"
}

/// A failure must never look like a success, so any other status becomes 500.
pub const fn error_status(code: u16) -> StatusCode {
    match StatusCode::from_u16(code) {
        Ok(status) if matches!(code, 400..=599) => status,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

pub(crate) fn as_error(status: StatusCode) -> StatusCode {
    error_status(status.as_u16())
}
