//! The log event and the metrics of a fault.

use std::borrow::Cow;

use tower_faultline_core::{
    Code, Fault, Kind, RequestInfo,
    marks::LogLimit,
    metrics, redact,
    text::{host_and_port, shorten},
};
use tracing::Level;

const MAX_PATH_CHARS: usize = 1024;

/// When a fault happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Before the response head.
    Head,
    /// In an event stream.
    Stream,
    /// In any other body.
    Body,
    /// In one upstream of a merge, which still answered.
    Merge,
}

/// Logs and counts a fault, unless that has been done.
pub fn report(fault: &Fault, request: Option<&RequestInfo>, phase: Phase) {
    report_within(None, fault, request, phase);
}

/// The same, but past `limit` the fault is only counted.
pub(crate) fn report_within(
    limit: Option<&LogLimit>,
    fault: &Fault,
    request: Option<&RequestInfo>,
    phase: Phase,
) {
    if fault.notes().reported {
        return;
    }
    count(fault, phase);
    let text = match phase {
        Phase::Head => "request failed",
        Phase::Stream => "stream failed",
        Phase::Body => "response body failed",
        Phase::Merge => "upstream left out of a merge",
    };
    // The message of a 4xx, or of an upstream, may quote the request.
    let own_message = fault.status().is_server_error()
        && fault.upstream_status().is_none()
        && !fault.notes().quotes_upstream;
    macro_rules! emit {
        ($level:expr) => {{
            if tracing::enabled!(target: "tower_faultline", $level) && limit.is_some_and(|limit| !limit.admits(fault)) {
                return;
            }
            tracing::event!(
                target: "tower_faultline",
                $level,
                {
                    "error.type" = fault.kind().as_str(),
                    "http.response.status_code" = fault.status().as_u16(),
                    "http.request.method" = request.map(|request| request.method().as_str()),
                    "url.path" = request.map(path).as_deref(),
                    trace_id = request.map(RequestInfo::trace_id),
                    blame = fault.blame().as_str(),
                    reason = fault.reason().map(|reason| reason.as_str()),
                    upstream = fault.upstream(),
                    upstream_status = fault.upstream_status().map(|status| status.as_u16()),
                    "server.address" = fault.endpoint().map(|endpoint| host_and_port(endpoint).0),
                    "server.port" = fault.endpoint().and_then(|endpoint| host_and_port(endpoint).1),
                    code = fault.code().map(Code::to_string).as_deref().map(redact).as_deref(),
                    "error.message" = fault.message().filter(|_| own_message).map(redact).as_deref(),
                    "exception.message" = fault.redacted_cause().as_deref(),
                    earlier_failures = earlier(fault).as_deref(),
                },
                "{text}"
            )
        }};
    }
    match fault.kind() {
        _ if fault.status().is_client_error() => emit!(Level::INFO),
        // The breaker has logged its transition, so each refusal is routine.
        Kind::CircuitOpen | Kind::NoEndpoint | Kind::NoDestination | Kind::Overloaded => {
            emit!(Level::INFO);
        }
        Kind::InternalError => emit!(Level::ERROR),
        _ => emit!(Level::WARN),
    }
}

/// Cut after redaction, since half a key no longer has a key's shape.
fn path(request: &RequestInfo) -> Cow<'_, str> {
    match redact(request.path()) {
        path if path.len() > MAX_PATH_CHARS => shorten(&path, MAX_PATH_CHARS).into_owned().into(),
        path => path,
    }
}

fn earlier(fault: &Fault) -> Option<String> {
    let earlier = &fault.notes().earlier;
    (!earlier.is_empty()).then(|| earlier.iter().map(Fault::summary).collect::<Vec<_>>().join("; "))
}

fn count(fault: &Fault, phase: Phase) {
    let (kind, upstream) =
        (("kind", fault.kind().as_str()), ("upstream", fault.upstream().unwrap_or("")));
    if phase == Phase::Stream {
        metrics::count("faultline_failed_streams_total", &[kind, upstream]);
    }
    metrics::count(
        "faultline_faults_total",
        &[kind, ("status", fault.status().as_str()), upstream],
    );
}
