//! What the socket tests share: servers, misbehaving upstreams, clients and a captured log.

mod client;
mod log;
#[cfg(doctest)]
mod manual;
mod server;

pub use client::{Client, Reply, client, get, h2_client, send, send_with};
pub use log::Log;
pub use server::{dead_port, raw_upstream, read_head, reset, scripted, serve, serve_service};
