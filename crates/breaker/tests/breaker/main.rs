//! The breaker through its public API, on a paused clock.
#![allow(clippy::unwrap_used)]

mod config;
mod handle;
mod heads;
mod keyed;
mod model;
mod readiness;
mod scenarios;
mod streams;
mod support;
mod uploads;
