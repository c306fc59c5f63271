//! From a reply back to its fault.

use std::time::Duration;

use axum::{Router, body::Body};
use http::Request;
use tower_faultline::{Detail, Fault, Format, Kind, read_fault};
use tower_faultline_tests::client;

use crate::{
    schemas::{every_fault, faults},
    support::*,
};

async fn read(url: &str) -> Option<Fault> {
    let request = Request::post(url).header("x-trace-id", TRACE);
    let request = request.body(Body::from(r#"{"id":1,"method":"m"}"#)).unwrap();
    read_fault(client().request(request).await.unwrap()).await
}

#[tokio::test]
async fn a_fault_survives_the_round_trip_in_every_json_format() {
    let sent = Fault::too_many_requests()
        .with_message("ease \"off\"")
        .with_code("busy")
        .with_param("n")
        .with_extension("plan", ["free"])
        .with_retry_after(Duration::from_secs(9))
        .with_endpoint("10.9.8.7:80");
    for (format, _) in JSON_FORMATS {
        let errors = errors().format(format.clone()).detail(Detail::Full);
        let got = read(&listener(errors, raising(sent.clone())).await).await.unwrap();
        let members = |f: &Fault| {
            format!("{:?}", (f.status(), f.message(), f.code(), f.param(), f.retry_after()))
        };
        assert_eq!(members(&got), members(&sent), "{format:?}");
        let extensions: Vec<_> =
            got.extensions().map(|(name, value)| format!("{name}={value}")).collect();
        assert_eq!(
            extensions,
            [r#"plan=["free"]"#, &format!(r#"trace_id="{TRACE}""#)],
            "{format:?}"
        );
    }
}

#[tokio::test]
async fn every_kind_keeps_its_status_and_its_kind_where_the_format_carries_it() {
    for (format, _) in JSON_FORMATS {
        let carries_kind = matches!(format, Format::Problem | Format::Flat | Format::JsonRpc);
        for detail in [Detail::Minimal, Detail::Standard] {
            let url = listener(errors().format(format.clone()).detail(detail), every_fault()).await;
            for (n, sent) in faults().iter().enumerate().step_by(2) {
                let got = read(&format!("{url}/{n}")).await.unwrap();
                let case = format!("{format:?} {detail:?} {sent}: {got:?}");
                assert_eq!(got.status(), sent.status(), "{case}");
                match sent.kind() {
                    _ if !carries_kind => {}
                    Kind::Declared(code) => {
                        assert_eq!(got.code(), Some(&code.code().into()), "{case}")
                    }
                    kind => assert_eq!(got.kind(), kind, "{case}"),
                }
                if detail == Detail::Standard && sent.message().is_some() {
                    assert_eq!(got.message(), sent.message(), "{case}");
                }
            }
        }
    }
}

#[tokio::test]
async fn a_success_is_no_fault_and_a_format_without_json_keeps_its_status() {
    let fine = Router::new()
        .fallback(axum::Json(serde_json::json!({"jsonrpc": "2.0", "id": 1, "result": {}})));
    assert!(read(&listener(errors(), fine).await).await.is_none());
    for format in [Format::Text, Format::Empty, Format::Html, Format::Xml] {
        let url = listener(errors().format(format), raising(Fault::gone())).await;
        assert_eq!(read(&url).await.unwrap().status(), 410);
    }
}
