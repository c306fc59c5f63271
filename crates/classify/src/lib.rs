//! Error classification: transport errors, timeouts, panics and an upstream's error replies all
//! become a [`Fault`](tower_faultline_core::Fault).
//!
//! [`ClassifyLayer`] goes right around an upstream's client, and [`OnErrorLayer`] outside anything
//! that needs the upstream's own reply. Most programs use both through `tower-faultline`'s
//! `UpstreamLayer`.

mod classify;
#[cfg(feature = "hyper-util")]
mod early_reply;
mod on_error;
#[doc(hidden)]
pub mod peek;
mod reader;
#[doc(hidden)]
pub mod timer;

#[doc(hidden)]
pub use classify::Call;
pub use classify::{ClassifiedBody, ClassifyFuture, ClassifyLayer, ClassifyService};
#[cfg(feature = "hyper-util")]
pub use early_reply::{EarlyReplyConnector, EarlyReplyStream};
pub use on_error::{OnError, OnErrorFuture, OnErrorLayer, OnErrorService};
pub use reader::*;
