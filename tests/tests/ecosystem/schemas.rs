//! Every kind against the published schemas, and as XML.

use axum::{Router, extract::Path, routing::any};
use serde_json::{Value, json};
use tower_faultline::{Detail, DvaraCodes, Fault, Format, Kind};

use crate::support::*;

const LEVELS: [Detail; 3] = [Detail::Minimal, Detail::Standard, Detail::Full];

/// Each kind, bare and with every member.
pub fn faults() -> Vec<Fault> {
    let statuses = [400, 422, 499, 503, 529].map(|code| Kind::Status(code.try_into().unwrap()));
    let kinds = Kind::BUILT_IN
        .iter()
        .copied()
        .chain(statuses)
        .chain([Kind::Declared(DvaraCodes::PII_DETECTED)]);
    let both = |kind| {
        let full = Fault::new(kind)
            .with_message("a <b> & \"c\" \u{1}é")
            .with_code(7)
            .with_field_error("/a", "bad")
            .with_extension("1 odd:name", json!({"list": [1, null, true]}))
            .with_upstream("api")
            .with_endpoint("127.0.0.1:9")
            .with_cause("why");
        [Fault::new(kind), full]
    };
    kinds.flat_map(both).collect()
}

/// Answers `/N` with the Nth of [`faults`].
pub fn every_fault() -> Router {
    let faults = faults();
    Router::new()
        .route("/{n}", any(move |Path(n): Path<usize>| std::future::ready(faults[n].clone())))
}

pub fn validator(schema: &Value) -> jsonschema::Validator {
    jsonschema::draft202012::options().should_validate_formats(true).build(schema).unwrap()
}

#[tokio::test]
async fn every_kind_in_every_json_format_at_every_level_fits_its_schema() {
    for (format, message) in JSON_FORMATS {
        let validator = validator(&format.json_schema().unwrap());
        for detail in LEVELS {
            let url = listener(
                errors().format(format.clone()).detail(detail).build_id("b"),
                every_fault(),
            )
            .await;
            for n in 0..faults().len() {
                let request = if n % 3 == 0 {
                    r#"[{"id":1,"method":"m"}]"#
                } else {
                    r#"{"id":"a","method":"m"}"#
                };
                let mut body = post_json(&format!("{url}/{n}"), request).await.json();
                validator.validate(&body).unwrap_or_else(|error| panic!("{error}: {body}"));
                if let Some(message) = body.pointer_mut(message) {
                    *message = json!(5);
                    assert!(!validator.is_valid(&body), "{body}");
                }
            }
        }
        assert!(!validator.is_valid(&json!({})));
    }
    assert_eq!(Format::Text.json_schema(), None);
}

#[tokio::test]
async fn every_kind_at_every_level_is_well_formed_xml_with_the_problems_members() {
    for detail in LEVELS {
        let url = listener(errors().format(Format::Xml).detail(detail), every_fault()).await;
        for (n, fault) in faults().iter().enumerate() {
            let text = ask_with(&format!("{url}/{n}"), &[]).await.text();
            let document =
                roxmltree::Document::parse(&text).unwrap_or_else(|e| panic!("{e}: {text}"));
            let root = document.root_element();
            assert!(root.has_tag_name(("urn:ietf:rfc:7807", "problem")));
            let child = |name| root.children().find(|node| node.has_tag_name(name));
            let member = |name| child(name).and_then(|node| node.text());
            assert_eq!(member("kind"), Some(fault.kind().as_str()));
            assert_eq!(member("status"), Some(fault.status().as_str()));
            let message = fault.message().filter(|_| detail > Detail::Minimal);
            assert_eq!(
                member("detail"),
                message.map(|m| m.replace('\u{1}', "\u{fffd}")).as_deref()
            );
            assert_eq!(member("endpoint"), fault.endpoint().filter(|_| detail == Detail::Full));
            let item =
                child("errors").and_then(|list| list.first_child()).map(|i| i.tag_name().name());
            assert_eq!(item, fault.param().and(message).map(|_| "i"));
        }
    }
}
