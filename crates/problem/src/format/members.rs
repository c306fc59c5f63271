//! The members that several JSON formats share.

use std::{
    cell::Cell,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use tower_faultline_core::{Detail, Reason};

use crate::{FaultView, json::Object};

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

/// Writes `upstream_type`, `reason` and the extensions that are not `reserved`.
#[inline]
pub(super) fn extensions(object: &mut Object<'_>, view: &FaultView<'_>, reserved: &[&str]) {
    // A preset has only its gateway's members, and an application's extension keeps its name.
    let mut add = |name, text: Option<&str>| {
        let free = || view.settings.dialect.is_none() && view.extension(name).is_none();
        object.maybe_text(name, text.filter(|_| free()));
    };
    add("upstream_type", view.upstream_type());
    add("reason", view.reason().map(Reason::as_str));
    object.extensions(view.extensions(), reserved);
}

/// Writes the members that `full` detail adds.
#[inline]
pub(super) fn internals(object: &mut Object<'_>, view: &FaultView<'_>) {
    if let Some(now) = view.timestamp().filter(|_| view.detail() >= Detail::Full) {
        object.maybe_text("destination", view.upstream());
        object.maybe_text("endpoint", view.endpoint());
        timestamp(object, now, true);
        object.maybe_text("cause", view.cause().as_deref());
    }
}

/// Writes `timestamp` as RFC 3339, in milliseconds or whole seconds.
pub(super) fn timestamp(object: &mut Object<'_>, time: SystemTime, millis: bool) {
    thread_local! {
        /// In an outage, many faults share a second.
        static LAST: Cell<(u64, [u8; 19])> = const { Cell::new((0, *b"1970-01-01T00:00:00")) };
    }
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    // humantime fails past the year 9999, where only a broken clock is.
    let seconds = since.as_secs().min(253_402_300_799);
    let (known, mut text) = LAST.get();
    if known != seconds {
        let whole = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds));
        text = whole.to_string().as_bytes().first_chunk().copied().unwrap_or(text);
        LAST.set((seconds, text));
    }
    let out = object.member("timestamp");
    out.push(b'"');
    out.extend_from_slice(&text);
    if millis {
        let digit = |unit: u32| b'0' + (since.subsec_millis() / unit % 10) as u8;
        out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
    }
    out.extend_from_slice(b"Z\"");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_time_is_written_as_humantime_writes_it() {
        for millis in [0, 7, 1_776_618_811_352, 1_776_618_811_040, 1_776_618_812_999, 5] {
            let (time, mut out) = (UNIX_EPOCH + Duration::from_millis(millis), Vec::new());
            timestamp(&mut Object::open(&mut out), time, true);
            let expected = format!(r#"{{"timestamp":"{}""#, humantime::format_rfc3339_millis(time));
            assert_eq!(String::from_utf8(out).unwrap(), expected);
        }
    }
}
