//! The rejections of axum and axum-extra, by how their text starts.
//!
//! Their responses carry no other mark. Their errors are known by text too where the type would
//! cost a dependency, and that also serves every version of axum-extra.

use http::{HeaderName, StatusCode};

use super::{Extractor, Extractor::*, build};
use crate::{
    Fault,
    chain::{Link, links},
};

pub(super) const JSON_SYNTAX: &str = "Failed to parse the request body as JSON";
pub(super) const MISSING_HEADER: &str = "Header of type `";
pub(super) const INVALID_HEADER: &str = "invalid HTTP header (";
const BUFFERING: &str = "Failed to buffer the request body";
const INVALID_URL: &str = "Invalid URL: ";
const TOO_LARGE: &str = "Request payload is too large";

pub(super) struct Row {
    start: &'static str,
    status: u16,
    pub(super) extractor: Extractor,
}

const fn of(extractor: Extractor, status: u16, start: &'static str) -> Row {
    Row { start, status, extractor }
}

const ROWS: &[Row] = &[
    of(Json, 400, JSON_SYNTAX),
    of(Json, 422, "Failed to deserialize the JSON body into the target type: "),
    of(Json, 415, "Expected request with `Content-Type: application/json`"),
    of(Query, 400, "Failed to deserialize query string: "),
    of(Form, 400, "Failed to deserialize form: "),
    of(Form, 422, "Failed to deserialize form body: "),
    of(Form, 415, "Form requests must have `Content-Type: application/x-www-form-urlencoded`"),
    of(Path, 400, INVALID_URL),
    of(Path, 500, "Wrong number of path arguments for `Path`"),
    of(Path, 500, "No paths parameters found for matched route"),
    of(Path, 500, "Unsupported type `"),
    of(Body, 400, BUFFERING),
    of(Body, 400, "Request body didn't contain valid UTF-8"),
    of(Multipart, 400, "Invalid `boundary` for `multipart/form-data` request"),
    of(Multipart, 400, "incomplete multipart stream"),
    of(Multipart, 413, TOO_LARGE),
    of(Header, 400, MISSING_HEADER),
    of(Header, 400, INVALID_HEADER),
    of(Header, 400, "No host found in request"),
    of(Header, 400, "No scheme found in request"),
    of(Extension, 500, "Missing request extension: "),
    of(Extension, 500, "No matched path found"),
    of(Extension, 500, "The matched route is not nested"),
    of(WebSocket, 405, "Request method must be `GET`"),
    of(WebSocket, 405, "Request method must be `CONNECT`"),
    of(WebSocket, 400, "Connection header did not include 'upgrade'"),
    of(WebSocket, 400, "`Upgrade` header did not include 'websocket'"),
    of(WebSocket, 400, "`:protocol` pseudo-header did not include 'websocket'"),
    of(WebSocket, 400, "`Sec-WebSocket-Version` header did not include '13'"),
    of(WebSocket, 400, "`Sec-WebSocket-Key` header missing"),
    of(WebSocket, 426, "WebSocket request couldn't be upgraded since no upgrade state was present"),
    of(Protobuf, 422, "Failed to decode the body: "),
];

pub(super) fn row(text: &[u8]) -> Option<&'static Row> {
    ROWS.iter().find(|row| text.starts_with(row.start.as_bytes()))
}

impl Row {
    /// An application may send a rejection's text under another status of the same class.
    pub(super) fn fits(&self, status: StatusCode) -> bool {
        status.is_client_error() || self.status >= 500
    }

    /// Whether `text` would show a client no words but axum's.
    fn is_all_of(&self, text: &str) -> bool {
        let rest = text.strip_prefix(self.start).unwrap_or(text);
        match rest.strip_suffix("` was missing") {
            Some(name) if self.start == MISSING_HEADER => name.parse::<HeaderName>().is_ok(),
            _ => rest.is_empty() || (self.status >= 500 && !self.start.ends_with(": ")),
        }
    }
}

/// The fault for `link`, whose text is `text`, if it is a rejection whose type we do not name.
pub(crate) fn of_error(link: Link<'_>, text: &str) -> Option<Fault> {
    // axum boxes `LengthLimitError` twice, which hides its type.
    let too_large = || links(link).any(|link| link.to_string() == "length limit exceeded");
    let fault = |status, text: &str, extractor| {
        Some(build(StatusCode::from_u16(status).ok()?, text, Some(extractor)))
    };
    if text == "Error parsing `multipart/form-data` request" {
        // A wrapper that repeats the text has the real one as its source, which comes next.
        let said = link.source().map(ToString::to_string).filter(|said| said != text)?;
        return match &*said {
            _ if too_large() => fault(413, TOO_LARGE, Multipart),
            // The rules for uploads know more about these than axum's 500 says.
            "failed to read stream" | "failed to lock multipart state" => None,
            _ => fault(400, &said, Multipart),
        };
    }
    let row = row(text.as_bytes()).filter(|row| row.start != INVALID_URL)?;
    // Any error can start with these words, or quote a dependency that sent them.
    let genuine = match link.source() {
        Some(source) if row.start == INVALID_HEADER => source.to_string() == "invalid HTTP header",
        Some(source) => is_axum_error(source) && text.ends_with(&source.to_string()),
        None => !format!("{link:?}").contains(row.start) && row.is_all_of(text),
    };
    let status = if row.start == BUFFERING && too_large() { 413 } else { row.status };
    fault(status, text, row.extractor).filter(|_| genuine)
}

#[cfg_attr(not(feature = "axum"), expect(unused_variables))]
fn is_axum_error(link: Link<'_>) -> bool {
    #[cfg(feature = "axum")]
    return link.is::<axum::Error>();
    #[cfg(not(feature = "axum"))]
    false
}
