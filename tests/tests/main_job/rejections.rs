//! axum's extractor rejections, returned as they are or through `?`.

use axum::{
    Extension, Form, Json, Router,
    extract::{Path, Query, rejection::JsonRejection},
    routing::post,
};
use http::Request;
use serde::Deserialize;
use tower_faultline::{Fault, FaultLayer};
use tower_faultline_tests::{Log, send, serve};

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
