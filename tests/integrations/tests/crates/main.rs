//! Each integration, against the real crate.

mod derive;
mod earlier_versions;
mod extractors;
mod openapi;
mod rate_limit;
mod reports;
mod sql;
#[path = "../support/mod.rs"]
mod support;
mod trace_ids;
mod validation;

use serde_json::Value;

impl support::Reply {
    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }
}
