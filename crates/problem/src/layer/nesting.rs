//! Whether the running code is inside a rendering layer, which is then the one to log its faults.
//!
//! A request extension would say the same, but would allocate on every request. Across a task
//! boundary the inner layer logs instead, and its `Handover` says so.

use std::cell::Cell;

thread_local! {
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

#[inline]
pub(super) fn is_nested() -> bool {
    INSIDE.get()
}

/// While it lives, the running code is the inner service's. A layer that stands by does not enter.
pub(super) struct Inside(bool);

impl Inside {
    #[inline]
    pub(super) fn enter_if(condition: bool) -> Self {
        Self(INSIDE.replace(condition || INSIDE.get()))
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        INSIDE.set(self.0);
    }
}
