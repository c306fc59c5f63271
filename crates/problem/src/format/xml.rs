//! RFC 9457, appendix B: the members of the JSON document, as elements.

use serde_json::Value;

use super::{markup, problem};
use crate::FaultView;

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut json = Vec::new();
    problem::write(&mut json, view);
    // Only an extension that is nested past serde_json's limit of 128 fails to be read back.
    let document = serde_json::from_slice(&json).unwrap_or_else(|_| {
        serde_json::json!({
            "title": view.title(), "status": view.status().as_u16(), "kind": view.kind().as_str(),
        })
    });
    out.extend_from_slice(br#"<?xml version="1.0" encoding="UTF-8"?>"#);
    out.extend_from_slice(br#"<problem xmlns="urn:ietf:rfc:7807">"#);
    content(out, &document);
    out.extend_from_slice(b"</problem>");
}

fn content(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => {}
        Value::String(text) => markup::escape(out, text),
        Value::Array(items) => items.iter().for_each(|item| element(out, "i", item)),
        Value::Object(members) => members.iter().for_each(|(name, item)| element(out, name, item)),
        Value::Bool(_) | Value::Number(_) => out.extend_from_slice(value.to_string().as_bytes()),
    }
}

fn element(out: &mut Vec<u8>, name: &str, value: &Value) {
    let mut name = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-._".contains(c), "_");
    if !name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') {
        name.insert(0, '_');
    }
    out.extend_from_slice(format!("<{name}>").as_bytes());
    content(out, value);
    out.extend_from_slice(format!("</{name}>").as_bytes());
}
