use std::fmt;

use http::StatusCode;
use serde::de::{Deserialize, Deserializer, Error, Unexpected, Visitor};
use tower_faultline_core::{Fault, Reason};

use crate::outcome;

/// A status or a reason for [`failover_on`](crate::FailoverBuilder::failover_on). In a config file,
/// write it as `402` or as `"context_window_exceeded"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailoverOn {
    /// The upstream answered with this status, whatever `on_error` makes of it.
    Status(StatusCode),
    /// The upstream's error has this meaning.
    Reason(Reason),
}

impl FailoverOn {
    pub(super) fn matches(self, fault: &Fault) -> bool {
        match self {
            Self::Status(status) => status == outcome::real_status(fault),
            Self::Reason(reason) => Some(reason) == fault.known_reason(),
        }
    }
}

impl From<StatusCode> for FailoverOn {
    fn from(status: StatusCode) -> Self {
        Self::Status(status)
    }
}

impl From<Reason> for FailoverOn {
    fn from(reason: Reason) -> Self {
        Self::Reason(reason)
    }
}

impl<'de> Deserialize<'de> for FailoverOn {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(StatusOrReason)
    }
}

struct StatusOrReason;

impl Visitor<'_> for StatusOrReason {
    type Value = FailoverOn;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a status from 400 to 599, or a reason such as "context_window_exceeded""#)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<FailoverOn, E> {
        let status = u16::try_from(number).ok().filter(|status| (400..600).contains(status));
        let status = status.and_then(|status| StatusCode::from_u16(status).ok());
        status
            .map(FailoverOn::Status)
            .ok_or_else(|| E::invalid_value(Unexpected::Signed(number), &self))
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<FailoverOn, E> {
        self.visit_i64(number.try_into().unwrap_or(i64::MAX))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<FailoverOn, E> {
        match text.trim().parse() {
            Ok(number) => self.visit_i64(number),
            Err(_) => text
                .parse()
                .map(FailoverOn::Reason)
                .map_err(|error| E::custom(format!("invalid `failover_on`: {error}"))),
        }
    }
}
