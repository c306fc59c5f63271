//! Keeps the credentials that a request came with from the fallbacks.

use http::{HeaderName, Request, Uri};
use tower_faultline_core::headers;

const NAMES: &[&str] = &["key", "sig", "cookie", "openaiorganization", "openaiproject"];
const ENDINGS: &[&str] = &[
    "authorization",
    "auth",
    "token",
    "jwt",
    "secret",
    "password",
    "credential",
    "credentials",
    "signature",
    "apikey",
    "accesskey",
    "adminkey",
    "appkey",
    "applicationkey",
    "authkey",
    "clientkey",
    "consumerkey",
    "functionskey",
    "licensekey",
    "masterkey",
    "privatekey",
    "secretkey",
    "servicekey",
    "subscriptionkey",
    "userkey",
    "virtualkey",
];
/// A cursor or a CSRF token proves nothing to an upstream.
const HARMLESS: &[&str] =
    &["pagetoken", "nexttoken", "continuationtoken", "csrftoken", "xsrftoken"];
/// The keys that headers carry for some other end than to prove who calls.
const HARMLESS_KEYS: &[&str] = &[
    "cachekey",
    "idempotencykey",
    "partitionkey",
    "routingkey",
    "shardkey",
    "sortkey",
    "surrogatekey",
    "websocketkey",
];

fn is_credential(name: &str) -> bool {
    let name = letters(name);
    NAMES.contains(&&*name) || (ends_in(&name, ENDINGS) && !ends_in(&name, HARMLESS))
}

/// Vendors name their key's header freely. In a query, most such names are the API's own data.
fn is_key_header(name: &HeaderName) -> bool {
    let is_key = name.as_str().ends_with("-key") || name.as_str().ends_with("_key");
    is_key && !ends_in(&letters(name.as_str()), HARMLESS_KEYS)
}

fn ends_in(name: &str, endings: &[&str]) -> bool {
    endings.iter().any(|end| name.ends_with(end))
}

/// The letters and digits of `name`, in lower case, once percent escapes are undone.
fn letters(name: &str) -> String {
    let mut pieces = name.split('%');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (hex, rest) = piece.split_at_checked(2).unwrap_or(("", piece));
        plain.extend(u8::from_str_radix(hex, 16).map(char::from));
        plain.push_str(rest);
    }
    plain.retain(|letter| letter.is_ascii_alphanumeric());
    plain.to_ascii_lowercase()
}

/// Removes the headers and query parameters that are named like credentials, or marked sensitive.
pub(super) fn remove<B>(request: &mut Request<B>) {
    let sensitive = request.headers().iter().filter(|(_, value)| value.is_sensitive());
    let sensitive: Vec<HeaderName> = sensitive.map(|(name, _)| name.clone()).collect();
    headers::retain(request.headers_mut(), |name| {
        !is_credential(name.as_str()) && !is_key_header(name) && !sensitive.contains(name)
    });

    let Some(query) = request.uri().query() else { return };
    let is_kept = |pair: &&str| !is_credential(pair.split('=').next().unwrap_or_default());
    let kept = query.split('&').filter(is_kept).collect::<Vec<_>>().join("&");
    if kept.len() < query.len() {
        let mut parts = request.uri().clone().into_parts();
        let separator = if kept.is_empty() { "" } else { "?" };
        parts.path_and_query = format!("{}{separator}{kept}", request.uri().path()).parse().ok();
        *request.uri_mut() = Uri::from_parts(parts).unwrap_or_default();
    }
}
