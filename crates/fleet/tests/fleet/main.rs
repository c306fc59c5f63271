//! The fleet over a store in memory, on a paused clock. tests/fleet/run tries it with real servers.
#![allow(clippy::unwrap_used)]

mod joining;
mod probing;
mod simulation;
mod store_trouble;
mod support;
mod voting;

// The library's own decisions, which the simulation drives without a task or a store.
#[allow(dead_code)]
#[path = "../../src"]
mod library {
    pub(crate) mod protocol;
}
