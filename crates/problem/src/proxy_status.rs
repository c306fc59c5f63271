//! RFC 9209.

use http::{HeaderValue, StatusCode};
use tower_faultline_core::{Detail, Fault, kind, text::shorten};

use crate::FaultView;

/// This proxy's member of the list.
pub(crate) fn member(name: &str, view: &FaultView<'_>, fault: &Fault) -> Option<HeaderValue> {
    let mut member = if is_token(name) { name.to_owned() } else { string(name) };
    if let Some(received) = received_status(view, fault) {
        member.push_str(&format!(";received-status={}", received.as_str()));
    } else if let Some(error) = kind::row(view.kind(), view.status()).proxy_status {
        member.push_str(&format!(";error={error}"));
    }
    if let Some(endpoint) = view.endpoint() {
        member.push_str(&format!(";next-hop={}", string(endpoint)));
    }
    if let Some(cause) = view.cause() {
        member.push_str(&format!(";details={}", string(&shorten(&cause, 256))));
    }
    member.try_into().ok()
}

/// The status on the head of the upstream's response, unless the client is not to know it.
fn received_status(view: &FaultView<'_>, fault: &Fault) -> Option<StatusCode> {
    let meant = fault.upstream_status()?;
    // `hide` answers 500 to everything, and `bad-gateway` gives the status in its message.
    let is_told = meant == view.status()
        || (view.status() == StatusCode::BAD_GATEWAY && view.detail() >= Detail::Standard);
    is_told.then(|| fault.notes().received_status.unwrap_or(meant))
}

fn is_token(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:/".contains(&byte))
}

/// A structured-field string, which holds only printable ASCII.
fn string(text: &str) -> String {
    let printable = text.replace(|character| !matches!(character, ' '..='~'), "?");
    format!("\"{}\"", printable.replace('\\', "\\\\").replace('"', "\\\""))
}
