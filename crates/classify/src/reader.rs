//! Reading an upstream's error body. The bytes decide what it is, not its content type.

mod charset;
mod clean;
mod client;
mod coding;
mod custom;
#[cfg(feature = "decompression")]
mod inflate;
mod json;
mod own;
mod shape;
mod text;
mod verdict;
mod xml;

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, StatusCode};
use serde_json::Value;
use tower_faultline_core::{Fault, Kind, Reason, config::Hook};

use self::{clean::Cleaner, shape::Lifted};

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
struct Content {
    text: String,
    json: Option<Value>,
    whole: bool,
}

impl Content {
    fn new(text: String, whole: bool) -> Self {
        Self { json: json::parse(&text, whole), text, whole }
    }

    fn understand(&self) -> (Kind, Lifted) {
        let lifted = match &self.json {
            Some(document) => shape::lift(document),
            None => xml::lift(&self.text),
        };
        if let Some(lifted) = lifted {
            return (Kind::UpstreamError, lifted);
        }
        if self.json.is_some() {
            return (Kind::UpstreamErrorBodyUnknownShape, Lifted::default());
        }
        let message = text::summary(&self.text, self.whole);
        let kind = match message {
            None if !self.whole => Kind::UpstreamResponseBodyReadError,
            None if self.text.trim().is_empty() => Kind::UpstreamErrorBodyEmpty,
            _ => Kind::UpstreamErrorBodyNonJson,
        };
        (kind, Lifted { message, ..Lifted::default() })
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
        self.fault(headers, &self.content(headers, raw, complete), endpoint, |_| status)
    }

    /// The fault in the complete body of a 200, if that clearly is an error document.
    pub fn error_in_success(
        &self,
        headers: &HeaderMap,
        raw: &[u8],
        endpoint: Option<&str>,
    ) -> Option<Fault> {
        let content = self.content(headers, raw, true);
        (content.whole && json::is_one_document(&content.text)).then_some(())?;
        verdict::is_error_document(content.json.as_ref()?)
            .then(|| self.fault(headers, &content, endpoint, verdict::stated_status))
    }

    /// The fault in the data of one event, or in a bare JSON document in a stream.
    pub fn error_in_event(
        &self,
        data: &[u8],
        named_error: bool,
        endpoint: Option<&str>,
    ) -> Option<Fault> {
        let text = String::from_utf8_lossy(data);
        if !named_error && !verdict::may_be_error_event(&text) {
            return None;
        }
        let content = Content::new(text.trim_start_matches('\u{feff}').to_owned(), true);
        (named_error || verdict::is_error_event(content.json.as_ref()?))
            .then(|| self.fault(&HeaderMap::new(), &content, endpoint, verdict::implied_status))
    }

    /// The first `max_bytes` of a body as text, unless it is binary.
    pub fn decode_text(&self, headers: &HeaderMap, raw: &[u8]) -> Option<String> {
        let (bytes, whole) = coding::unpack(headers, raw, self.max_bytes);
        let text = charset::decode(headers, &bytes, whole);
        ((whole || !text.is_empty()) && !charset::is_binary(&text)).then_some(text)
    }

    fn content(&self, headers: &HeaderMap, raw: &[u8], complete: bool) -> Content {
        let (bytes, whole) = coding::unpack(headers, raw, self.max_bytes);
        let whole = whole && complete;
        Content::new(charset::decode(headers, &bytes, whole), whole)
    }

    fn fault(
        &self,
        headers: &HeaderMap,
        content: &Content,
        endpoint: Option<&str>,
        status: impl FnOnce(&Lifted) -> StatusCode,
    ) -> Fault {
        let (kind, lifted) = content.understand();
        let status = status(&lifted);
        let cleaner = Cleaner::new(endpoint, self.max_message_chars);
        let fault = match custom::ask(&self.custom, status, headers, content) {
            Some(fault) => cleaner.fault(fault),
            None => {
                let code = lifted.code.or_else(|| shape::code_in_headers(headers));
                let (message, param) = (lifted.message.as_deref(), lifted.param.as_deref());
                cleaner.describe(Fault::new(kind), message, code.as_ref(), param)
            }
        };
        let rpc = content.json.as_ref().and_then(own::rpc_error);
        let names = lifted.error_type.map(|name| cleaner.name(&name));
        let fault = names.into_iter().fold(fault, Fault::with_upstream_type);
        fault.with_status(status).with_upstream_status(status).noting(|notes| {
            notes.rpc = rpc.map(|mut rpc| {
                rpc.data.iter_mut().for_each(|data| cleaner.value(data));
                Arc::new(rpc)
            });
        })
    }
}
