//! What to expect of a stream.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use tower_faultline_core::{
    AnyCase, ConfigError,
    config::{Span, kib, positive},
    named_values,
};

use crate::{CustomProtocol, Protocol};

pub(crate) const DEFAULT_MAX_EVENT_BYTES: usize = 4 * 1024 * 1024;
pub(crate) const DEFAULT_PROMOTE_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a stream's status and headers are held back, so that an early failure can still become
/// an HTTP error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HoldUntil {
    /// Holds them until the first event that is not a keep-alive. In config, this is `event`.
    Event,
    /// Holds them until the first text, reasoning or tool call, or the stream's last event. In
    /// config, this is `content`.
    Content,
}

named_values!(HoldUntil, "hold_until", {
    "event" => HoldUntil::Event,
    "content" => HoldUntil::Content,
});

/// The protocol and timeouts that a stream must keep to. Every check is off until you set it.
///
/// ```
/// # use std::time::Duration;
/// use tower_faultline_sse::{Protocol, StreamPolicy};
///
/// let policy =
///     StreamPolicy::new().protocol(Protocol::OpenAiChat).idle_timeout(Duration::from_secs(120));
/// assert_eq!(policy, toml::from_str("protocol = 'openai-chat'\nidle_timeout = '2m'")?);
/// # Ok::<(), toml::de::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct StreamPolicy {
    pub(crate) protocol: Option<Protocol>,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) total_timeout: Option<Duration>,
    pub(crate) first_content_timeout: Option<Duration>,
    promote_first_error: bool,
    hold_until: Option<HoldUntil>,
    pub(crate) promote_timeout: Option<Duration>,
    pub(crate) max_event_bytes: Option<usize>,
}

impl StreamPolicy {
    /// Creates a policy with no protocol and no timeouts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the protocol, so that a stream which ends early or reports an error is a failure. It
    /// also asks the upstream not to compress its replies.
    pub fn protocol(mut self, protocol: impl Into<Protocol>) -> Self {
        self.protocol = Some(protocol.into());
        self
    }

    /// Fails a stream whose upstream sends no byte for this long. A slow client does not count.
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = Some(timeout);
        self
    }

    /// Fails a stream that is still open this long after the upstream's status and headers.
    pub fn total_timeout(mut self, timeout: Duration) -> Self {
        self.total_timeout = Some(timeout);
        self
    }

    /// Fails a stream that has no content this long after the upstream's status and headers.
    /// Keep-alives and opening events such as `message_start` are not content.
    ///
    /// The client gets a 504 if the response is still [held](Self::hold_until), and an error event
    /// otherwise. A hold lasts until this timeout, in place of
    /// [`promote_timeout`](Self::promote_timeout).
    pub fn first_content_timeout(mut self, timeout: Duration) -> Self {
        self.first_content_timeout = Some(timeout);
        self
    }

    /// Holds the response back until `point`. A failure before that becomes an HTTP error, which
    /// retries and failover see. It implies [`promote_first_error`](Self::promote_first_error).
    ///
    /// It takes a protocol to tell content from opening events such as `message_start`. Without
    /// one, any event is content.
    pub fn hold_until(mut self, point: HoldUntil) -> Self {
        self.hold_until = Some(point);
        self
    }

    /// Holds the response back until the first event. If that is an error, or the stream fails
    /// first, the reply is an HTTP error, which clients retry.
    ///
    /// Comments and keep-alives do not count as the first event. An error event is recognised only
    /// if a protocol is set.
    pub fn promote_first_error(mut self, promote: bool) -> Self {
        self.promote_first_error = promote;
        self
    }

    /// Sets the longest time that a response is held back. The default is 10 s. The hold also ends
    /// once more than [`max_event_bytes`](Self::max_event_bytes) is held.
    pub fn promote_timeout(mut self, timeout: Duration) -> Self {
        self.promote_timeout = Some(timeout);
        self
    }

    /// Sets how much of an unfinished event is held back. The default is 4 MiB, and the config key
    /// is `max_event_kb`.
    ///
    /// A longer event is passed on as it comes, and a stream that fails inside it is aborted.
    pub fn max_event_bytes(mut self, bytes: usize) -> Self {
        self.max_event_bytes = Some(bytes);
        self
    }

    pub(crate) fn hold(&self) -> Option<HoldUntil> {
        self.hold_until.or(self.promote_first_error.then_some(HoldUntil::Event))
    }
}

impl From<Protocol> for StreamPolicy {
    fn from(protocol: Protocol) -> Self {
        Self::new().protocol(protocol)
    }
}

impl From<CustomProtocol> for StreamPolicy {
    fn from(protocol: CustomProtocol) -> Self {
        Self::new().protocol(protocol)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    protocol: Option<Protocol>,
    idle_timeout: Option<Span>,
    total_timeout: Option<Span>,
    first_content_timeout: Option<Span>,
    hold_until: Option<HoldUntil>,
    promote_first_error: Option<bool>,
    promote_timeout: Option<Span>,
    max_event_kb: Option<usize>,
}

impl Table {
    fn into_policy(self) -> Result<StreamPolicy, ConfigError> {
        Ok(StreamPolicy {
            protocol: self.protocol,
            idle_timeout: positive("idle_timeout", self.idle_timeout)?,
            total_timeout: positive("total_timeout", self.total_timeout)?,
            first_content_timeout: positive("first_content_timeout", self.first_content_timeout)?,
            hold_until: self.hold_until,
            promote_first_error: self.promote_first_error.unwrap_or(false),
            promote_timeout: positive("promote_timeout", self.promote_timeout)?,
            max_event_bytes: kib("max_event_kb", self.max_event_kb)?,
        })
    }
}

impl<'de> Deserialize<'de> for StreamPolicy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let AnyCase(table) = AnyCase::<Table>::deserialize(deserializer)?;
        table.into_policy().map_err(de::Error::custom)
    }
}
