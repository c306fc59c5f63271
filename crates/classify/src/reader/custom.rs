//! The user's own readers.

use std::fmt;

use http::{HeaderMap, StatusCode};
use serde_json::Value;
use tower_faultline_core::{Fault, config::Hook, panic::catch};

use super::{Content, charset, json, text};

/// A user's reader of error bodies.
pub type BodyReader = dyn Fn(&ErrorReply<'_>) -> Option<Fault> + Send + Sync;

/// An upstream's error, as a [body reader](crate::OnErrorLayer::body_reader) sees it.
pub struct ErrorReply<'a> {
    status: StatusCode,
    headers: &'a HeaderMap,
    text: &'a str,
    json: Option<&'a Value>,
}

impl<'a> ErrorReply<'a> {
    /// The upstream's status. For an error inside a 200, the status that the error stands for.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The upstream's headers. An error event in a stream has none.
    pub fn headers(&self) -> &'a HeaderMap {
        self.headers
    }

    /// The body, decompressed and decoded, as far as it was read. It is empty if it is binary.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// The body as JSON, if it is that, whatever its content type says.
    pub fn json(&self) -> Option<&'a Value> {
        self.json
    }
}

impl fmt::Debug for ErrorReply<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ErrorReply").field("status", &self.status).finish_non_exhaustive()
    }
}

/// The fault of the first reader that gives one.
pub(super) fn ask(
    readers: &[Hook<BodyReader>],
    status: StatusCode,
    headers: &HeaderMap,
    content: &Content<'_>,
) -> Option<Fault> {
    if readers.is_empty() {
        return None;
    }
    // `content` has had the documents inside its messages parsed, and a reader wants it as sent.
    let json = json::parse(content.text, content.whole).map(|document| document.to_value());
    let is_binary = json.is_none() && charset::is_binary(&text::without_colours(content.text));
    let text = if is_binary { "" } else { content.text };
    let reply = ErrorReply { status, headers, text, json: json.as_ref() };
    readers.iter().find_map(|reader| {
        catch(|| (reader.0)(&reply)).unwrap_or_else(|panic| {
            let cause = panic.redacted_cause();
            tracing::warn!(cause = cause.as_deref(), "passed over a body reader that panicked");
            None
        })
    })
}
