//! XML errors, read as if their elements were JSON members. No declared entity is expanded.

use quick_xml::{Reader, escape::resolve_xml_entity, events::Event};
use serde_json::{Map, Value, json};

use super::{
    json::member,
    shape::{self, Lifted},
};

const MAX_DEPTH: usize = 32;

#[derive(Default)]
struct Element {
    name: String,
    text: String,
    language: bool,
    children: Map<String, Value>,
}

/// What an XML document says, unless it is a page, malformed, or of an unknown shape.
pub(super) fn lift(text: &str) -> Option<Lifted> {
    let text = Some(text.trim_start()).filter(|text| text.starts_with('<'))?;
    let (name, root) = parse(text)?;
    let document = if root.is_object() { root } else { json!({ name: root }) };
    let soap_fault = member(&document, "body").and_then(|body| member(body, "fault"));
    shape::lift(soap_fault.unwrap_or(&document))
}

fn parse(text: &str) -> Option<(String, Value)> {
    let mut reader = Reader::from_str(text);
    let mut open = Vec::<Element>::new();
    loop {
        match reader.read_event().ok()? {
            Event::Start(start) => {
                let name = start.local_name().into_inner().to_ascii_lowercase();
                let page = ["html", "head", "body", "title", "div", "svg"].contains(&&*name);
                if (page && open.is_empty()) || open.len() == MAX_DEPTH {
                    return None;
                }
                let language = name == "text" && start.contains("lang");
                open.push(Element { name, language, ..Element::default() });
            }
            Event::End(_) => {
                let Element { name, text, language, children } = open.pop()?;
                let value = if children.is_empty() { text.into() } else { Value::Object(children) };
                let Some(parent) = open.last_mut() else { return Some((name, value)) };
                if language {
                    parent.children.insert("lang".into(), Value::Null);
                }
                parent.children.entry(name).or_insert(value);
            }
            Event::Text(text) => append(&mut open, &text.xml10_content()),
            Event::CData(text) => append(&mut open, &text.xml10_content()),
            Event::GeneralRef(entity) => match entity.resolve_char_ref().ok()? {
                Some(character) => append(&mut open, character.encode_utf8(&mut [0; 4])),
                None => append(&mut open, resolve_xml_entity(&entity)?),
            },
            Event::Eof => return None,
            _ => {}
        }
    }
}

fn append(open: &mut [Element], text: &str) {
    if let Some(element) = open.last_mut() {
        element.text.push_str(text);
    }
}
