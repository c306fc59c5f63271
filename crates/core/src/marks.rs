//! What one layer tells another, beyond the public vocabulary of [`Fault`].
//!
//! A user's layer needs none of these, and only has to pass extensions on. Each mark is a request
//! or response extension, or a field of a fault's [`Notes`].
//!
//! | mark | on | written by | read by | says |
//! | --- | --- | --- | --- | --- |
//! | [`Attempt`] | request | retry, merge, endpoints | classify, endpoints, retry, failover | when the head is due, which endpoints have failed, and whether one is left |
//! | [`Limits`] | request | problem | problem, sse, merge, retry, failover | the strictest detail level further out, and how much may be logged |
//! | [`WantReply`] | request | merge | on_error | leave the error reply as it was sent |
//! | [`Upload`](crate::body::Upload) | request | breaker | classify | the upload is being watched already |
//! | `IdWatch`, in problem | request | problem, sse | problem, sse | the JSON-RPC ids are being looked for already |
//! | [`Origin`] | response | classify | on_error, sse, [`Fault::from_response`] | which upstream sent this error or stream |
//! | [`StreamLink`] | response | sse, problem, on_error | sse, problem, breaker | how a stream turned out, and who reports it |
//! | `LastEnding`, in sse | response | sse | sse | how the protocol wants its error event |
//! | `Handover`, in problem | response | problem | problem | what a nested layer rendered |
//! | `PartialMerge`, in problem | response | merge | problem | the faults of a merge, and its body at `minimal` |
//! | `guessed` | fault | chain | classify, problem | a user's classifier may choose again |
//! | `bare`, `not_json` | fault | rejection | problem | which gRPC or JSON-RPC code fits |
//! | `has_upstream_headers` | fault | on_error, sse | headers | the reply's headers are yet to be filtered |
//! | `quotes_upstream` | fault | a preset | problem | keep the message out of the log |
//! | `reported` | fault | problem, sse | problem | do not log it twice |
//! | `withheld_reason` | fault | on_error, problem | failover, [`Fault::blame`] | a reason to act on, and not to show |
//! | `rpc` | fault | classify | problem | the upstream's own JSON-RPC error |
//! | `anthropic_request_id` | fault | classify | problem | the error is Anthropic's own, with this id |
//! | `received_status` | fault | classify | problem | the error came inside a success |
//! | `reset_code` | fault | chain | problem | which gRPC code fits |
//! | `earlier` | fault | retry, failover, merge, problem | problem, failover | the failures before this one |
//! | `ending` | fault | sse | sse | as `LastEnding` |

mod log_limit;
mod stream;

use std::{
    any::Any,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use http::{Extensions, Request, StatusCode};
use serde_json::Value;
use tokio::time::Instant;

pub use self::{
    log_limit::LogLimit,
    stream::{ErrorObject, Reporter, StreamLink},
};
use crate::{Blame, Detail, Fault, Reason};

/// The marks on a fault.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// The built-in rules chose the kind from the cause, so a user's classifier may choose again.
    pub guessed: bool,
    /// It was made from a response that had only a status, and perhaps some text.
    pub bare: bool,
    /// The request's body was refused for not being JSON.
    pub not_json: bool,
    /// The response that carries it still has all the headers of the upstream's reply.
    pub has_upstream_headers: bool,
    /// Its message quotes an upstream, which may have quoted the request.
    pub quotes_upstream: bool,
    /// It has been logged and counted.
    pub reported: bool,
    /// The reason of the fault that this one replaced, which the client is not shown.
    pub withheld_reason: Option<Reason>,
    /// The upstream's own JSON-RPC error.
    pub rpc: Option<Arc<RpcError>>,
    /// The `request_id` of an error in Anthropic's shape, which is empty where it has none.
    pub anthropic_request_id: Option<Arc<str>>,
    /// The status of the upstream's response, where that was a success that held the error.
    pub received_status: Option<StatusCode>,
    /// The code with which the upstream reset an HTTP/2 stream.
    pub reset_code: Option<u32>,
    /// The calls that failed before this one, for the log.
    pub earlier: Vec<Fault>,
    /// How the protocol of a failed stream wants its error event. The SSE crate owns the type.
    pub ending: Option<Arc<dyn Any + Send + Sync>>,
}

/// The members of a JSON-RPC error that are passed on.
#[derive(Clone, Debug, PartialEq)]
pub struct RpcError {
    /// Its `code`.
    pub code: i64,
    /// Its `data`.
    pub data: Option<Value>,
}

/// Names the upstream that sent a stream, or an error reply that is not a fault yet.
#[derive(Clone, Debug)]
pub struct Origin {
    /// The upstream's name.
    pub upstream: Arc<str>,
    /// Its host and port.
    pub endpoint: Option<Arc<str>>,
    /// What the body of the error reply says, if that has been read.
    pub read: Option<Fault>,
    /// How long that body has been waited for in vain.
    pub waited: Duration,
}

impl Origin {
    /// Whether an error response that has no fault was made here, and not by the upstream.
    pub fn is_local(marks: &Extensions) -> bool {
        marks.get::<Blame>().is_some_and(|blame| *blame != Blame::Upstream)
            && marks.get::<Self>().is_none()
    }
}

/// Tells the layers further in that a request is one of several attempts.
#[derive(Clone, Debug, Default)]
pub struct Attempt {
    /// When the response head is due. The innermost timer enforces it, so that the breaker sees it.
    pub deadline: Option<Instant>,
    /// The endpoints that have failed this request.
    pub failed: Vec<Arc<str>>,
    /// The endpoints layer sets this where yet another endpoint could take the request.
    pub has_spare_endpoint: Arc<AtomicBool>,
}

/// What the rendering layers further out allow.
#[derive(Clone, Debug, Default)]
pub struct Limits {
    /// The strictest detail level that any of them has set.
    pub detail: Option<Detail>,
    /// The `log_limit` of the nearest one that has set it.
    pub log: Option<LogLimit>,
}

impl Limits {
    /// Whether the client of `request` may see no more than a status.
    pub fn is_minimal<B>(request: &Request<B>) -> bool {
        request.extensions().get().is_some_and(|it: &Self| it.detail == Some(Detail::Minimal))
    }
}

/// Asks for the upstream's error reply as it was sent.
#[derive(Clone, Copy, Debug)]
pub struct WantReply;
