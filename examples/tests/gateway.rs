//! Runs the examples as programs, against upstreams on loopback.
//!
//! `cargo test` rebuilds the examples first, and `cargo test --test gateway` does not.

#![allow(clippy::expect_used, clippy::unwrap_used)]

#[path = "gateway/config.rs"]
mod config;
#[path = "gateway/process.rs"]
mod process;
#[path = "gateway/protocols.rs"]
mod protocols;
#[path = "gateway/routes.rs"]
mod routes;
#[cfg(unix)]
#[path = "gateway/signals.rs"]
mod signals;
#[path = "gateway/wire.rs"]
mod wire;

#[test]
fn the_tour_runs_to_its_end() {
    let output = process::example("tour").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("connection_refused"));
}
