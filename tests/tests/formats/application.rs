//! The application's own errors.

use axum::{
    Json, Router,
    extract::Path,
    response::IntoResponse,
    routing::{get, post},
};
use http::StatusCode;
use serde_json::json;
use tower_faultline::{Detail, Fault, Format, catalogue};

use crate::support::*;

macro_rules! constructors {
    ($($status:literal $name:ident)*) => { [$(($status, stringify!($name), Fault::$name())),*] };
}

#[test]
fn a_code_and_a_kind_can_be_serialized() {
    let [text, number] = [tower_faultline::Code::from("taken"), 4031.into()];
    let written = serde_json::json!([text, number, tower_faultline::Kind::NoRoute]);
    assert_eq!(written.to_string(), r#"["taken",4031,"no_route"]"#);
}

#[tokio::test]
async fn every_registered_error_status_has_a_constructor() {
    let all = constructors! {
        400 bad_request 401 unauthorized 402 payment_required 403 forbidden 404 not_found
        405 method_not_allowed 406 not_acceptable 407 proxy_authentication_required
        408 request_timeout 409 conflict 410 gone 411 length_required 412 precondition_failed
        413 content_too_large 414 uri_too_long 415 unsupported_media_type 416 range_not_satisfiable
        417 expectation_failed 418 im_a_teapot 421 misdirected_request 422 unprocessable_content
        423 locked 424 failed_dependency 425 too_early 426 upgrade_required
        428 precondition_required 429 too_many_requests 431 request_header_fields_too_large
        451 unavailable_for_legal_reasons 500 internal_server_error 501 not_implemented
        502 bad_gateway 503 service_unavailable 504 gateway_timeout 505 http_version_not_supported
        506 variant_also_negotiates 507 insufficient_storage 508 loop_detected 510 not_extended
        511 network_authentication_required
    };
    let registered = |code: &u16| StatusCode::from_u16(*code).unwrap().canonical_reason().is_some();
    assert!((400..600).filter(registered).eq(all.iter().map(|row| row.0)));
    for (status, name, fault) in all {
        let reply = ask(errors(), raising(fault)).await;
        let kind = match status {
            431 => "request_headers_too_large",
            500 => "internal_error",
            _ => name,
        };
        let body = reply.json();
        assert_eq!((reply.status.as_u16(), &body["kind"]), (status, &json!(kind)));
        let title = body["title"].as_str().unwrap();
        assert_eq!(title.to_lowercase().replace(' ', "_").replace('\'', ""), name);
    }
}

#[tokio::test]
async fn a_type_may_be_any_uri_reference() {
    for uri in [
        "urn:shop:gone",
        "https://shop.example/e#gone",
        "/errors/gone",
        "tag:shop.example,2026:gone",
    ] {
        assert_eq!(ask(errors(), raising(Fault::gone().with_type(uri))).await.json()["type"], uri);
    }
}

#[tokio::test]
async fn a_header_that_is_not_http_is_left_out() {
    let fault = Fault::gone()
        .with_header("x-a", "1\r\nx-b: 2")
        .with_header("link", "</a>")
        .with_header("link", "</b>");
    let reply = ask(errors(), raising(fault)).await;
    assert_eq!(
        (reply.status.as_u16(), reply.header("x-a"), reply.header("x-b")),
        (410, None, None)
    );
    assert_eq!(reply.headers.get_all("link").iter().collect::<Vec<_>>(), ["</a>", "</b>"]);
}

catalogue! {
    struct Shop {
        SOLD_OUT = ("sold_out", 409, "https://shop.example/sold-out", "Sold out");
        DECLINED = ("declined", 402, "billing_error", "Card declined");
    }
}

enum ShopError {
    SoldOut(u32),
    Declined,
    Storage(std::io::Error),
}

impl IntoResponse for ShopError {
    fn into_response(self) -> axum::response::Response {
        match self {
            Self::SoldOut(left) => Shop::SOLD_OUT.fault().with_extension("left", left),
            Self::Declined => Shop::DECLINED.fault(),
            Self::Storage(error) => error.into(),
        }
        .into_response()
    }
}

async fn shop(errors: tower_faultline::FaultLayerBuilder, case: &str) -> serde_json::Value {
    let handler = |Path(case): Path<String>| async move {
        match &*case {
            "sold-out" => ShopError::SoldOut(2),
            "declined" => ShopError::Declined,
            _ => ShopError::Storage(std::io::Error::other("/var/shop is full")),
        }
    };
    let url = listener(errors, Router::new().route("/{case}", get(handler))).await;
    timeless(&ask_with(&format!("{url}/{case}"), &[]).await)
}

#[tokio::test]
async fn an_error_enum_answers_with_its_catalogue() {
    let listed: Vec<_> =
        Shop::ALL.iter().map(|e| (e.code(), e.status().as_u16(), e.title())).collect();
    assert_eq!(listed, [("sold_out", 409, "Sold out"), ("declined", 402, "Card declined")]);
    assert_eq!(
        shop(errors(), "sold-out").await,
        json!({"type": "https://shop.example/sold-out", "title": "Sold out", "status": 409,
            "instance": "/sold-out", "kind": "sold_out", "code": "sold_out", "left": 2,
            "trace": {"timestamp": MILLIS, "requestId": TRACE}})
    );
    assert_eq!(
        shop(errors().detail(Detail::Minimal).format(Format::Flat), "sold-out").await,
        json!({"error": "sold_out", "status": 409})
    );
    assert_eq!(
        shop(errors().format(Format::Envelope), "declined").await["error"],
        json!({"message": "Card declined", "type": "billing_error", "code": "declined", "trace_id": TRACE})
    );
    assert_eq!(
        shop(errors().format(Format::OpenAi), "declined").await["error"],
        json!({"message": "Card declined", "type": "invalid_request_error", "code": "declined", "status": 402})
    );
    assert_eq!(
        shop(errors().format(Format::Flat), "storage").await,
        json!({"error": "internal_error", "status": 500, "message": "internal error"})
    );
}

#[tokio::test]
async fn a_validation_error_lists_each_field_by_its_pointer() {
    let fault = Fault::validation_error()
        .with_field_error("/items/0/count", "must be above zero")
        .with_field_error("/a~1b", "is required");
    let reply = ask(errors(), raising(fault)).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["param"]), (422, &json!("items.0.count")));
    assert_eq!(
        reply.json()["errors"],
        json!([{"pointer": "/items/0/count", "detail": "must be above zero"},
            {"pointer": "/a~1b", "detail": "is required"}])
    );
}

#[tokio::test]
async fn a_json_rejection_names_the_field_and_no_rust_type() {
    #[derive(serde::Deserialize)]
    struct Line {
        count: u32,
    }
    #[derive(serde::Deserialize)]
    struct Order {
        items: Vec<Line>,
    }
    let count = |Json(order): Json<Order>| async move { order.items[0].count.to_string() };
    let url = listener(errors(), Router::new().route("/", post(count))).await;
    for (body, param, pointer) in [
        ("{}", "items", "/items"),
        (r#"{"items":[{}]}"#, "items[0].count", "/items/0/count"),
        (r#"{"items":[{"count":1},{"count":"x"}]}"#, "items[1].count", "/items/1/count"),
        (r#"{"items":[7]}"#, "items[0]", "/items/0"),
    ] {
        let reply = post_json(&url, body).await;
        let problem = reply.json();
        assert_eq!((reply.status.as_u16(), &problem["code"]), (422, &json!("validation_error")));
        assert_eq!(
            (&problem["param"], &problem["errors"][0]["pointer"]),
            (&json!(param), &json!(pointer))
        );
        assert!(!reply.text().contains("Line"), "{problem}");
    }
}
