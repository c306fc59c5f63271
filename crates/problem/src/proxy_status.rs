//! RFC 9209.

use http::HeaderValue;
use tower_faultline_core::{Fault, kind, text::shorten};

use crate::FaultView;

/// This proxy's member of the list.
pub(crate) fn member(name: &str, view: &FaultView<'_>, fault: &Fault) -> Option<HeaderValue> {
    let mut member = if is_token(name) { name.to_owned() } else { string(name) };
    if fault.upstream_status() == Some(fault.status()) {
        member.push_str(&format!(";received-status={}", view.status().as_str()));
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

fn is_token(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:/".contains(&byte))
}

/// A structured-field string, which holds only printable ASCII.
fn string(text: &str) -> String {
    let printable = text.replace(|character| !matches!(character, ' '..='~'), "?");
    format!("\"{}\"", printable.replace('\\', "\\\\").replace('"', "\\\""))
}
