//! Makes a `Location` or `Content-Location` that names the endpoint lead back through this server.

use std::sync::Arc;

use http::{
    HeaderMap, HeaderName, HeaderValue, Request,
    header::{CONTENT_LOCATION, LOCATION},
    uri::Scheme,
};
use tower_faultline_breaker::Rewrite;
use tower_faultline_core::{rejection, text::endpoint_name};

use super::set::Endpoint;

/// What to do to the response, for a request that is about to be sent to `endpoint`.
pub(super) fn way_back<B>(endpoint: &Arc<Endpoint>, request: &Request<B>) -> Arc<dyn Rewrite> {
    // A nested axum router takes the start off the path.
    let mount = rejection::original_uri(request).and_then(|original| match request.uri().path() {
        "/" => Some(original.path().trim_end_matches('/')),
        rest => original.path().strip_suffix(rest),
    });
    match mount {
        None | Some("") => endpoint.clone(),
        Some(mount) => Arc::new(Mounted(endpoint.clone(), mount.into())),
    }
}

struct Mounted(Arc<Endpoint>, Box<str>);

impl Rewrite for Mounted {
    fn rewrite(&self, headers: &mut HeaderMap) {
        rewrite(&self.0, &self.1, headers);
    }
}

impl Rewrite for Endpoint {
    fn rewrite(&self, headers: &mut HeaderMap) {
        rewrite(self, "", headers);
    }
}

fn rewrite(endpoint: &Endpoint, mount: &str, headers: &mut HeaderMap) {
    let is_location = |name: &HeaderName| matches!(*name, LOCATION | CONTENT_LOCATION);
    // Names are much quicker to go through than values.
    if !headers.keys().any(is_location) {
        return;
    }
    for (_, value) in headers.iter_mut().filter(|(name, _)| is_location(name)) {
        let path = std::str::from_utf8(value.as_bytes())
            .ok()
            .and_then(|own| path_here(endpoint, mount, own));
        if let Some(path) = path.and_then(|path| HeaderValue::try_from(path).ok()) {
            *value = path;
        }
    }
}

/// The path on this server that leads to `reference`, if one does.
fn path_here(endpoint: &Endpoint, mount: &str, reference: &str) -> Option<String> {
    let path = match reference.split_once("//") {
        Some((scheme, rest)) if is_scheme(scheme) => {
            let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
            names(endpoint, scheme, authority).then_some(path)?
        }
        // A path without an address is right as it stands, unless we have added to its start.
        _ if reference.starts_with('/') && !endpoint.base_path.is_empty() => reference,
        _ => return None,
    };
    let rest = path.strip_prefix(&*endpoint.base_path)?;
    let path = match rest.bytes().next() {
        Some(b'/') => format!("{mount}{rest}"),
        None | Some(b'?' | b'#') if mount.is_empty() => format!("/{rest}"),
        None | Some(b'?' | b'#') => format!("{mount}{rest}"),
        Some(_) => return None,
    };
    // A browser would take the first segment of such a path for another host.
    Some(if path.starts_with("//") || path.starts_with("/\\") { format!("/.{path}") } else { path })
}

fn is_scheme(scheme: &str) -> bool {
    ["", "http:", "https:"].iter().any(|known| scheme.eq_ignore_ascii_case(known))
}

fn names(endpoint: &Endpoint, scheme: &str, authority: &str) -> bool {
    // A server behind its own TLS terminator writes `http` for itself. A move from `http` to
    // `https` on the default ports is another place, and leading it back here would loop.
    let https = endpoint.scheme == Scheme::HTTPS || scheme.eq_ignore_ascii_case("https:");
    endpoint_name(authority, https).eq_ignore_ascii_case(&endpoint.name)
}
