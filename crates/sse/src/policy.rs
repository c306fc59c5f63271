//! What to expect of a stream.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use tower_faultline_core::{
    AnyCase, ConfigError,
    config::{Span, kib, positive},
};

use crate::{CustomProtocol, Protocol};

pub(crate) const DEFAULT_MAX_EVENT_BYTES: usize = 4 * 1024 * 1024;
pub(crate) const DEFAULT_PROMOTE_TIMEOUT: Duration = Duration::from_secs(10);

/// How long the response head is held back, so that an early failure can be an HTTP error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HoldUntil {
    /// Until the first event that is not a keep-alive.
    Event,
    /// Until the first text, reasoning or tool call, or the terminal event.
    Content,
}

/// What to expect of an event stream. Every check is off until it is set.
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
    pub(crate) promote_first_error: bool,
    pub(crate) promote_timeout: Option<Duration>,
    pub(crate) max_event_bytes: Option<usize>,
}

impl StreamPolicy {
    /// A policy with no protocol and no timeouts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Follows a protocol, and asks the upstream not to compress its replies.
    pub fn protocol(mut self, protocol: impl Into<Protocol>) -> Self {
        self.protocol = Some(protocol.into());
        self
    }

    /// Fails a stream whose upstream sends no byte for this long. A slow client does not count.
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = Some(timeout);
        self
    }

    /// Fails a stream that is still open this long after the upstream's response head.
    pub fn total_timeout(mut self, timeout: Duration) -> Self {
        self.total_timeout = Some(timeout);
        self
    }

    /// Holds the response head until the first event. If that is an error, or the stream fails
    /// first, the reply is an HTTP error, which clients retry.
    ///
    /// Comments and keep-alives are not a first event. Only a protocol makes an event an error.
    pub fn promote_first_error(mut self, promote: bool) -> Self {
        self.promote_first_error = promote;
        self
    }

    /// How long [`promote_first_error`](Self::promote_first_error) holds the head: 10 s by default.
    /// It also lets go once it holds more than [`max_event_bytes`](Self::max_event_bytes).
    pub fn promote_timeout(mut self, timeout: Duration) -> Self {
        self.promote_timeout = Some(timeout);
        self
    }

    /// How much of an unfinished event is held back: 4 MiB by default, and `max_event_kb` in config.
    ///
    /// A longer event is passed on as it comes, and a stream that fails inside it is aborted.
    pub fn max_event_bytes(mut self, bytes: usize) -> Self {
        self.max_event_bytes = Some(bytes);
        self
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
