//! What a response, a fault or a gRPC status counts as.

use std::{fmt, time::Duration};

use http::{HeaderMap, StatusCode, response::Parts};
use tower_faultline_core::{
    Fault,
    plumbing::{Local, Origin, Upload, catch, headers},
};

use crate::{builder::Settings, observer::log_panic};

/// What a call counts as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BreakerVerdict {
    /// The upstream is well.
    Success,
    /// The upstream is unwell.
    Failure,
    /// The call says nothing about the upstream.
    Ignore,
}

/// A response head or a fault, for [your judge](crate::BreakerBuilder::judge) to look at.
#[derive(Clone, Copy)]
pub struct BreakerOutcome<'a> {
    status: StatusCode,
    headers: &'a HeaderMap,
    fault: Option<&'a Fault>,
}

impl BreakerOutcome<'_> {
    /// The status that the upstream sent, whatever the client gets. With none, the fault's.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The response's headers, or those of a fault in its body.
    pub fn headers(&self) -> &HeaderMap {
        self.headers
    }

    /// The fault, if the call failed, its reply was rewritten or its body broke.
    pub fn fault(&self) -> Option<&Fault> {
        self.fault
    }
}

// Headers may hold cookies.
impl fmt::Debug for BreakerOutcome<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BreakerOutcome")
            .field("status", &self.status)
            .field("fault", &self.fault)
            .finish_non_exhaustive()
    }
}

/// A verdict, and the wait that the upstream asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ruling {
    pub(crate) verdict: BreakerVerdict,
    pub(crate) wait: Option<Duration>,
}

impl From<BreakerVerdict> for Ruling {
    #[inline]
    fn from(verdict: BreakerVerdict) -> Self {
        Self { verdict, wait: None }
    }
}

impl Settings {
    /// Judges a head that carries no fault. A success has yet to deliver its body.
    #[inline]
    pub(crate) fn judge_head(&self, head: &Parts, upload: &Upload) -> Ruling {
        let outcome = BreakerOutcome { status: head.status, headers: &head.headers, fault: None };
        let usual = match head.status.as_u16() {
            ..400 => BreakerVerdict::Success,
            _ if head.extensions.get::<Local>().is_some()
                || head.extensions.get::<Origin>().is_some_and(|origin| origin.excused)
                || upload.excuses_reply() =>
            {
                return BreakerVerdict::Ignore.into();
            }
            400..500 => BreakerVerdict::Ignore,
            _ => BreakerVerdict::Failure,
        };
        self.rule(outcome, usual)
    }

    /// Judges a fault that the client's upload has already been blamed for, where it should be.
    pub(crate) fn judge_fault(&self, fault: &Fault, headers: &HeaderMap) -> Ruling {
        let slow_upload =
            fault.upstream_status().is_none() && fault.status() == StatusCode::REQUEST_TIMEOUT;
        if fault.notes().excused || slow_upload {
            return BreakerVerdict::Ignore.into();
        }
        let status = fault.upstream_status().unwrap_or(fault.status());
        let usual = match fault.blames_upstream() {
            true => BreakerVerdict::Failure,
            false => BreakerVerdict::Ignore,
        };
        self.rule(BreakerOutcome { status, headers, fault: Some(fault) }, usual)
    }

    #[inline]
    fn rule(&self, outcome: BreakerOutcome<'_>, usual: BreakerVerdict) -> Ruling {
        let own = self.judge.as_ref().and_then(|judge| {
            catch(|| (judge.0)(&outcome)).inspect_err(|panic| log_panic("judge", panic)).ok()?
        });
        if !self.count_429 || outcome.status != StatusCode::TOO_MANY_REQUESTS {
            return own.unwrap_or(usual).into();
        }
        let verdict = own.unwrap_or(BreakerVerdict::Failure);
        let wait = headers::retry_after(outcome.headers)
            .or_else(|| outcome.fault?.retry_after())
            .filter(|wait| verdict == BreakerVerdict::Failure && !wait.is_zero())
            .map(|wait| wait.min(self.max_retry_after));
        Ruling { verdict, wait }
    }
}

/// The verdict of the `grpc-status` in some headers or trailers, if there is one.
pub(crate) fn grpc_verdict(headers: &HeaderMap, upload: &Upload) -> Option<BreakerVerdict> {
    Some(match headers.get("grpc-status")?.as_bytes() {
        b"0" => BreakerVerdict::Success,
        // UNKNOWN, INTERNAL, UNAVAILABLE and DATA_LOSS. A client can cause DEADLINE_EXCEEDED.
        b"2" | b"13" | b"14" | b"15" if upload.failure().is_none() => BreakerVerdict::Failure,
        _ => BreakerVerdict::Ignore,
    })
}
