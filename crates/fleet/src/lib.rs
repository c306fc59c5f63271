//! Lets the replicas of a service share their circuit breakers' trips through Redis or Valkey.
//!
//! Most programs use this as `tower_faultline::fleet`, behind that crate's `redis` feature.
//!
//! ```no_run
//! use tower_faultline_breaker::Breaker;
//! use tower_faultline_fleet::Fleet;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tower_faultline_core::ConfigError> {
//! let fleet = Fleet::builder().redis("redis://127.0.0.1:6379").build()?;
//! let database = Breaker::builder().name("database").build()?;
//! fleet.join(&database)?;
//! # Ok(()) }
//! ```

mod builder;
mod fleet;
mod protocol;
mod roster;
mod store;
mod task;

pub use builder::FleetBuilder;
pub use fleet::Fleet;
pub use roster::Joinable;
#[doc(hidden)]
pub use roster::Upstream;
pub use store::{Entry, MemoryStore, Store};
