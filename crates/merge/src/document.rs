//! A JSON object whose values are kept as written, so that numbers keep their digits.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

pub(crate) type Document = BTreeMap<String, Box<RawValue>>;

/// The members of `json`, if it is one object.
pub(crate) fn parse(json: &[u8]) -> Option<Document> {
    serde_json::from_slice(json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json)).ok()
}
