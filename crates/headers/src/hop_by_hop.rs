//! The headers that belong to one connection (RFC 9110, section 7.6.1).

use http::{HeaderMap, HeaderName, HeaderValue, Request, Version, header, header::Entry};
use tower_faultline_core::headers;

#[inline]
fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "keep-alive"
            | "proxy-connection"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "te"
            | "transfer-encoding"
            | "upgrade"
    )
}

fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let values = headers.get_all(name).into_iter();
    values.flat_map(|value| value.as_bytes().split(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
}

fn lists(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers, name).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

/// Removes the hop-by-hop headers. With `upgrade`, the two that make an upgrade stay.
pub(crate) fn remove(headers: &mut HeaderMap, upgrade: bool) {
    let mut found = headers.keys().filter(|name| is_hop_by_hop(name));
    let Some(first) = found.next() else { return };
    if first == header::CONNECTION && found.next().is_none() {
        // Most replies have only this one, and it most often names no header.
        if let Ok(Entry::Occupied(entry)) = headers.try_entry(header::CONNECTION) {
            if entry.iter().all(|value| is_usual(value.as_bytes())) {
                return drop(entry.remove());
            }
        }
    }
    remove_found(headers, upgrade);
}

/// Whether a token of `Connection` names no header that would stay without it.
fn is_usual(token: &[u8]) -> bool {
    ["keep-alive", "close", "upgrade"]
        .iter()
        .any(|usual| token.eq_ignore_ascii_case(usual.as_bytes()))
}

fn remove_found(map: &mut HeaderMap, upgrade: bool) {
    let named: Vec<HeaderName> = tokens(map, header::CONNECTION)
        .filter(|token| !is_usual(token))
        .filter_map(|token| HeaderName::from_bytes(token).ok())
        .filter(|name| map.contains_key(name))
        .collect();
    for name in named {
        map.remove(name);
    }
    // A length beside a transfer coding does not describe the body.
    if map.contains_key(header::TRANSFER_ENCODING) {
        map.remove(header::CONTENT_LENGTH);
    }
    // hyper undoes `chunked` alone, so any other coding is still on the body.
    let coded = tokens(map, header::TRANSFER_ENCODING).any(|t| !t.eq_ignore_ascii_case(b"chunked"));
    let upgrade = upgrade && map.contains_key(header::UPGRADE);
    headers::retain(map, |name| match *name {
        header::UPGRADE | header::CONNECTION => upgrade,
        header::TRANSFER_ENCODING => coded,
        _ => !is_hop_by_hop(name),
    });
    if upgrade {
        headers::set(map, header::CONNECTION, const { HeaderValue::from_static("upgrade") });
    }
}

/// Prepares a client's request to be sent to an upstream, over HTTP/1 or HTTP/2.
///
/// It removes `Host` and the hop-by-hop headers, and keeps an upgrade and `TE: trailers`. Call it
/// in a proxy handler that sets the URI itself. An upstream with endpoints does it for you.
///
/// ```
/// let mut request = http::Request::get("/widgets")
///     .header("connection", "x-secret")
///     .header("x-secret", "for this hop only")
///     .body(())?;
/// tower_faultline_headers::prepare_for_upstream(&mut request);
/// assert!(request.headers().is_empty());
/// # Ok::<(), http::Error>(())
/// ```
pub fn prepare_for_upstream<B>(request: &mut Request<B>) {
    // hyper's client sends an HTTP/1.1 request over whichever version it negotiates.
    let version = std::mem::replace(request.version_mut(), Version::HTTP_11);
    let map = request.headers_mut();
    map.remove(header::HOST);
    if map.keys().any(is_hop_by_hop) {
        let trailers = lists(map, header::TE, "trailers");
        // Past an upgrade to cleartext HTTP/2, no request would be seen here again.
        let upgrade =
            lists(map, header::CONNECTION, "upgrade") && !lists(map, header::UPGRADE, "h2c");
        let chunked = map.contains_key(header::TRANSFER_ENCODING);
        remove_found(map, upgrade);
        if trailers {
            headers::set(map, header::TE, const { HeaderValue::from_static("trailers") });
        }
        // Without it, hyper takes a GET of unknown length to have no body.
        if chunked && !map.contains_key(header::TRANSFER_ENCODING) {
            headers::set(
                map,
                header::TRANSFER_ENCODING,
                const { HeaderValue::from_static("chunked") },
            );
        }
    }
    // HTTP/2 may split the cookies over several fields, which HTTP/1.1 does not allow.
    if version >= Version::HTTP_2 && map.get_all(header::COOKIE).iter().nth(1).is_some() {
        let crumbs: Vec<&[u8]> =
            map.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes).collect();
        if let Ok(mut joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..])) {
            joined.set_sensitive(true);
            headers::set(map, header::COOKIE, joined);
        }
    }
}
