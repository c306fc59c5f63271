//! Reading the errors that an upstream writes into its stream.

use std::sync::Arc;

use http::HeaderMap;
use tower_faultline_classify::Reader;
use tower_faultline_core::{Fault, Kind, marks::Origin};

/// The body reader, for the events of one stream.
#[derive(Default)]
pub(crate) struct EventReader {
    reader: Reader,
    /// Where the stream comes from, which no message that we pass on may name.
    endpoint: Option<Arc<str>>,
}

impl EventReader {
    pub(crate) fn new(reader: &Reader, origin: Option<&Origin>) -> Self {
        Self { reader: reader.clone(), endpoint: origin.and_then(|origin| origin.endpoint.clone()) }
    }

    /// The error in `data`. One that is `known` to be an error is one whatever it says.
    pub(crate) fn error(&self, data: &[u8], known: bool) -> Option<Fault> {
        self.reader.error_in_event(data, known, self.endpoint.as_deref())
    }

    /// The error in a JSON document that stands in place of the whole stream.
    pub(crate) fn error_in_document(&self, headers: &HeaderMap, document: &[u8]) -> Option<Fault> {
        self.reader.error_in_success(headers, document, self.endpoint.as_deref())
    }

    pub(crate) fn conceals_5xx(&self) -> bool {
        self.reader.conceal_5xx
    }

    /// The error in `data`, which is known to be one.
    pub(crate) fn known_error(&self, data: &[u8]) -> Fault {
        self.error(data, true).unwrap_or_else(|| Fault::new(Kind::UpstreamError))
    }
}
