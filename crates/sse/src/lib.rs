//! Ends a failed server-sent event stream with an error that its client understands.
//!
//! [`SseLayer`] forwards whole events, and turns a failure of the body into one error event and a
//! clean end. A [`StreamPolicy`] adds a [`Protocol`], so that a stream that ends early is a failure
//! too, and timeouts. [`StreamCheckLayer`] applies a policy next to the upstream, where a circuit
//! breaker can see the result.
//!
//! Most programs depend on `tower-faultline`, whose `FaultLayer` and `UpstreamLayer` contain these.

mod body;
mod checker;
mod clock;
mod ending;
mod event;
mod framing;
mod future;
#[doc(hidden)]
pub mod fuzzing;
mod layer;
mod plan;
mod policy;
mod promote;
mod protocol;
mod reader;
mod source;
mod stream;

pub use ending::StreamError;
pub use event::StreamEvent;
pub use future::StreamFuture;
pub use layer::{SseLayer, SseService, StreamCheckLayer, StreamCheckService};
#[doc(hidden)]
pub use plan::Plan;
pub use policy::{HoldUntil, StreamPolicy};
pub use protocol::{CustomProtocol, Protocol};
