//! The breaker, streams, retries, endpoints, failover and merge, through the composed layers.

mod breaker;
mod cancellation;
mod endpoints;
mod failover;
mod krakend;
mod limits;
mod merge;
mod promotion;
mod replay;
mod retry;
mod silence;
mod streams;
mod support;
mod upstream_error_events;
