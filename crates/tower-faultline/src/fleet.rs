//! Lets the replicas of a service share their breakers' trips through Redis or Valkey.
//!
//! Once two replicas have found that an upstream is down, all of them refuse it, and one at a time
//! probes it. No call waits for Redis, and each replica works alone while Redis is unreachable.
//!
//! ```no_run
//! use tower_faultline::{Breaker, UpstreamLayer, fleet::Fleet};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tower_faultline::ConfigError> {
//! let fleet = Fleet::builder().redis("redis://127.0.0.1:6379").build()?;
//! let billing = UpstreamLayer::builder("billing").breaker(Breaker::new()).build();
//! fleet.join(&billing)?;
//! # Ok(()) }
//! ```

use tower_faultline_fleet::Upstream;
#[doc(inline)]
pub use tower_faultline_fleet::{Entry, Fleet, FleetBuilder, Joinable, MemoryStore, Store};

use crate::{ConfigError, UpstreamLayer};

impl Joinable for UpstreamLayer {
    fn upstream(&self) -> Result<Upstream, ConfigError> {
        let breaker = self.breaker().cloned().ok_or_else(|| {
            let problem =
                format!("{:?} has no breaker to share. Keyed ones stay local", self.name());
            ConfigError::new("fleet", problem)
        })?;
        let endpoints = self.endpoints().cloned().unwrap_or_default();
        Ok(Upstream::new(self.name().into(), breaker, move |shared| {
            endpoints.breakers_under(shared)
        }))
    }
}
