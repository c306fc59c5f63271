//! Which rendering layers surround the code that is running.
//!
//! A request extension would say the same, but would allocate on every request. Whatever crosses
//! a task boundary loses the scope, so nothing may rely on it alone: the response carries the rest.

use std::cell::Cell;

use crate::Detail;

thread_local! {
    static CURRENT: Cell<Scope> = const { Cell::new(Scope { nested: false, detail: None }) };
}

/// The rendering layers further out.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    /// There is one.
    pub nested: bool,
    /// The strictest level that any of them sets.
    pub detail: Option<Detail>,
}

/// Restores the scope when it is dropped.
#[derive(Debug)]
pub struct Entered(Scope);

/// The scope of the running code.
#[inline]
pub fn current() -> Scope {
    CURRENT.get()
}

/// Marks all that runs until the result is dropped as inside a layer that sets `detail`.
#[inline]
pub fn enter(detail: Option<Detail>) -> Entered {
    let outer = current();
    CURRENT.set(Scope { nested: true, detail: strictest(outer.detail, detail) });
    Entered(outer)
}

/// The stricter of two levels, where both are set.
#[inline]
pub fn strictest(a: Option<Detail>, b: Option<Detail>) -> Option<Detail> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        (either, None) | (None, either) => either,
    }
}

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}
