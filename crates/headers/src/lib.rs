//! [`PreserveHeadersLayer`] chooses which headers of an upstream's error reach the client, and
//! [`HeaderLimitLayer`] limits the size of a request's headers.
//!
//! Most programs use these through `tower-faultline`'s `UpstreamLayer` and `FaultLayer`.

mod hop_by_hop;
mod limit;
mod preserve;

pub use hop_by_hop::prepare_for_upstream;
pub use limit::{HeaderLimitFuture, HeaderLimitLayer, HeaderLimitService};
pub use preserve::{PreserveHeadersFuture, PreserveHeadersLayer, PreserveHeadersService};
