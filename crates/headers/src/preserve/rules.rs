//! Which headers of an upstream's error reach the client.

use http::{HeaderName, StatusCode};

const PRESERVED_PREFIXES: [&str; 4] =
    ["x-ratelimit-", "ratelimit-", "anthropic-ratelimit-", "access-control-"];

fn is_preserved(name: &str, status: StatusCode) -> bool {
    match name {
        // When to try again.
        "retry-after"
        | "retry-after-ms"
        | "x-should-retry"
        | "ratelimit"
        // What to quote to the upstream's support.
        | "x-request-id"
        | "request-id"
        | "apim-request-id"
        | "x-ms-client-request-id"
        | "x-amzn-requestid"
        | "x-amz-request-id"
        | "x-github-request-id"
        | "x-kong-request-id"
        | "x-generation-id"
        | "mistral-correlation-id"
        | "cf-ray"
        | "openai-processing-ms"
        // What the client needs in order to go on.
        | "www-authenticate"
        | "allow"
        | "vary"
        | "proxy-status"
        | "mcp-session-id"
        | "x-amzn-errortype"
        // What holds for the API whatever it answers.
        | "strict-transport-security"
        | "deprecation"
        | "sunset" => true,
        // What only one status gives a meaning to.
        "content-range" => status == StatusCode::RANGE_NOT_SATISFIABLE,
        "upgrade" => status == StatusCode::UPGRADE_REQUIRED,
        "accept" | "accept-encoding" => status == StatusCode::UNSUPPORTED_MEDIA_TYPE,
        _ => PRESERVED_PREFIXES.iter().any(|prefix| name.starts_with(prefix)),
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Rules {
    pub(super) added: Vec<String>,
    pub(super) removed: Vec<String>,
}

impl Rules {
    /// Whether the user asked for this very header.
    pub(super) fn names(&self, name: &HeaderName) -> bool {
        self.added.iter().any(|pattern| pattern == name.as_str())
    }

    /// The longest of the user's patterns that matches decides, and removal wins a tie.
    pub(super) fn preserves(&self, name: &HeaderName, status: StatusCode) -> bool {
        let name = name.as_str();
        let best = |patterns: &[String]| {
            let rank = |pattern: &String| (!pattern.ends_with('*'), pattern.len());
            patterns.iter().filter(|pattern| matches(pattern, name)).map(rank).max()
        };
        match (best(&self.added), best(&self.removed)) {
            (None, None) => is_preserved(name, status),
            (added, removed) => added > removed,
        }
    }
}

/// A pattern that ends in `*` is a prefix.
fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
}
