//! Stopping.

use std::process::Command;

use crate::{
    process::{Gateway, all_to},
    wire::{Duplex, echo, serve},
};

fn signal(gateway: &Gateway, name: &str) {
    let kill = format!("kill -s {name} {}", gateway.child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

// Waiting for the process blocks this thread, and the connections must go on meanwhile.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_signal_lets_calls_in_flight_finish_and_exits_with_success() {
    let upstream = serve(echo()).await;
    for (name, http2) in [("INT", false), ("TERM", false), ("TERM", true)] {
        let gateway = Gateway::with(&all_to(&upstream));
        let mut call = Duplex::open(gateway.at("/"), "text/plain", http2).await;
        signal(&gateway, name);
        gateway.logged("stopping");
        call.round_trip(b"still here").await;
        call.finish().await;
        let (status, log) = gateway.exit();
        assert!(status.success(), "{name}: {status}");
        assert_eq!(log, "");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_second_signal_does_not_wait_for_calls_in_flight() {
    let gateway = Gateway::with(&all_to(&serve(echo()).await));
    let _call = Duplex::open(gateway.at("/"), "text/plain", false).await;
    signal(&gateway, "INT");
    gateway.logged("stopping");
    signal(&gateway, "INT");
    let (status, log) = gateway.exit();
    assert!(status.success(), "{status}");
    assert!(log.contains("still in flight"), "{log}");
}
