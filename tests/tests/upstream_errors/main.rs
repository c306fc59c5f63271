//! What a client gets of an upstream's error, over real sockets.

mod blame;
mod members;
#[expect(dead_code, reason = "only the `formats` tests use all of it")]
#[path = "../formats/support.rs"]
mod support;
mod waits;
