//! What retry and failover both need to know of a request, and of its reply.

use std::sync::Arc;

use http::{Request, Response, StatusCode};
use tower_faultline_core::{
    Fault, Kind,
    plumbing::{Local, Origin},
};

/// Whether an upstream may be given the request twice.
pub(crate) fn is_idempotent<B>(request: &Request<B>) -> bool {
    request.method().is_idempotent()
        || request.headers().get("idempotency-key").is_some_and(|key| !key.is_empty())
}

/// The failure that `response` reports, as a fault, unless the client or our router caused it.
pub(crate) fn failure<R>(response: &Response<R>) -> Option<Fault> {
    let (status, marks) = (response.status(), response.extensions());
    if status.as_u16() < 400 || marks.get::<Local>().is_some() {
        return None;
    }
    if let Some(fault) = marks.get::<Fault>() {
        let own_408 =
            fault.status() == StatusCode::REQUEST_TIMEOUT && fault.upstream_status().is_none();
        return (!own_408).then(|| fault.clone());
    }
    let mut fault = Fault::new(Kind::UpstreamError).with_status(status);
    fault.notes_mut().upstream_status = Some(status);
    if let Some(origin) = marks.get::<Origin>() {
        fault = fault.with_upstream(Arc::clone(&origin.upstream));
        fault = origin.endpoint.iter().cloned().fold(fault, Fault::with_endpoint);
    }
    Some(fault)
}

/// The status of the failure itself, whatever `on_error` has made of it.
pub(crate) fn real_status(fault: &Fault) -> u16 {
    fault.upstream_status().unwrap_or(fault.status()).as_u16()
}

/// Whether any attempt got as far as the upstream's client.
pub(crate) fn was_tried(fault: &Fault) -> bool {
    !is_refusal(fault) || fault.notes().earlier.iter().any(was_tried)
}

/// Whether the call was refused here, without trying the upstream.
pub(crate) fn is_refusal(fault: &Fault) -> bool {
    matches!(fault.kind(), Kind::CircuitOpen | Kind::NoEndpoint | Kind::NoDestination)
}
