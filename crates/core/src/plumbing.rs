//! What the tower-faultline crates share with one another. It is not public API.

pub mod bare;
mod glimpse;
pub mod headers;
mod inline;
pub mod json;
mod left_out;
mod marks;
mod read;
mod readiness;
pub mod rewrap;
pub mod rpc;
pub mod scope;
pub mod settings;
mod stream;
pub mod telemetry;
mod timer;
pub mod trace_id;
mod upload;

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::Pin,
    sync::{Mutex, MutexGuard, PoisonError},
};

pub use self::{
    glimpse::Glimpse,
    inline::Inline,
    left_out::LeftOut,
    marks::{Attempt, Endpoint, Local, Notes, Origin, RpcError, WantReply},
    read::{End, Peeked, peek},
    readiness::Readiness,
    stream::{ErrorObject, Reporter, StreamLink},
    timer::Timer,
    upload::Upload,
};
use crate::Fault;
pub use crate::{
    chain::{
        Alibi, Classifier, Context, acquit, classify, from_panic, links, reclassify, slow_upload,
        upload_fault,
    },
    kind::{Row, row},
    status::phrase,
};
#[doc(hidden)]
pub use serde;

/// For the paths that only a fault takes.
pub type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Implements `Debug` as the name alone, for a type that holds a client, a request or a body. Any
/// of those may print a credential.
#[doc(hidden)]
#[macro_export]
macro_rules! opaque_debug {
    ($name:ident $(<$($parameter:ident),+>)?) => {
        impl $(<$($parameter),+>)? ::std::fmt::Debug for $name $(<$($parameter),+>)? {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

/// Runs code that is not ours, and turns its panic into a fault.
#[inline]
pub fn catch<T>(run: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(run)).map_err(from_panic)
}

/// A panic elsewhere must not take every later request down with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `text`, cut to `max` characters, the last of which is then an ellipsis.
pub fn shorten(text: &str, max: usize) -> Cow<'_, str> {
    let mut starts = text.char_indices().map(|(at, _)| at).skip(max.saturating_sub(1));
    match (starts.next(), starts.next()) {
        (Some(cut), Some(_)) => format!("{}…", &text[..cut]).into(),
        _ => text.into(),
    }
}

/// Whether `F` is the future of an axum router or route, or wraps one.
///
/// axum marks neither its fallback nor its rejections, so this is part of telling them from
/// other replies. If the name ever changes, they get a coarser kind.
pub fn is_axum_route<F>() -> bool {
    std::any::type_name::<F>().contains("axum::routing::")
}
