//! Finds a fault inside a wrapper that hides its type.
//!
//! A context of anyhow or eyre, their boxed errors and thiserror's `transparent` cannot be
//! downcast to what they hold, and `source` skips it. They do forward `Display`, so a fault that
//! is displayed during [`display`] announces itself.

use std::cell::Cell;

use super::Link;
use crate::Fault;

enum Watch {
    Off,
    On,
    Saw(Fault),
}

thread_local! {
    static WATCH: Cell<Watch> = const { Cell::new(Watch::Off) };
}

/// A user's `Display` may panic.
struct Restore(Option<Watch>);

impl Drop for Restore {
    fn drop(&mut self) {
        swap(self.0.take().unwrap_or(Watch::Off));
    }
}

fn swap(watch: Watch) -> Watch {
    WATCH.try_with(|current| current.replace(watch)).unwrap_or(Watch::Off)
}

/// The text of `link`, and the fault that it is, or that wrote the whole of that text.
pub(super) fn display(link: Link<'_>) -> (String, Option<Fault>) {
    let _restore = Restore(Some(swap(Watch::On)));
    let text = link.to_string();
    match swap(Watch::Off) {
        Watch::Saw(fault) if fault.to_string() == text => (text, Some(fault)),
        _ => (text, None),
    }
}

/// Called by a fault's `Display`.
pub(crate) fn announce(fault: &Fault) {
    if !matches!(swap(Watch::Off), Watch::Off) {
        swap(Watch::Saw(fault.clone()));
    }
}
