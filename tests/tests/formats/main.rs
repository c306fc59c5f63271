//! Formats, presets, the upstream's reply, hooks and configuration, over real sockets.

mod application;
mod bad_input;
mod config;
mod dvara;
mod hooks;
mod listeners;
mod on_error;
mod presets;
mod recorded;
mod shapes;
mod support;
mod zuplo;
