//! Ends a failed server-sent event stream with an error that its client understands.
//!
//! [`SseLayer`] forwards whole events, and turns a failure of the body into one error event and a
//! clean end. A [`StreamPolicy`] adds a [`Protocol`], so that a stream that ends early is a failure
//! too, and timeouts. [`StreamCheckLayer`] applies a policy next to the upstream, where a circuit
//! breaker can see the result. With a protocol for them, streams of JSON lines are guarded too.
//!
//! Most programs depend on `tower-faultline`, whose `FaultLayer` and `UpstreamLayer` contain these.

mod asked;
mod body;
mod checker;
mod clock;
mod ending;
mod event;
mod following;
mod framing;
mod future;
#[doc(hidden)]
pub mod fuzzing;
mod layer;
mod media;
mod plan;
mod policy;
mod promote;
mod protocol;
mod reader;
mod sniff;
mod source;
mod stream;
mod unlabelled;

pub use ending::StreamError;
pub use event::StreamEvent;
pub use future::StreamFuture;
pub use layer::{SseLayer, SseService, StreamCheckLayer, StreamCheckService};
#[doc(hidden)]
pub use plan::Plan;
pub use policy::{HoldUntil, StreamPolicy};
pub use protocol::{CustomProtocol, Protocol};
