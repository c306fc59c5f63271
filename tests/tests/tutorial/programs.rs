//! The tutorial's programs. Each must equal its block on the page.

#![allow(dead_code, reason = "each `main` binds a fixed port, so the test serves `app` itself")]

mod derived;
mod guarded;
mod layered;
mod model;
mod plain;
mod proxy;

use axum::Router;

/// A program, ready to serve.
pub enum Program {
    /// The reader's own service, on port 3000.
    Service(Router),
    /// The model server that it calls, on port 9000.
    Model(Router),
}

/// The program whose source is exactly `source`.
pub fn with_source(source: &str, model_url: &str) -> Program {
    match source {
        include_str!("programs/plain.rs") => Program::Service(plain::app()),
        include_str!("programs/layered.rs") => Program::Service(layered::app()),
        include_str!("programs/derived.rs") => Program::Service(derived::app()),
        include_str!("programs/proxy.rs") => Program::Service(proxy::app(model_url).unwrap()),
        include_str!("programs/guarded.rs") => Program::Service(guarded::app(model_url).unwrap()),
        include_str!("programs/model.rs") => Program::Model(model::app()),
        _ => panic!("no file in tests/tests/tutorial/programs equals this block:\n{source}"),
    }
}
