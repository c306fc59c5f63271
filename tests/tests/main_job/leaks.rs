//! What may reach a client at each detail level, and what may never reach a log.

use std::io;

use axum::{Router, body::Body, extract::Path, routing::post};
use bytes::Bytes;
use http::Request;
use tower_faultline::{Detail, Fault, FaultLayer, Format, Formatted, Kind};
use tower_faultline_tests::{Log, client, scripted, send_with, serve};

use crate::support::{assert_problem, gateway, post_json, upstream_at, wire};

const KEY: &str = "sk-proj-Zk3v9QpL2mXc7RtY8uWb4NdA6sHe1JfG";
const SECRETS: [&str; 4] = [KEY, "hunter2", "dear diary", "opensesame"];
const INTERNALS: [&str; 5] = ["10.1.2.3", "vault.internal", "billing", "/srv/app", "shop::Ledger"];

fn formats() -> Vec<Format> {
    let everything = Format::custom(|view| {
        let seen = (view.message(), view.upstream(), view.endpoint(), view.cause());
        Formatted::new("text/x-debug", format!("{view:?} {seen:?} {:?}", view.instance()))
    });
    use Format::*;
    vec![Problem, Flat, OpenAi, Envelope, Anthropic, JsonRpc, Text, Empty, Html, Xml, everything]
}

#[tokio::test]
async fn no_kind_leaks_in_any_format_at_any_level() {
    let fail = post(async |Path(kind): Path<usize>| {
        let cause = format!(
            "shop::Ledger in /srv/app/ledger.rs: https://ops:opensesame@vault.internal/v1?sig=hunter2 \
             refused Bearer {KEY}"
        );
        let fault = Fault::new(Kind::BUILT_IN[kind]).with_cause(io::Error::other(cause));
        fault.with_upstream("billing").with_endpoint("10.1.2.3:8443")
    });
    let client = client();
    for format in formats() {
        for detail in [Detail::Minimal, Detail::Standard, Detail::Full] {
            let layer = FaultLayer::builder().format(format.clone()).detail(detail);
            let app = Router::new().route("/{kind}", fail.clone());
            let url = serve(app.layer(layer.proxy_status("edge").build())).await;
            for (index, kind) in Kind::BUILT_IN.iter().enumerate() {
                let log = Log::capture();
                let request = Request::post(format!("{url}/{index}?sig=hunter2"))
                    .header("authorization", format!("Bearer {KEY}"))
                    .body(Body::from(r#"{"note":"dear diary"}"#));
                let reply = send_with(&client, request.unwrap()).await;
                let (wire, logged) = (wire(&reply), log.text());
                let case = format!("{kind} {format:?} {detail:?}: {wire}\n{logged}");

                assert_eq!(reply.status, kind.status(), "{case}");
                assert_eq!(log.faults().len(), 1, "{case}");
                for secret in SECRETS {
                    assert!(!wire.contains(secret) && !logged.contains(secret), "{secret} {case}");
                }
                for internal in INTERNALS {
                    assert!(logged.contains(internal), "{internal} {case}");
                    if detail < Detail::Full || format == Format::Problem {
                        assert_eq!(wire.contains(internal), detail == Detail::Full, "{case}");
                    }
                }
                if (detail, &format) == (Detail::Minimal, &Format::Problem) {
                    let body = reply.json();
                    let mut members: Vec<_> = body.as_object().unwrap().keys().collect();
                    members.sort();
                    assert_eq!(members, ["kind", "status", "title", "type"]);
                }
            }
        }
    }
}

#[tokio::test]
async fn an_upstream_that_echoes_the_request_puts_none_of_it_in_the_log() {
    for status in [400, 500] {
        let log = Log::capture();
        let body = format!(r#"{{"error":{{"message":"key {KEY} cannot say dear diary"}}}}"#);
        let upstream = scripted(format!("HTTP/1.1 {status} vault.internal\r\n\r\n{body}")).await;
        let reply = post_json(gateway(upstream_at(&upstream), client()).await, "{}").await;
        assert_problem(&reply, status, "upstream_error", status);
        assert!(!wire(&reply).contains(KEY));
        assert_eq!(log.faults().len(), 1);
        assert!(SECRETS.iter().all(|secret| !log.text().contains(secret)), "{}", log.text());
    }
}

#[tokio::test]
async fn a_json_error_does_not_quote_the_request_body_in_the_log() {
    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    #[expect(dead_code)]
    struct Order {
        count: u32,
    }
    let parse = async |body: Bytes| {
        let order = serde_json::from_slice::<Order>(&body);
        order.map(drop).map_err(|error| Fault::bad_request().with_cause(error))
    };
    let url = serve(Router::new().fallback(parse).layer(FaultLayer::new())).await;
    for (body, told) in [
        (r#"{"count":"dear diary"}"#, "line 1 column 21"),
        (r#"{"dear diary":1}"#, "line 1 column 13"),
        ("{}", "missing field `count`"),
        ("dear diary", "expected value"),
    ] {
        let log = Log::capture();
        assert_problem(&post_json(url.clone(), body).await, 400, "bad_request", body);
        assert!(!log.text().contains("dear diary") && log.text().contains(told), "{}", log.text());
    }
}
