use std::sync::Arc;

use http::{HeaderValue, Request};
use http_body_util::Empty;
use serde_json::json;
use tower_faultline_core::catalogue;

use super::*;

const LEVELS: [Detail; 3] = [Detail::Minimal, Detail::Standard, Detail::Full];

fn rich() -> Fault {
    Fault::too_many_requests()
        .with_message("slow down")
        .with_title("Easy now")
        .with_type("urn:quota")
        .with_code("quota")
        .with_param("input")
        .with_extension("left", 0)
        .with_header("retry-after", "7")
        .with_upstream("api")
        .with_endpoint("10.0.0.1:80")
        .with_cause("pool is empty")
        .with_upstream_type("tokens")
        .noting(|notes| {
            notes.rpc = Some(Arc::new(RpcError { code: -32001, data: None }));
        })
}

fn look(fault: &Fault, detail: Detail, check: impl FnOnce(FaultView<'_>)) {
    let request = Request::put("/widgets?key=1").header("x-request-id", "t-1");
    let request = request.body(Empty::<bytes::Bytes>::new()).unwrap();
    let mut request = crate::summary::request_info(&request);
    request.headers_mut().insert("x-tenant", HeaderValue::from_static("blue"));
    let settings = Settings { build_id: Some("b-1".into()), ..Settings::default() };
    check(FaultView::new(fault, &request, &settings, detail));
}

#[test]
fn every_level_shows_the_kind_the_status_and_what_the_client_sent() {
    for detail in LEVELS {
        look(&rich(), detail, |view| {
            assert_eq!(view.detail(), detail);
            assert_eq!((view.kind().as_str(), view.status().as_u16()), ("too_many_requests", 429));
            assert_eq!(view.method(), Method::PUT);
            assert_eq!(view.request_headers()["x-tenant"], "blue");
            assert!(!view.is_parse_error());
        });
        let not_json = Fault::bad_request().noting(|notes| notes.not_json = true);
        look(&not_json, detail, |view| assert!(view.is_parse_error()));
    }
}

#[test]
fn the_public_members_show_from_standard() {
    for detail in LEVELS {
        let shown = detail != Detail::Minimal;
        let or_phrase = |text| if shown { text } else { "Too Many Requests" };
        look(&rich(), detail, |view| {
            assert_eq!(view.title(), or_phrase("Easy now"));
            assert_eq!(view.message_or_title(), or_phrase("slow down"));
            assert_eq!(view.error_type(), shown.then_some("urn:quota"));
            assert_eq!(view.message(), shown.then_some("slow down"));
            assert_eq!(view.code(), shown.then_some(&Code::from("quota")));
            assert_eq!(view.code_text().as_deref(), shown.then_some("quota"));
            assert_eq!(view.param(), shown.then_some("input"));
            assert_eq!(view.extensions().next(), shown.then_some(("left", &json!(0))));
            assert_eq!(view.instance(), shown.then_some("/widgets"));
            assert_eq!(view.trace_id(), shown.then_some("t-1"));
            assert_eq!(view.build_id(), shown.then_some("b-1"));
            assert_eq!(view.timestamp(), shown.then_some(view.now));
            assert_eq!(view.upstream_type(), shown.then_some("tokens"));
            assert_eq!(view.upstream_rpc().map(|rpc| rpc.code), shown.then_some(-32001));
        });
    }
}

#[test]
fn the_internals_show_only_at_full() {
    for detail in LEVELS {
        let shown = detail == Detail::Full;
        look(&rich(), detail, |view| {
            assert_eq!(view.upstream(), shown.then_some("api"));
            assert_eq!(view.endpoint(), shown.then_some("10.0.0.1:80"));
            assert_eq!(view.cause().as_deref(), shown.then_some("pool is empty"));
        });
    }
}

#[test]
fn minimal_shows_the_declared_title_and_type_and_not_their_overrides() {
    catalogue! {
        struct Shop {
            SOLD_OUT = ("sold_out", 409, "urn:sold-out", "Sold out");
            CLOSED = ("closed", 409, "", "Closed");
        }
    }
    let expected = [("Sold out", Some("urn:sold-out")), ("Closed", None)];
    for (declared, expected) in Shop::ALL.iter().zip(expected) {
        let fault = declared.fault().with_title("Order 12 took it").with_type("urn:order-12");
        look(&fault, Detail::Minimal, |view| {
            assert_eq!((view.title(), view.error_type()), expected);
        });
    }
}

#[test]
fn a_handler_is_given_a_fault_with_no_more_than_the_view() {
    for detail in LEVELS {
        look(&rich(), detail, |view| {
            let given = view.to_fault();
            assert_eq!((given.kind(), given.status()), (view.kind(), view.status()));
            assert_eq!(given.headers()["retry-after"], "7");
            assert_eq!(given.message(), Some(view.message_or_title()));
            assert_eq!((given.code(), given.param()), (view.code(), view.param()));
            assert!(given.extensions().eq(view.extensions()));
            assert_eq!((given.upstream(), given.endpoint()), (view.upstream(), view.endpoint()));
            assert_eq!(given.redacted_cause(), view.cause());
        });
    }
}

#[test]
fn debug_prints_only_the_kind_and_the_status() {
    look(&rich(), Detail::Full, |view| {
        let expected = format!("FaultView {{ kind: {:?}, status: 429, .. }}", view.kind());
        assert_eq!(format!("{view:?}"), expected);
    });
}
