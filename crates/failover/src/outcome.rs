//! What retry and failover both need to know of a failure.

use tower_faultline_core::{Fault, Kind};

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
