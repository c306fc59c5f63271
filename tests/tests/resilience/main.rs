//! The breaker, streams, retries, endpoints, failover and merge, through the composed layers.

mod between;
mod breaker;
mod callers;
mod cancellation;
mod endpoints;
mod failover;
mod krakend;
mod limits;
mod location;
mod merge;
mod promotion;
mod replay;
mod retry;
mod sending_again;
mod silence;
mod single_layers;
mod streams;
mod support;
mod upstream_error_events;
