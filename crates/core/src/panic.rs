//! Surviving a panic in code that is not ours.

use std::{
    any::Any,
    error::Error,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Mutex, MutexGuard, PoisonError},
};

use crate::{Fault, Kind};

/// Runs a user's code, and turns its panic into a fault.
#[inline(always)]
pub fn catch<T>(run: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(run)).map_err(into_fault)
}

/// Locks a mutex even if it is poisoned, so that one panic does not fail every later request.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The fault of a panic that has been caught.
#[cold]
pub fn into_fault(payload: Box<dyn Any + Send>) -> Fault {
    let text = match payload.downcast::<String>() {
        Ok(text) => *text,
        Err(other) => other.downcast_ref::<&str>().copied().unwrap_or("(not text)").to_owned(),
    };
    Fault::new(Kind::InternalError).with_cause(Panic(text))
}

#[derive(Debug)]
struct Panic(String);

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "panic: {}", self.0)
    }
}

impl Error for Panic {}
