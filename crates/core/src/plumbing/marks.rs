//! What one layer tells another, on a fault, a request or a response.

use std::{any::Any, sync::Arc};

use http::StatusCode;
use serde_json::Value;
use tokio::time::Instant;

use crate::{Fault, Kind};

/// What the layers know of a fault, beyond what it says.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// The built-in rules chose the kind from the cause, so a user's classifier may choose again.
    pub guessed: bool,
    /// The upstream cannot have received the request.
    pub unsent: bool,
    /// The client's own upload caused it, so it says nothing about the upstream.
    pub excused: bool,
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
    /// The status that the upstream answered with, or that its error event stands for.
    pub upstream_status: Option<StatusCode>,
    /// The `type` in the upstream's own error.
    pub upstream_type: Option<Arc<str>>,
    /// The upstream's own JSON-RPC error.
    pub rpc: Option<Arc<RpcError>>,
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

impl Fault {
    /// Whether this is evidence that the upstream is unwell.
    #[doc(hidden)]
    pub fn blames_upstream(&self) -> bool {
        let ours = matches!(
            self.kind(),
            Kind::InternalError
                | Kind::Overloaded
                | Kind::CircuitOpen
                | Kind::StreamTranslationError
        );
        let status = self.upstream_status().unwrap_or(self.status());
        !ours && !self.notes().excused && status.as_u16() >= 500
    }
}

/// On a 4xx or 5xx response that an upstream sent, and that is not a fault yet.
#[derive(Clone, Debug)]
pub struct Origin {
    /// The upstream's name.
    pub upstream: Arc<str>,
    /// Its host and port.
    pub endpoint: Option<Arc<str>>,
    /// As [`Notes::excused`].
    pub excused: bool,
}

/// On an event stream, for the layer that checks it: the host and port that it comes from.
#[derive(Clone, Debug)]
pub struct Endpoint(pub Arc<str>);

/// On an error response that the router inside an upstream layer made, not the upstream.
#[derive(Clone, Copy, Debug)]
pub struct Local;

/// On a request that is one of several attempts.
#[derive(Clone, Debug, Default)]
pub struct Attempt {
    /// When the response head is due. The innermost timer enforces it, so that the breaker sees it.
    pub deadline: Option<Instant>,
    /// The endpoints that have failed this request.
    pub failed: Vec<Arc<str>>,
}

/// On a request whose caller wants the upstream's error reply as it was sent.
#[derive(Clone, Copy, Debug)]
pub struct WantReply;
