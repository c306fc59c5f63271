//! Gives a request more than one chance. [`RetryLayer`] repeats it, [`EndpointsLayer`] spreads
//! calls over an upstream's addresses, and [`Failover`] moves on to another upstream.
//!
//! Most programs set retries and endpoints on `tower-faultline`'s `UpstreamLayer`, and hand the
//! resulting services to [`Failover`].

mod endpoints;
mod failover;
mod log;
mod outcome;
mod replay;
mod retry;
mod upstream;

pub use endpoints::{Endpoints, EndpointsLayer, EndpointsService};
pub use failover::{Failover, FailoverBuilder, FailoverOn, Requires};
pub use retry::{RetryFuture, RetryLayer, RetryPolicy, RetryService};
pub use upstream::{ReplyFuture, Upstream};
