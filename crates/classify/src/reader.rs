//! Reading an upstream's error body. The bytes decide what it is, not its content type.

mod charset;
mod clean;
mod client;
mod coding;
mod custom;
mod describe;
mod fields;
#[cfg(feature = "decompression")]
mod inflate;
mod json;
mod members;
mod own;
mod page;
mod reasons;
mod role;
mod shape;
mod signs;
mod status;
mod text;
mod tree;
mod verdict;
mod wait;
mod xml;

use std::{borrow::Cow, time::Duration};

use http::{HeaderMap, StatusCode};
use tower_faultline_core::{Fault, Reason, config::Hook};

use self::{describe::Found, tree::Json};

#[doc(hidden)]
pub use self::custom::BodyReader;
pub use self::{
    clean::without_secrets, client::read_fault, coding::decompress, custom::ErrorReply,
};

/// The limits on reading an error body, and the user's own readers.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct Reader {
    /// How much of a body is read, after decompression.
    pub max_bytes: usize,
    /// The length of the longest message.
    pub max_message_chars: usize,
    /// How long a body is waited for.
    pub max_wait: Duration,
    /// The upstream's own `type`, `title` and extra members go out.
    pub keep_members: bool,
    /// The message and code of a 5xx become its private cause.
    pub conceal_5xx: bool,
    /// The user's own signs of each reason, which are tried first.
    pub reasons: Vec<(String, Reason)>,
    /// The readers that are asked first, in order.
    pub custom: Vec<Hook<BodyReader>>,
}

impl Default for Reader {
    fn default() -> Self {
        Self {
            max_bytes: 64 * 1024,
            max_message_chars: 1024,
            max_wait: Duration::from_secs(5),
            keep_members: false,
            conceal_5xx: false,
            reasons: Vec::new(),
            custom: Vec::new(),
        }
    }
}

/// A body as text, and as JSON if it is that.
struct Content<'a> {
    text: &'a str,
    json: Option<Json<'a>>,
    whole: bool,
}

impl<'a> Content<'a> {
    fn new(text: &'a str, whole: bool) -> Self {
        let mut json = json::parse(text, whole);
        json.iter_mut().for_each(|document| json::expand(document, 0));
        Self { text, json, whole }
    }
}

impl Reader {
    /// The fault that a 4xx or 5xx reply stands for. `raw` is its body as sent, or the start of it.
    pub fn read_reply(
        &self,
        status: StatusCode,
        headers: &HeaderMap,
        raw: &[u8],
        complete: bool,
        endpoint: Option<&str>,
    ) -> Fault {
        let (text, whole) = self.text(headers, raw, complete);
        self.describe(Found::Reply(status), headers, &Content::new(&text, whole), endpoint)
    }

    /// The fault in the complete body of a 200, if that clearly is an error document.
    pub fn error_in_success(
        &self,
        headers: &HeaderMap,
        raw: &[u8],
        endpoint: Option<&str>,
    ) -> Option<Fault> {
        let (text, whole) = self.text(headers, raw, true);
        let is_error = verdict::is_error_document(&json::parse(&text, whole).filter(|_| whole)?);
        (is_error && json::is_one_document(&text))
            .then(|| self.describe(Found::Success, headers, &Content::new(&text, true), endpoint))
    }

    /// The fault in the data of one event, or in a bare JSON document in a stream.
    pub fn error_in_event(
        &self,
        data: &[u8],
        named_error: bool,
        endpoint: Option<&str>,
    ) -> Option<Fault> {
        let text = String::from_utf8_lossy(data);
        let text = text.trim_start_matches('\u{feff}');
        let is_error = named_error
            || (verdict::may_be_error_event(text)
                && verdict::is_error_event(&json::parse(text, true)?));
        is_error.then(|| {
            self.describe(Found::Event, &HeaderMap::new(), &Content::new(text, true), endpoint)
        })
    }

    /// The first `max_bytes` of a body as text without colour codes, unless it is binary.
    pub fn decode_text(&self, headers: &HeaderMap, raw: &[u8]) -> Option<String> {
        let (text, whole) = self.text(headers, raw, true);
        let text = text::without_colours(&text);
        ((whole || !text.is_empty()) && !charset::is_binary(&text)).then(|| text.into_owned())
    }

    /// The first `max_bytes` of a body, decoded, and whether that is all of it.
    fn text<'a>(&self, headers: &HeaderMap, raw: &'a [u8], complete: bool) -> (Cow<'a, str>, bool) {
        let (bytes, whole) = coding::unpack(headers, raw, self.max_bytes);
        let whole = whole && complete;
        let text = match bytes {
            Cow::Borrowed(bytes) => charset::decode(headers, bytes, whole),
            Cow::Owned(bytes) => charset::decode(headers, &bytes, whole).into_owned().into(),
        };
        (text, whole)
    }
}
