//! Reading the errors that an upstream writes into its stream.

use std::sync::Arc;

use tower_faultline_classify::Reader;
use tower_faultline_core::Fault;

/// The body reader, for the events of one stream.
#[derive(Default)]
pub(crate) struct EventReader {
    pub(crate) reader: Reader,
    /// Where the stream comes from, which no message that we pass on may name.
    pub(crate) endpoint: Option<Arc<str>>,
}

impl EventReader {
    /// The error in `data`. One that is `known` to be an error is one whatever it says.
    pub(crate) fn error(&self, data: &[u8], known: bool) -> Option<Fault> {
        self.reader.error_in_event(data, known, self.endpoint.as_deref())
    }
}
