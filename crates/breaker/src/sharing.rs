//! What the fleet crate needs from a breaker. It is not API.

use std::sync::Arc;

use crate::Breaker;
pub use crate::machine::{Directive, ProbeResult, Report};

#[doc(hidden)]
impl Breaker {
    /// The name that replicas know it by. A keyed breaker has none, since it stays local.
    pub fn shared_name(&self) -> Option<Arc<str>> {
        self.0.host.name().filter(|_| self.0.host.identity.key.is_none()).cloned()
    }

    /// Whether two handles are to the same breaker.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Its own view, for its fleet.
    pub fn report(&self) -> Report {
        self.0.report()
    }

    /// Does as its fleet says, unless its state has changed since the report that this is based on.
    pub fn follow(&self, directive: Directive, based_on: Option<&Report>) {
        self.0.follow(directive, based_on);
    }
}
