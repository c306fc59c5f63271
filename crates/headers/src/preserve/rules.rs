//! Which headers of an upstream's error reach the client.

use http::{HeaderName, StatusCode};

/// A pattern that ends in `*` is a prefix.
const PRESERVED: &[&str] = &[
    // When to try again.
    "retry-after",
    "retry-after-ms",
    "x-should-retry",
    "x-ratelimit-*",
    "ratelimit",
    "ratelimit-*",
    "anthropic-ratelimit-*",
    // What to quote to the upstream's support.
    "x-request-id",
    "request-id",
    "apim-request-id",
    "x-ms-client-request-id",
    "x-amzn-requestid",
    "x-amz-request-id",
    "x-github-request-id",
    "x-kong-request-id",
    "x-generation-id",
    "mistral-correlation-id",
    "cf-ray",
    "openai-processing-ms",
    // What the client needs in order to go on.
    "www-authenticate",
    "allow",
    "access-control-*",
    "vary",
    "proxy-status",
    "mcp-session-id",
    "x-amzn-errortype",
    // What holds for the API whatever it answers.
    "strict-transport-security",
    "deprecation",
    "sunset",
];

/// Headers that only one status gives a meaning to.
const PRESERVED_ON: &[(u16, &str)] =
    &[(416, "content-range"), (426, "upgrade"), (415, "accept"), (415, "accept-encoding")];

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
            (None, None) => {
                PRESERVED.iter().any(|pattern| matches(pattern, name))
                    || PRESERVED_ON.contains(&(status.as_u16(), name))
            }
            (added, removed) => added > removed,
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
}
