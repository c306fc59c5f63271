//! What a content type says about a body.

use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};
use tower_faultline_core::headers;

use crate::framing::Framing;

const EVENTS: &str = "text/event-stream";
const LINES: &str = "application/x-ndjson";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Label {
    Stream(Framing),
    Missing,
    /// Many frameworks use this or the next two where a handler names no type.
    Html,
    Text,
    Json,
    Other,
}

const LABELS: &[(&str, Label)] = &[
    ("application/json", Label::Json),
    (EVENTS, Label::Stream(Framing::Events)),
    ("text/plain", Label::Text),
    ("text/html", Label::Html),
    ("", Label::Missing),
    (LINES, Label::Stream(Framing::Lines)),
    ("application/ndjson", Label::Stream(Framing::Lines)),
    ("application/jsonl", Label::Stream(Framing::Lines)),
    ("application/x-jsonl", Label::Stream(Framing::Lines)),
    ("application/jsonlines", Label::Stream(Framing::Lines)),
    ("application/x-jsonlines", Label::Stream(Framing::Lines)),
    ("application/stream+json", Label::Stream(Framing::Lines)),
];

impl Label {
    pub(crate) fn of(media_type: &[u8]) -> Self {
        let essence = media_type.split(|byte| b"; \t".contains(byte)).next().unwrap_or_default();
        let row = LABELS.iter().find(|(name, _)| essence.eq_ignore_ascii_case(name.as_bytes()));
        row.map_or(Self::Other, |row| row.1)
    }

    pub(crate) fn on(headers: &HeaderMap) -> Self {
        Self::of(headers::content_type(headers))
    }
}

/// Gives a stream the content type that it lacks, by which the layers further out know it.
pub(crate) fn relabel(headers: &mut HeaderMap, framing: Framing) {
    let name = if framing == Framing::Events { EVENTS } else { LINES };
    headers::set(headers, CONTENT_TYPE, HeaderValue::from_static(name));
}
