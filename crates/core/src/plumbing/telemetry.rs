//! The log event of a fault, and every metric. No label takes a value that a client chooses.

use std::borrow::Cow;

use tracing::Level;

use super::shorten;
use crate::{Code, Fault, Kind, RequestInfo, redact};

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
        ($level:expr) => {
            tracing::event!(
                target: "tower_faultline",
                $level,
                {
                    "error.type" = fault.kind().as_str(),
                    "http.response.status_code" = fault.status().as_u16(),
                    "http.request.method" = request.map(|request| request.method().as_str()),
                    "url.path" = request.map(path).as_deref(),
                    trace_id = request.map(RequestInfo::trace_id),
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
        };
    }
    match fault.kind() {
        _ if fault.status().is_client_error() => emit!(Level::INFO),
        // The breaker's transition is the news. Its refusals are not.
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

/// The `server.address` and `server.port` of an endpoint.
pub fn host_and_port(endpoint: &str) -> (&str, Option<u16>) {
    let split = endpoint.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let split = split.filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    let (host, port) = split.map_or((endpoint, None), |(host, port)| (host, Some(port)));
    (host.trim_matches(['[', ']']), port)
}

/// One failed call, for the log.
pub fn summary(fault: &Fault) -> String {
    let status = fault.upstream_status().unwrap_or(fault.status()).as_u16();
    let mut line = format!("{}: {} {status}", fault.upstream().unwrap_or("upstream"), fault.kind());
    line.extend(fault.endpoint().map(|endpoint| format!(" at {endpoint}")));
    line.extend(fault.redacted_cause().map(|cause| format!(" ({cause})")));
    line
}

fn earlier(fault: &Fault) -> Option<String> {
    let earlier = &fault.notes().earlier;
    (!earlier.is_empty()).then(|| earlier.iter().map(summary).collect::<Vec<_>>().join("; "))
}

#[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
fn count(fault: &Fault, phase: Phase) {
    #[cfg(feature = "metrics")]
    {
        let (kind, upstream) = (fault.kind().as_str(), fault.upstream().unwrap_or("").to_owned());
        if phase == Phase::Stream {
            let labels = [("kind", kind.to_owned()), ("upstream", upstream.clone())];
            metrics::counter!("faultline_failed_streams_total", &labels).increment(1);
        }
        let status = fault.status().as_str().to_owned();
        metrics::counter!(
            "faultline_faults_total", "kind" => kind, "status" => status, "upstream" => upstream
        )
        .increment(1);
    }
}

/// Counts one more attempt at the same upstream.
#[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
pub fn count_retry(upstream: &str) {
    #[cfg(feature = "metrics")]
    metrics::counter!("faultline_retries_total", "upstream" => upstream.to_owned()).increment(1);
}

/// Counts a move from `upstream` to the next of a failover list.
#[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
pub fn count_failover(upstream: &str) {
    #[cfg(feature = "metrics")]
    metrics::counter!("faultline_failovers_total", "upstream" => upstream.to_owned()).increment(1);
}

/// Moves one breaker of `upstream` between the gauges of two states, and counts the transition.
///
/// A breaker that has just been made comes from `None`, and one that is dropped goes to `None`.
/// Keyed and per-endpoint breakers share their upstream's label, since keys are unbounded.
#[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
pub fn count_breaker(upstream: &str, from: Option<&'static str>, to: Option<&'static str>) {
    #[cfg(feature = "metrics")]
    {
        for (state, change) in [(from, -1.0), (to, 1.0)] {
            if let Some(state) = state {
                metrics::gauge!("faultline_breakers", "upstream" => upstream.to_owned(), "state" => state)
                    .increment(change);
            }
        }
        if let (Some(from), Some(to)) = (from, to) {
            metrics::counter!(
                "faultline_breaker_transitions_total",
                "upstream" => upstream.to_owned(), "from" => from, "to" => to
            )
            .increment(1);
        }
    }
}
