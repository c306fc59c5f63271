//! axum's extractor rejections, returned as they are or through `?`.

use axum::{
    Extension, Form, Json, Router,
    extract::{Path, Query, rejection::JsonRejection},
    routing::post,
};
use http::Request;
use serde::Deserialize;
use serde_json::{Value, json};
use tower_faultline::{Extractor, Fault, FaultLayer, FieldError, FieldLocation};
use tower_faultline_tests::{Log, Reply, send, serve};

use crate::support::{assert_problem, positions, post_json, wire};

#[derive(Clone, Deserialize)]
#[expect(dead_code)]
struct PrivateOrder {
    count: u32,
    id: Option<PrivateId>,
    shape: Option<PrivateShape>,
}

#[derive(Clone, Deserialize)]
#[serde(untagged)]
#[expect(dead_code)]
enum PrivateId {
    Number(u64),
}

#[derive(Clone, Deserialize)]
#[expect(dead_code)]
enum PrivateShape {
    Pair(u8, u8),
    Box { side: u8 },
}

#[derive(Deserialize)]
#[expect(dead_code)]
struct Flattened {
    #[serde(flatten)]
    shape: PrivateShape,
}

#[derive(Deserialize)]
#[expect(dead_code)]
struct Filter {
    order: PrivateOrder,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Primitives {
    a: u8,
    b: i32,
    c: u64,
    d: f64,
    e: Option<std::num::NonZeroU16>,
    f: Vec<usize>,
    g: Option<std::time::Duration>,
    h: (i8, f32),
    #[serde(rename = "unit price")]
    i: i64,
}

fn app() -> Router {
    let asked = async |json: Result<Json<PrivateOrder>, JsonRejection>| {
        let Json(_) = json?;
        Ok::<_, Fault>(())
    };
    Router::new()
        .route("/json", post(async |_: Json<PrivateOrder>| {}))
        .route("/asked", post(asked))
        .route("/flat", post(async |_: Json<Flattened>| {}))
        .route("/query", post(async |_: Query<PrivateOrder>| {}))
        .route("/filter", post(async |_: Query<Filter>| {}))
        .route("/form", post(async |_: Form<PrivateOrder>| {}))
        .route("/path/{id}", post(async |_: Path<u32>| {}))
        .route("/id/{id}", post(async |_: Path<(PrivateId,)>| {}))
        .route("/named/{count}", post(async |_: Path<PrivateOrder>| {}))
        .route("/pair/{shop}/{id}", post(async |_: Path<(String, u8)>| {}))
        .route("/primitives", post(async |_: Json<Primitives>| {}))
        .route("/extension", post(async |_: Extension<PrivateOrder>| {}))
}

#[tokio::test]
async fn rejections_are_rendered_and_name_no_rust_type_and_log_no_input() {
    const INVALID: (u16, &str) = (422, "unprocessable_content");
    const BAD: (u16, &str) = (400, "bad_request");
    for (position, url) in positions(app(), FaultLayer::new()).await {
        for (path, body, (status, kind)) in [
            ("/json", "hunter2", BAD),
            ("/asked", "hunter2", BAD),
            ("/json", r#""hunter2""#, INVALID),
            ("/asked", r#""hunter2""#, INVALID),
            ("/json", "[]", INVALID),
            ("/json", r#"{"count":"hunter2"}"#, INVALID),
            ("/json", r#"{"count":1,"id":"hunter2"}"#, INVALID),
            ("/json", r#"{"count":1,"shape":{"Pair":1}}"#, INVALID),
            ("/json", r#"{"count":1,"shape":{"Box":1}}"#, INVALID),
            ("/flat", "{}", INVALID),
            ("/query?count=hunter2", "", BAD),
            ("/query?count=1&id=hunter2", "", BAD),
            ("/filter?order=hunter2", "", BAD),
            ("/form", "{}", (415, "unsupported_media_type")),
            ("/path/ten", "", BAD),
            ("/id/ten", "", BAD),
            ("/extension", "", (500, "internal_error")),
        ] {
            let log = Log::capture();
            let reply = post_json(format!("{url}{path}"), body).await;
            assert_problem(&reply, status, kind, (position, path, body));
            assert!(reply.json()["detail"].as_str().is_some_and(|detail| detail.len() > 8));
            assert!(!wire(&reply).contains("Private"), "{}", reply.text());
            assert_eq!(log.faults().len(), 1);
            assert!(!log.text().contains("hunter2"), "{}", log.text());
        }
    }
}

#[tokio::test]
async fn a_missing_field_is_named_as_the_param() {
    let url = serve(app().layer(FaultLayer::new())).await;
    for path in ["json", "asked"] {
        let body = post_json(format!("{url}/{path}"), "{}").await.json();
        assert_eq!((&body["param"], &body["code"]), (&"count".into(), &"validation_error".into()));
    }
}

#[tokio::test]
async fn a_form_rejection_names_no_rust_type() {
    let url = serve(app().layer(FaultLayer::new())).await;
    let request = Request::post(format!("{url}/form"))
        .header("content-type", "application/x-www-form-urlencoded");
    let reply = send(request.body("count=1&id=ten".into()).unwrap()).await;
    assert_problem(&reply, 422, "unprocessable_content", ());
    assert!(!reply.text().contains("Private"), "{}", reply.text());
}

async fn post_form(url: String, body: &'static str) -> Reply {
    let request = Request::post(url).header("content-type", "application/x-www-form-urlencoded");
    send(request.body(body.into()).unwrap()).await
}

#[tokio::test]
async fn query_form_and_path_name_their_field() {
    let url = serve(app().layer(FaultLayer::new())).await;
    let (digit, range) =
        ("count: invalid digit found in string", "count: must be an integer from 0 to 4294967295");
    for (path, form, entry) in [
        ("/query?count=ten", "", json!({"parameter": "count", "detail": digit})),
        ("/query", "", json!({"parameter": "count", "detail": "count is required"})),
        (
            "/query?count=1&count=2",
            "",
            json!({"parameter": "count", "detail": "count: is given twice"}),
        ),
        ("/form", "count=ten", json!({"pointer": "/count", "detail": digit})),
        ("/form", "", json!({"pointer": "/count", "detail": "count is required"})),
        ("/named/ten", "", json!({"parameter": "count", "detail": range})),
        ("/named/%60%20to%20x", "", json!({"parameter": "count", "detail": range})),
        ("/named/%FF", "", json!({"parameter": "count", "detail": "count: is not valid UTF-8"})),
    ] {
        let body = post_form(format!("{url}{path}"), form).await.json();
        assert_eq!((&body["param"], &body["errors"]), (&"count".into(), &json!([entry])), "{path}");
    }
}

#[tokio::test]
async fn a_primitive_is_described_in_words() {
    let url = serve(app().layer(FaultLayer::new())).await;
    for (sent, param, ending) in [
        (r#"{"a":256}"#, "a", "`256`, expected an integer from 0 to 255"),
        (r#"{"b":true}"#, "b", "expected an integer from -2147483648 to 2147483647"),
        (r#"{"c":-1}"#, "c", "expected a non-negative integer"),
        (r#"{"d":"1, expected struct X"}"#, "d", "struct X\", expected a number"),
        (r#"{"e":0}"#, "e", "expected an integer from 1 to 65535"),
        (r#"{"f":[1,null]}"#, "f[1]", "expected a non-negative integer"),
        (r#"{"g":5}"#, "g", "invalid type: integer `5`"),
        (r#"{"h":[1,[]]}"#, "h[1]", "expected a number"),
        (r#"{"unit price":"x"}"#, "unit price", "expected an integer"),
    ] {
        let body = post_json(format!("{url}/primitives"), sent).await.json();
        assert_eq!(body["param"], param, "{body}");
        assert!(body["detail"].as_str().unwrap().ends_with(ending), "{body}");
        assert_eq!(body["errors"][0]["detail"], body["detail"]);
    }
    for path in ["path/ten", "named/ten", "pair/a/300"] {
        let body = post_json(format!("{url}/{path}"), "").await.json();
        assert!(body["detail"].as_str().unwrap().contains("` to an integer from 0 to "), "{body}");
    }
}

#[tokio::test]
async fn a_hook_is_told_the_extractor_and_what_axum_would_have_sent() {
    let errors = FaultLayer::builder().on_fault(|fault, _| {
        let own = fault.rejection()?;
        let seen = json!([format!("{:?}", own.extractor()), own.status().as_u16(), own.text()]);
        Some(fault.clone().with_extension("seen", seen))
    });
    let (bare, layered) = (serve(app()).await, serve(app().layer(errors.build())).await);
    for (path, extractor) in [
        ("json", Extractor::Json),
        ("query", Extractor::Query),
        ("form", Extractor::Form),
        ("path/ten", Extractor::Path),
        ("extension", Extractor::Extension),
    ] {
        let own = post_json(format!("{bare}/{path}"), "{}").await;
        let expected = json!([format!("{extractor:?}"), own.status.as_u16(), own.text()]);
        assert_eq!(post_json(format!("{layered}/{path}"), "{}").await.json()["seen"], expected);
    }
    assert_eq!(post_json(format!("{layered}/asked"), "[").await.json()["seen"][0], "Json");
    assert_eq!(post_json(format!("{layered}/nowhere"), "").await.json()["seen"], Value::Null);
}

#[test]
fn a_field_error_has_a_location_and_may_have_a_code() {
    let fields = [
        FieldError::header("if-match", "is stale"),
        FieldError::pointer("/a~1b/0", "is too short").with_code("too_short"),
    ];
    let fault = fields.iter().cloned().fold(Fault::validation_error(), Fault::with_invalid_field);
    let expected = json!([
        {"header": "if-match", "detail": "is stale"},
        {"pointer": "/a~1b/0", "detail": "is too short", "code": "too_short"},
    ]);
    assert_eq!((fault.param(), fault.extension("errors")), (Some("if-match"), Some(&expected)));
    assert_eq!(fault.field_errors().collect::<Vec<_>>(), fields);
    assert_eq!(
        (fields[1].location(), &*fields[1].dotted_name()),
        (FieldLocation::Pointer, "a/b.0")
    );
}
