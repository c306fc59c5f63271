//! An upstream's `Proxy-Status` (RFC 9209), less what tells of the network behind it.

use http::{HeaderMap, HeaderName, HeaderValue, header::Entry};

pub(super) const NAME: HeaderName = HeaderName::from_static("proxy-status");
const INTERNAL: [&[u8]; 3] = [b"next-hop", b"next-hop-aliases", b"details"];

/// Removes the parameters that hold an address or a cause. Every member stays, in its place.
pub(super) fn remove_internals(map: &mut HeaderMap) {
    let Ok(Entry::Occupied(mut entry)) = map.try_entry(NAME) else { return };
    for value in entry.iter_mut() {
        let kept: Vec<&[u8]> =
            pieces(value.as_bytes()).filter(|piece| !is_internal(piece)).collect();
        *value = HeaderValue::from_bytes(&kept.concat()).unwrap_or(HeaderValue::from_static(""));
    }
}

fn is_internal(piece: &[u8]) -> bool {
    let key = piece.strip_prefix(b";").and_then(|rest| rest.split(|&byte| byte == b'=').next());
    key.is_some_and(|key| INTERNAL.iter().any(|name| key.trim_ascii().eq_ignore_ascii_case(name)))
}

/// Cuts before each `;` and `,` that is outside a string. Proxies write this header by hand, so
/// one that a strict parser would refuse is read all the same.
fn pieces(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    list.chunk_by(move |&byte, &next| {
        quoted ^= byte == b'"' && !escaped;
        escaped = quoted && byte == b'\\' && !escaped;
        quoted || !matches!(next, b';' | b',')
    })
}
