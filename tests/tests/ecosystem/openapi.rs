//! Adding our error responses to a utoipa document.

use serde_json::{Value, json};
use tower_faultline::{Detail, FaultLayerBuilder, Format, catalogue};
use utoipa::openapi::OpenApi;

use crate::{
    schemas::{every_fault, faults, validator},
    support::*,
};

catalogue! {
    struct Shop {
        SOLD_OUT = ("sold_out", 409, "", "Sold out");
        LOCKED_OUT = ("locked_out", 409, "", "Locked out");
        NO_SHELF = ("no_shelf", 404, "", "No such shelf");
    }
}

fn written() -> OpenApi {
    let api = json!({
        "openapi": "3.1.0",
        "info": {"title": "Shop", "version": "1"},
        "paths": {"/shelves": {
            "get": {"responses": {"200": {"description": "Shelves"}, "404": {"description": "Mine"}}},
            "post": {"responses": {"5XX": {"description": "Mine too"}}},
        }},
        "components": {
            "schemas": {"Problem": {"type": "string"}},
            "responses": {"Fault4XX": {"description": "Taken"}},
        },
    });
    serde_json::from_value(api).unwrap()
}

fn document(errors: FaultLayerBuilder) -> Value {
    let (layer, mut api) = (errors.build(), written());
    layer.add_to_openapi(&mut api, Shop::ALL);
    let once = serde_json::to_value(&api).unwrap();
    layer.add_to_openapi(&mut api, Shop::ALL);
    assert_eq!(serde_json::to_value(&api).unwrap(), once, "a second call adds nothing");
    once
}

#[track_caller]
fn follow<'a>(document: &'a Value, reference: &Value) -> &'a Value {
    let pointer = reference["$ref"].as_str().unwrap_or_else(|| panic!("no $ref in {reference}"));
    document.pointer(&pointer[1..]).unwrap()
}

fn response<'a>(document: &'a Value, status: &str) -> &'a Value {
    follow(document, &document["paths"]["/shelves"]["get"]["responses"][status])
}

fn contains(whole: &Value, part: &Value) -> bool {
    match part.as_object() {
        Some(members) => members.iter().all(|(name, member)| contains(&whole[name], member)),
        None => whole == part,
    }
}

#[tokio::test]
async fn every_json_format_gets_a_schema_that_its_examples_and_real_replies_fit() {
    for (format, _) in JSON_FORMATS {
        let errors = errors().format(format.clone()).detail(Detail::Full);
        let document = document(errors.clone());
        assert!(contains(&document, &serde_json::to_value(written()).unwrap()), "{document:#}");

        let url = listener(errors, every_fault()).await;
        let media_type =
            ask_with(&format!("{url}/0"), &[]).await.header("content-type").unwrap().to_owned();
        let content = |status| &response(&document, status)["content"][&media_type];
        let schema = follow(&document, &content("5XX")["schema"]);
        let mut published = format.json_schema().unwrap();
        published.as_object_mut().unwrap().remove("$schema");
        assert!(contains(schema, &published), "{schema:#}");

        let validator = validator(schema);
        for status in ["4XX", "5XX", "409"] {
            for example in content(status)["examples"].as_object().unwrap().values() {
                assert!(validator.is_valid(&example["value"]), "{example}");
            }
        }
        for n in 0..faults().len() {
            assert!(validator.is_valid(&ask_with(&format!("{url}/{n}"), &[]).await.json()));
        }
        assert!(
            content("409")["examples"].as_object().unwrap().keys().eq(["locked_out", "sold_out"])
        );
    }
}

#[test]
fn each_operation_gets_the_ranges_and_the_catalogues_statuses() {
    let document = document(errors());
    let statuses = |method: &str| -> Vec<&String> {
        document["paths"]["/shelves"][method]["responses"].as_object().unwrap().keys().collect()
    };
    assert_eq!(statuses("get"), ["200", "404", "409", "4XX", "5XX"]);
    assert_eq!(statuses("post"), ["404", "409", "4XX", "5XX"]);
    assert_eq!(response(&document, "409")["description"], "Conflict: `sold_out`, `locked_out`");
}

#[test]
fn text_is_a_string_and_empty_has_no_content() {
    let text = document(errors().format(Format::Text));
    assert_eq!(
        response(&text, "5XX")["content"]["text/plain"]["schema"],
        json!({"type": "string"})
    );
    assert_eq!(response(&document(errors().format(Format::Empty)), "5XX").get("content"), None);
}

#[test]
fn examples_have_a_fixed_time_so_that_a_saved_document_stays_the_same() {
    let document = document(errors());
    let content = &response(&document, "409")["content"]["application/problem+json"];
    let example = &content["examples"]["sold_out"]["value"];
    assert_eq!(example["trace"]["timestamp"], "1970-01-01T00:00:00.000Z");
}
