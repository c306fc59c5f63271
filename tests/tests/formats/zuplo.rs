//! The errors that clients of Zuplo expect.

use axum::{Json, Router, response::IntoResponse, routing::post};
use http::StatusCode;
use serde_json::{Value, json};
use tower_faultline::{Fault, Preset};

use crate::support::*;

/// Checks that the reply is the document of `status`, with `members` and no others.
async fn check(app: Router, status: u16, members: Value) -> tower_faultline_tests::Reply {
    let mut expected = json!({
        "type": format!("https://httpproblems.com/http-status/{status}"),
        "status": status,
        "instance": "/v1/widgets",
        "trace": {"timestamp": MILLIS, "requestId": TRACE, "buildId": "b-12"},
    });
    expected.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    let reply = ask(errors().preset(Preset::Zuplo).build_id("b-12"), app).await;
    assert_eq!((reply.status.as_u16(), timeless(&reply)), (status, expected));
    assert_eq!(reply.header("content-type"), Some("application/problem+json"));
    reply
}

#[tokio::test]
async fn a_bare_problem_and_an_unmatched_route_have_the_type_of_their_status() {
    let members = json!({"title": "Unauthorized", "kind": "unauthorized"});
    check(raising(Fault::unauthorized()), 401, members).await;
    let members = json!({"title": "Not Found", "detail": "no matching route", "kind": "no_route"});
    check(Router::new(), 404, members).await;
}

#[tokio::test]
async fn a_title_a_detail_and_extensions_are_top_level_members() {
    let fault = Fault::bad_request()
        .with_title("Bad page size")
        .with_message("'many' is not a number")
        .with_extension("parameter", "size")
        .with_extension("providedValue", "many");
    let members = json!({"title": "Bad page size", "detail": "'many' is not a number",
        "parameter": "size", "providedValue": "many", "kind": "bad_request"});
    check(raising(fault), 400, members).await;
}

#[tokio::test]
async fn a_type_of_its_own_wins_and_its_headers_are_sent() {
    let fault = Fault::too_many_requests()
        .with_type("https://shop.example/slow-down")
        .with_message("the hour's calls are spent")
        .with_extension("plan", "trial")
        .with_extension("upgradeUrl", "https://shop.example/plans")
        .with_header("Retry-After", "1800");
    let members = json!({"type": "https://shop.example/slow-down", "title": "Too Many Requests",
        "detail": "the hour's calls are spent", "plan": "trial",
        "upgradeUrl": "https://shop.example/plans", "kind": "too_many_requests"});
    assert_eq!(check(raising(fault), 429, members).await.header("retry-after"), Some("1800"));
}

#[tokio::test]
async fn a_problem_can_be_built_member_by_member() {
    let fault = Fault::bad_request()
        .with_type("https://shop.example/bad-form")
        .with_title("Bad Form")
        .with_message("two fields are wrong")
        .with_instance("https://shop.example/orders")
        .with_code("FORM_2")
        .with_extension("fields", ["street", "city"]);
    let members = json!({"type": "https://shop.example/bad-form", "title": "Bad Form",
        "detail": "two fields are wrong", "instance": "https://shop.example/orders",
        "code": "FORM_2", "fields": ["street", "city"], "kind": "bad_request"});
    check(raising(fault), 400, members).await;
}

#[tokio::test]
async fn runtime_and_configuration_errors_show_their_words() {
    let fault = Fault::runtime_error("the ledger is slow")
        .with_extension("service", "ledger")
        .with_extension("timeoutMs", 750);
    let members = json!({"title": "Internal Server Error", "detail": "the ledger is slow",
        "service": "ledger", "timeoutMs": 750, "kind": "internal_error"});
    check(raising(fault), 500, members).await;

    let members = json!({"title": "Internal Server Error", "detail": "no region is set",
        "code": "configuration_error", "kind": "internal_error"});
    check(raising(Fault::configuration_error("no region is set")), 500, members).await;
}

#[tokio::test]
async fn a_global_handler_replaces_the_format() {
    let errors = errors().preset(Preset::Zuplo).error_handler(|fault, request| async move {
        let error = json!({"code": "internal_error", "message": fault.message(),
            "requestId": request.trace_id()});
        Some((StatusCode::INTERNAL_SERVER_ERROR, Json(json!({"error": error}))).into_response())
    });
    let reply = ask(errors, raising(Fault::forbidden().with_message("members only"))).await;
    let error = json!({"code": "internal_error", "message": "members only", "requestId": TRACE});
    assert_eq!((reply.status.as_u16(), reply.json()), (500, json!({"error": error})));
    assert_eq!(reply.header("content-type"), Some("application/json"));
}

#[tokio::test]
async fn an_unsupported_method_is_a_problem_too() {
    let app = Router::new().route("/v1/widgets", post(()));
    let members = json!({"title": "Method Not Allowed", "detail": "method not allowed",
        "kind": "method_not_allowed"});
    assert_eq!(check(app, 405, members).await.header("allow"), Some("POST"));
}
