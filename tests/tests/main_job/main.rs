//! One `.layer()` turns every failure into problem details, and leaves the rest alone.

mod allocation;
mod classifiers;
mod headers;
mod healthy;
mod leaks;
mod log_limit;
mod nested;
mod outbound;
mod rejections;
mod rewrites;
mod rollout;
mod support;
mod tracing_ids;
mod transport;
mod uploads;
mod upstreams;
