//! The benchmark rows, each beside its rivals, and the soak.

mod net;
pub mod rows;
pub mod soak;

pub use net::{client, serve};
