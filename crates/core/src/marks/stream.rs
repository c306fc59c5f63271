//! How the layers around one event stream work together after its head has gone out.

use std::sync::{
    Arc, Mutex, OnceLock,
    atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
};

use http::Extensions;

use crate::{Fault, panic::lock};

/// A fault as the client may see it, for an error event.
#[derive(Clone, Debug)]
pub struct ErrorObject {
    /// The format's error object on one line, with a string `message` and `type` and a `status`.
    pub json: String,
    /// A JSON-RPC error object, with `code`, `message` and `data`, on one line.
    pub rpc_json: String,
    /// The message.
    pub message: String,
    /// The code, or else the kind.
    pub code: String,
    /// The param.
    pub param: Option<String>,
}

/// The rendering layer, as a stream sees it.
pub trait Reporter: Send + Sync {
    /// Runs the hooks, logs and counts the fault, and renders it. It does not panic.
    fn report(&self, fault: Fault) -> ErrorObject;
}

/// A response extension that all layers around one event stream share.
#[derive(Clone, Default)]
pub struct StreamLink(Arc<Shared>);

#[derive(Default)]
struct Shared {
    reporter: Mutex<Option<Arc<dyn Reporter>>>,
    fault: OnceLock<Fault>,
    max_event: OnceLock<usize>,
    injectors: AtomicUsize,
    has_protocol: AtomicBool,
    conceal: AtomicBool,
    complete: AtomicBool,
}

impl StreamLink {
    /// The response's link, which is added if it has none.
    pub fn of(extensions: &mut Extensions) -> Self {
        extensions.get_or_insert_default::<Self>().clone()
    }

    /// The reporter of the outermost rendering layer so far.
    pub fn reporter(&self) -> Option<Arc<dyn Reporter>> {
        lock(&self.0.reporter).clone()
    }

    /// Replaces the reporter.
    pub fn set_reporter(&self, reporter: Arc<dyn Reporter>) {
        *lock(&self.0.reporter) = Some(reporter);
    }

    /// Records the stream's fault for the breaker. Returns whether it is the first.
    pub fn record(&self, fault: Fault) -> bool {
        self.0.fault.set(fault).is_ok()
    }

    /// The fault that the stream reported in its own bytes, whose body then ends cleanly.
    pub fn fault(&self) -> Option<&Fault> {
        self.0.fault.get()
    }

    /// The cap on one event. The first layer to ask, the innermost, sets it.
    pub fn max_event(&self, own: usize) -> usize {
        *self.0.max_event.get_or_init(|| own)
    }

    /// Takes over writing the error event from any layer further in, and returns a ticket.
    pub fn claim_injection(&self) -> usize {
        self.0.injectors.fetch_add(1, SeqCst) + 1
    }

    /// Whether no layer has taken over since `ticket` was given.
    pub fn injects(&self, ticket: usize) -> bool {
        self.0.injectors.load(SeqCst) == ticket
    }

    /// Whether some layer will report a failure of the body.
    pub fn has_injector(&self) -> bool {
        !self.injects(0)
    }

    /// Whether the caller is the first, and so the innermost, to follow a protocol.
    pub fn claim_protocol(&self) -> bool {
        !self.0.has_protocol.swap(true, SeqCst)
    }

    /// Asks that an upstream's own error event be replaced, and none of its text shown.
    pub fn conceal(&self) {
        self.0.conceal.store(true, SeqCst);
    }

    /// Whether [`conceal`](Self::conceal) was called.
    pub fn is_concealed(&self) -> bool {
        self.0.conceal.load(SeqCst)
    }

    /// Records whether the terminal event has passed. Clients often hang up right after it.
    pub fn set_complete(&self, complete: bool) {
        self.0.complete.store(complete, SeqCst);
    }

    /// Whether the terminal event has passed.
    pub fn is_complete(&self) -> bool {
        self.0.complete.load(SeqCst)
    }
}

crate::opaque_debug!(StreamLink);
