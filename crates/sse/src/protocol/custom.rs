//! The user's own protocol.

use std::sync::Arc;

use tower_faultline_core::{Fault, config::Hook, panic::catch};

use super::{Follower, Protocol, ndjson, recognise};
use crate::{StreamError, StreamEvent, ending::Ending, framing::Framing, reader::EventReader};

type IsTerminal = dyn Fn(&StreamEvent<'_>) -> bool + Send + Sync;
type ErrorEvent = dyn Fn(&StreamError) -> StreamEvent<'static> + Send + Sync;

/// A protocol of your own: which event is the last, and how an error is written.
///
/// ```
/// use tower_faultline_sse::{CustomProtocol, SseLayer, StreamEvent};
///
/// let protocol = CustomProtocol::new(|event| event.name() == "end")
///     .error_event(|error| StreamEvent::new(error.message().to_owned()).with_name("failed"));
/// let layer = SseLayer::with_policy(protocol.into());
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct CustomProtocol {
    pub(super) framing: Framing,
    is_terminal: Hook<IsTerminal>,
    error_event: Option<Hook<ErrorEvent>>,
}

impl CustomProtocol {
    /// Creates a protocol whose streams are complete after an event for which `is_terminal` returns
    /// true.
    ///
    /// The function may be called twice for one event. If an event is larger than
    /// `max_event_bytes`, it may see only the first and the last 4 KiB. If it panics, the stream
    /// fails with `internal_error`.
    pub fn new(is_terminal: impl Fn(&StreamEvent<'_>) -> bool + Send + Sync + 'static) -> Self {
        Self {
            framing: Framing::Events,
            is_terminal: Hook(Arc::new(is_terminal)),
            error_event: None,
        }
    }

    /// Creates a protocol of JSON lines, whose streams are complete after a line for which
    /// `is_last` returns true.
    ///
    /// The function gets the line without its line ending, and is otherwise called as in
    /// [`new`](Self::new).
    ///
    /// ```
    /// use tower_faultline_sse::{CustomProtocol, SseLayer};
    ///
    /// let export = CustomProtocol::ndjson(|line| line.starts_with(r#"{"total":"#));
    /// let layer = SseLayer::with_policy(export.into());
    /// ```
    pub fn ndjson(is_last: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { framing: Framing::Lines, ..Self::new(move |line| is_last(line.data())) }
    }

    /// Sets the function that makes the error event. If it panics, the built-in event is sent.
    ///
    /// In a stream of JSON lines, the event's data is written as one line.
    #[must_use]
    pub fn error_event(
        mut self,
        write: impl Fn(&StreamError) -> StreamEvent<'static> + Send + Sync + 'static,
    ) -> Self {
        self.error_event = Some(Hook(Arc::new(write)));
        self
    }

    pub(super) fn follower(&self) -> impl Follower + use<> {
        Custom { protocol: self.clone(), complete: false }
    }
}

impl From<CustomProtocol> for Protocol {
    fn from(custom: CustomProtocol) -> Self {
        Self::Custom(custom)
    }
}

struct Custom {
    protocol: CustomProtocol,
    complete: bool,
}

impl Follower for Custom {
    fn error(&self, event: &StreamEvent<'_>, reader: &EventReader) -> Option<Fault> {
        match self.protocol.framing {
            Framing::Events => recognise::in_event(event, reader),
            Framing::Lines => ndjson::error(event, reader),
        }
    }

    fn observe(&mut self, event: &StreamEvent<'_>) {
        self.complete = self.complete || (self.protocol.is_terminal.0)(event);
    }

    fn is_complete(&self) -> bool {
        self.complete
    }

    fn ending(&self) -> Option<Ending> {
        let Hook(write) = self.protocol.error_event.clone()?;
        Some(Ending::new(self.protocol.framing, move |error| {
            vec![catch(|| write(error)).unwrap_or_else(|_| error.event())]
        }))
    }
}
