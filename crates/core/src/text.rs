//! Small rules for the text that goes into replies, logs and `Debug` output.

use std::borrow::Cow;

/// Cuts `text` to `max` characters, the last of which is then an ellipsis.
pub fn shorten(text: &str, max: usize) -> Cow<'_, str> {
    if text.len() <= max {
        return text.into();
    }
    let mut starts = text.char_indices().map(|(at, _)| at).skip(max.saturating_sub(1));
    match (starts.next(), starts.next()) {
        (Some(cut), Some(_)) => format!("{}…", &text[..cut]).into(),
        _ => text.into(),
    }
}

/// Whether a fault's type is a URI reference, rather than a name such as `billing_error`.
pub fn is_uri(error_type: &str) -> bool {
    error_type.contains([':', '/', '#'])
}

/// Whether `id` can be a trace id: 1 to 128 of `A-Za-z0-9._:-`.
pub fn is_trace_id(id: &[u8]) -> bool {
    let allowed =
        |byte: &u8| byte.is_ascii_alphanumeric() | matches!(byte, b'.' | b'_' | b':' | b'-');
    // With no early exit, the compiler checks many bytes at once.
    matches!(id.len(), 1..=128) && id.iter().fold(true, |all, byte| all & allowed(byte))
}

/// The host and port of `authority`, as faults name an endpoint.
pub fn endpoint_name(authority: &str, https: bool) -> Cow<'_, str> {
    let user = authority.bytes().rposition(|byte| byte == b'@');
    let host_and_port = user.map_or(authority, |end| &authority[end + 1..]);
    match host_and_port.bytes().rfind(|byte| matches!(byte, b':' | b']')) == Some(b':') {
        true => host_and_port.into(),
        false => format!("{host_and_port}:{}", if https { 443 } else { 80 }).into(),
    }
}

/// Splits an endpoint's name into the `server.address` and `server.port` of a log event.
pub fn host_and_port(endpoint: &str) -> (&str, Option<u16>) {
    let split = endpoint.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let split = split.filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    let (host, port) = split.map_or((endpoint, None), |(host, port)| (host, Some(port)));
    (host.trim_matches(['[', ']']), port)
}

/// Implements `Debug` as the name alone, for a type that holds a client, a request or a body. Any
/// of those may print a credential.
#[doc(hidden)]
#[macro_export]
macro_rules! opaque_debug {
    ($name:ident $(<$($parameter:ident),+>)?) => {
        impl $(<$($parameter),+>)? ::std::fmt::Debug for $name $(<$($parameter),+>)? {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
