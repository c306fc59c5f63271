//! XML errors, read as if their elements were JSON members. No declared entity is expanded.

use quick_xml::{Reader, escape::resolve_xml_entity, events::Event};

use super::tree::{Json, Object};

const MAX_DEPTH: usize = 32;

#[derive(Default)]
struct Element {
    name: String,
    text: String,
    language: bool,
    children: Object<'static>,
}

/// The error in an XML document, unless that is a page or malformed.
pub(super) fn parse(text: &str) -> Option<Json<'static>> {
    let text = Some(text.trim_start()).filter(|text| text.starts_with('<'))?;
    let mut reader = Reader::from_str(text);
    let mut open = Vec::<Element>::new();
    loop {
        match reader.read_event().ok()? {
            Event::Start(start) => {
                let name =
                    String::from_utf8_lossy(start.local_name().into_inner()).to_ascii_lowercase();
                let page = ["html", "head", "body", "title", "div", "svg"].contains(&&*name);
                if (page && open.is_empty()) || open.len() == MAX_DEPTH {
                    return None;
                }
                let language = name == "text" && start.windows(4).any(|word| word == b"lang");
                open.push(Element { name, language, ..Element::default() });
            }
            Event::End(_) => {
                let Element { name, text, language, children } = open.pop()?;
                let value = value(text, children);
                let is_soap_fault =
                    name == "fault" && open.last().is_some_and(|e| e.name == "body");
                let Some(parent) = open.last_mut().filter(|_| !is_soap_fault) else {
                    return Some(document(name, value));
                };
                if language {
                    parent.children.push("lang".into(), Json::Null);
                }
                parent.children.push(name.into(), value);
            }
            Event::Text(text) => append(&mut open, &text.xml10_content().ok()?),
            Event::CData(text) => append(&mut open, &text.xml10_content().ok()?),
            Event::GeneralRef(entity) => match entity.resolve_char_ref().ok()? {
                Some(character) => append(&mut open, character.encode_utf8(&mut [0; 4])),
                None => append(&mut open, resolve_xml_entity(&entity.decode().ok()?)?),
            },
            Event::Eof => return None,
            _ => {}
        }
    }
}

fn value(text: String, children: Object<'static>) -> Json<'static> {
    match &children.members[..] {
        [] => Json::Text(text.into()),
        // RFC 9457 writes a list so.
        members if members.iter().all(|member| member.name == "i") => {
            Json::List(children.members.into_iter().map(|member| member.value).collect())
        }
        _ => Json::Object(children),
    }
}

/// The name of the root matters only where it holds nothing but text.
fn document(name: String, root: Json<'static>) -> Json<'static> {
    if root.is_object() {
        return root;
    }
    let mut document = Object::default();
    document.push(name.into(), root);
    Json::Object(document)
}

fn append(open: &mut [Element], text: &str) {
    if let Some(element) = open.last_mut() {
        element.text.push_str(text);
    }
}
