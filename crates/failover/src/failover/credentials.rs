//! Keeps the credentials that a request came with from the fallbacks.

use http::{HeaderName, Request, Uri};
use tower_faultline_core::plumbing::headers;

fn is_credential(name: &str) -> bool {
    let name = name.to_ascii_lowercase().replace(['-', '_'], "");
    let endings =
        ["authorization", "apikey", "token", "secret", "password", "subscriptionkey", "accesskey"];
    // A cursor or a CSRF token proves nothing to an upstream.
    let harmless = ["pagetoken", "nexttoken", "continuationtoken", "csrftoken", "xsrftoken"];
    matches!(&*name, "key" | "cookie" | "openaiorganization" | "openaiproject")
        || (endings.iter().any(|end| name.ends_with(end))
            && !harmless.iter().any(|end| name.ends_with(end)))
}

/// Removes the headers and query parameters that are named like credentials, or marked sensitive.
pub(super) fn remove<B>(request: &mut Request<B>) {
    let sensitive = request.headers().iter().filter(|(_, value)| value.is_sensitive());
    let sensitive: Vec<HeaderName> = sensitive.map(|(name, _)| name.clone()).collect();
    headers::retain(request.headers_mut(), |name| {
        !is_credential(name.as_str()) && !sensitive.contains(name)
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
