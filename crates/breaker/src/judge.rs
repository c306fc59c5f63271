//! What a response, a fault or a gRPC status counts as.

use std::{fmt, time::Duration};

use http::{HeaderMap, Response, StatusCode};
use tower_faultline_core::{
    Blame, Fault, Reason, body::Upload, headers, marks::Origin, panic::catch,
};

use crate::{builder::Settings, observer::log_panic};

/// How a breaker counts a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BreakerVerdict {
    /// The call shows that the upstream works.
    Success,
    /// The call shows that the upstream is failing.
    Failure,
    /// The call says nothing about the upstream.
    Ignore,
}

/// A response or a fault, as the function given to [`judge`](crate::BreakerBuilder::judge) sees it.
#[derive(Clone, Copy)]
pub struct BreakerOutcome<'a> {
    status: StatusCode,
    headers: &'a HeaderMap,
    fault: Option<&'a Fault>,
    reason: Option<Reason>,
}

impl BreakerOutcome<'_> {
    /// The status that the upstream sent, whatever the client gets. If it sent none, this is the
    /// fault's status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The response's headers. If its body failed, these are the headers of that fault.
    pub fn headers(&self) -> &HeaderMap {
        self.headers
    }

    /// The fault, if the call failed, its reply was rewritten or its body broke.
    pub fn fault(&self) -> Option<&Fault> {
        self.fault
    }

    /// What the upstream's error means, where its body has been read and that is certain.
    pub fn reason(&self) -> Option<Reason> {
        self.reason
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
    pub(crate) fn judge_head<R>(&self, response: &Response<R>, upload: &Upload) -> Ruling {
        let (status, headers) = (response.status(), response.headers());
        if status.as_u16() < 400 {
            let outcome = BreakerOutcome { status, headers, fault: None, reason: None };
            return self.rule(outcome, BreakerVerdict::Success, None);
        }
        let is_upstreams = !Origin::is_local(response.extensions()) && !upload.may_explain_reply();
        match Fault::from_response(response).filter(|_| is_upstreams) {
            Some(fault) => self.judge_error(&fault, headers, None),
            None => BreakerVerdict::Ignore.into(),
        }
    }

    /// Judges a fault that the client's upload has already been blamed for, where it should be.
    pub(crate) fn judge_fault(&self, fault: &Fault, headers: &HeaderMap) -> Ruling {
        self.judge_error(fault, headers, Some(fault))
    }

    fn judge_error(&self, error: &Fault, headers: &HeaderMap, fault: Option<&Fault>) -> Ruling {
        let status = error.upstream_status().unwrap_or(error.status());
        let slow_upload =
            error.upstream_status().is_none() && status == StatusCode::REQUEST_TIMEOUT;
        let usual = match error.blame() {
            Blame::Upstream => BreakerVerdict::Failure,
            // A judge that goes by the status would count these, which say nothing of the upstream.
            _ if error.is_unsent() || slow_upload => return BreakerVerdict::Ignore.into(),
            Blame::Client if status.is_server_error() => return BreakerVerdict::Ignore.into(),
            Blame::Local if status.is_client_error() => return BreakerVerdict::Ignore.into(),
            _ => BreakerVerdict::Ignore,
        };
        self.rule(
            BreakerOutcome { status, headers, fault, reason: error.known_reason() },
            usual,
            Some(error),
        )
    }

    #[inline]
    fn rule(
        &self,
        outcome: BreakerOutcome<'_>,
        usual: BreakerVerdict,
        error: Option<&Fault>,
    ) -> Ruling {
        let own = self.judge.as_ref().and_then(|judge| {
            catch(|| (judge.0)(&outcome)).inspect_err(|panic| log_panic("judge", panic)).ok()?
        });
        if !self.count_429 || outcome.status != StatusCode::TOO_MANY_REQUESTS {
            return own.unwrap_or(usual).into();
        }
        let verdict = own.unwrap_or(BreakerVerdict::Failure);
        let wait = headers::retry_after(outcome.headers)
            .or_else(|| error?.retry_after())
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
