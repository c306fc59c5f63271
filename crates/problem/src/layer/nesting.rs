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

/// Runs the inner service's code, as nested.
#[inline]
pub(super) fn inside<T>(run: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            INSIDE.set(self.0);
        }
    }

    let _restore = Restore(INSIDE.replace(true));
    run()
}
