//! A circuit breaker that judges the whole response, and that a client cannot open.
//!
//! Most programs depend on `tower-faultline`, which re-exports all of this. [`BreakerLayer`]
//! guards an HTTP service, [`Breaker::call`] guards any future, and [`KeyedBreakers`] keeps one
//! breaker per host, tenant or model.
//!
//! ```
//! use tower_faultline_breaker::{Breaker, BreakerError, BreakerState};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let breaker = Breaker::new();
//! let query = || async { Err::<(), _>("the database is down") };
//! for _ in 0..5 {
//!     assert!(matches!(breaker.call(query()).await, Err(BreakerError::Inner(_))));
//! }
//! assert_eq!(breaker.state(), BreakerState::Open);
//! assert!(matches!(breaker.call(query()).await, Err(BreakerError::Open(_))));
//! # }
//! ```

mod breaker;
mod builder;
mod guard;
mod judge;
mod keyed;
mod layer;
mod machine;
mod observer;
#[doc(hidden)]
pub mod sharing;
mod state;

/// The machine takes these from here, so that tests/loom.rs can give it loom's.
mod sync {
    pub(crate) use std::sync::{Mutex, atomic::AtomicU64};

    pub(crate) use tower_faultline_core::panic::lock;
}

pub use breaker::Breaker;
pub use builder::BreakerBuilder;
pub use guard::{BreakerError, BreakerOpen, BreakerPermit};
pub use judge::{BreakerOutcome, BreakerVerdict};
pub use keyed::KeyedBreakers;
#[doc(hidden)]
pub use layer::{Admit, Admitted, Call, Gate, Refusal, Rewrite, Watch};
pub use layer::{BreakerBody, BreakerFuture, BreakerLayer, BreakerService};
pub use observer::BreakerTransition;
pub use state::{BreakerCause, BreakerCounts, BreakerState};
