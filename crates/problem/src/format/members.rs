//! The members that several JSON formats share.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tower_faultline_core::{Detail, plumbing::json::Object};

use crate::FaultView;

/// The names that the error objects use, and so that an extension cannot.
pub(super) const RESERVED: &[&str] = &[
    "error",
    "message",
    "type",
    "code",
    "param",
    "status",
    "kind",
    "trace_id",
    "destination",
    "endpoint",
    "timestamp",
    "cause",
];

/// Writes the members that `full` detail adds.
#[inline]
pub(super) fn internals(object: &mut Object<'_>, view: &FaultView<'_>) {
    if let Some(now) = view.timestamp().filter(|_| view.detail() >= Detail::Full) {
        object.maybe_text("destination", view.destination());
        object.maybe_text("endpoint", view.endpoint());
        timestamp(object, now, true);
        object.maybe_text("cause", view.cause().as_deref());
    }
}

/// Writes `timestamp` as RFC 3339, in milliseconds or whole seconds.
pub(super) fn timestamp(object: &mut Object<'_>, time: SystemTime, millis: bool) {
    use std::io::Write as _;
    // humantime panics outside the years 1970 to 9999, where only a broken clock is.
    let time = time.clamp(UNIX_EPOCH, UNIX_EPOCH + Duration::from_secs(253_402_300_799));
    let text = match millis {
        true => humantime::format_rfc3339_millis(time),
        false => humantime::format_rfc3339_seconds(time),
    };
    let _ = write!(object.member("timestamp"), "\"{text}\"");
}
