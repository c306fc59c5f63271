//! The members and headers that carry the rest of an upstream's error.

use axum::body::Body;
use http::Request;
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, net::TcpStream};
use tower_faultline::{
    Detail, Fault, FaultLayerBuilder, Format, Formatted, Preset, Reason, UpstreamLayerBuilder,
    read_fault,
};
use tower_faultline_tests::{client, get, serve};

use crate::support::*;

async fn too_long() -> UpstreamLayerBuilder {
    let error = json!({
        "message": "too long", "type": "exceed_context_size_error", "n_ctx": 512,
        "errors": [{ "field": "messages[0]", "message": "is too long", "code": "size" }],
    });
    answering(400, &[], json!({ "error": error }).to_string()).await
}

fn fields() -> Value {
    json!([{ "pointer": "/messages/0", "detail": "is too long", "code": "size" }])
}

/// The object that has the extensions, in any JSON format.
fn members(body: &Value) -> &Value {
    [&body["error"]["data"], &body["error"]].into_iter().find(|v| v.is_object()).unwrap_or(body)
}

async fn read_back(errors: FaultLayerBuilder, upstream: UpstreamLayerBuilder) -> Fault {
    let request = Request::get(listener(errors, proxy(upstream)).await).header("x-trace-id", TRACE);
    let response = client().request(request.body(Body::empty()).unwrap()).await.unwrap();
    read_fault(response).await.unwrap()
}

#[tokio::test]
async fn every_json_format_has_the_members_and_describes_them_in_its_schema() {
    for (format, _) in JSON_FORMATS {
        let schema = format.json_schema().unwrap();
        let body = ask(errors().format(format), proxy(too_long().await)).await.json();
        assert!(jsonschema::is_valid(&schema, &body), "{body}");
        for (name, expected) in [
            ("upstream_type", json!("exceed_context_size_error")),
            ("reason", json!("context_window_exceeded")),
            ("errors", fields()),
        ] {
            assert_eq!(members(&body)[name], expected, "{body}");
            assert!(schema.to_string().contains(name));
        }
        assert_eq!(members(&body).get("n_ctx"), None);
    }
}

#[tokio::test]
async fn read_fault_and_a_second_gateway_read_the_members_back() {
    for (format, _) in JSON_FORMATS {
        for keep in [false, true] {
            let (errors, first) =
                (errors().format(format.clone()), too_long().await.keep_members(keep));
            let fault = read_back(errors.clone(), first.clone()).await;
            assert_eq!(fault.extension("n_ctx").is_some(), keep, "{format:?}");
            let second = api(&listener(errors.clone(), proxy(first)).await);
            for fault in [fault, read_back(errors, second).await] {
                assert_eq!(fault.reason(), Some(Reason::ContextWindowExceeded), "{format:?}");
                assert_eq!(fault.upstream_type(), Some("exceed_context_size_error"), "{format:?}");
                assert_eq!(fault.extension("errors"), Some(&fields()), "{format:?}");
                assert_eq!(fault.extension("reason").or(fault.extension("upstream_type")), None);
            }
        }
    }
}

#[tokio::test]
async fn minimal_detail_and_the_presets_add_no_member() {
    let presets = [Preset::Vrata, Preset::Dvara, Preset::DvaraMcp, Preset::Zuplo];
    let presets = presets.map(|preset| errors().preset(preset));
    for errors in presets.into_iter().chain([errors().detail(Detail::Minimal)]) {
        let text = ask(errors, proxy(too_long().await)).await.text();
        assert!(!text.contains("reason") && !text.contains("upstream_type"), "{text}");
    }
}

#[tokio::test]
async fn the_document_has_the_members_without_a_fault_layer() {
    let body = get(serve(proxy(too_long().await)).await).await.json();
    assert_eq!(body["upstream_type"], "exceed_context_size_error");
    assert_eq!((&body["reason"], &body["errors"]), (&json!("context_window_exceeded"), &fields()));
}

#[tokio::test]
async fn an_applications_own_reason_extension_keeps_its_place() {
    let fault = Fault::conflict().with_reason(Reason::Overloaded).with_extension("reason", "sold");
    let text = ask(errors(), raising(fault)).await.text();
    assert!(text.contains(r#""reason":"sold""#) && !text.contains("overloaded"), "{text}");
}

#[tokio::test]
async fn keep_members_gives_the_llm_formats_the_upstreams_type() {
    for format in [Format::OpenAi, Format::Envelope] {
        let body = ask(errors().format(format), proxy(too_long().await.keep_members(true))).await;
        assert_eq!(body.json()["error"]["type"], "exceed_context_size_error");
    }
}

#[tokio::test]
async fn the_anthropic_format_keeps_anthropics_own_type_and_request_id() {
    let own = |name: &str| json!({ "type": "error", "error": { "type": name, "message": "x" } });
    let mut with_id = own("conflict_error");
    with_id["request_id"] = "req_1".into();
    let foreign = json!({ "error": { "type": "server_error", "message": "x" } });
    for (body, name, id) in [
        (with_id, "conflict_error", "req_1"),
        (own("memory_path_conflict_error"), "memory_path_conflict_error", "req_2"),
        (foreign, "api_error", TRACE),
    ] {
        let upstream = answering(409, &[("request-id", "req_2")], body.to_string()).await;
        let errors = errors().format(Format::Anthropic);
        let body = ask(errors.clone(), proxy(upstream.clone())).await.json();
        assert_eq!((&body["error"]["type"], &body["request_id"]), (&json!(name), &json!(id)));
        assert_eq!(read_back(errors, upstream).await.extension("trace_id").unwrap(), TRACE);
    }
}

#[tokio::test]
async fn a_custom_format_reads_one_member_by_name_from_standard_detail() {
    let format = Format::custom(|fault| {
        let reason = fault.reason().map(Reason::as_str);
        Formatted::json(&json!([fault.extension("errors"), fault.extension("no"), reason]))
    });
    for (detail, expected) in [
        (Detail::Standard, json!([fields(), null, "context_window_exceeded"])),
        (Detail::Minimal, json!([null, null, null])),
    ] {
        let errors = errors().format(format.clone()).detail(detail);
        assert_eq!(ask(errors, proxy(too_long().await)).await.json(), expected);
    }
}

#[tokio::test]
async fn conceal_5xx_shows_the_upstreams_words_only_as_the_cause() {
    let body = r#"{"code":"ENOENT","message":"open /srv/a"}"#;
    let upstream = answering(500, &[], body).await.conceal_5xx(true);
    for (format, _) in JSON_FORMATS {
        let text = ask(errors().format(format), proxy(upstream.clone())).await.text();
        assert!(!text.contains("ENOENT") && !text.contains("/srv"), "{text}");
    }
    let full = ask(errors().detail(Detail::Full), proxy(upstream)).await.json();
    assert_eq!((&full["status"], &full["cause"]), (&json!(500), &json!("ENOENT: open /srv/a")));
}

#[tokio::test]
async fn the_headers_that_hold_for_the_whole_api_survive() {
    let headers = [
        ("strict-transport-security", "max-age=60"),
        ("x-amzn-errortype", "ThrottlingException"),
        ("deprecation", "@1767323045"),
        ("sunset", "Fri, 01 Jan 2027 00:00:00 GMT"),
    ];
    let reply = ask(errors(), proxy(answering(429, &headers, "{}").await)).await;
    for (name, value) in headers {
        assert_eq!(reply.header(name), Some(value));
    }
    assert_eq!(reply.json()["reason"], "rate_limited");
}

#[tokio::test]
async fn the_instance_is_a_valid_reference_on_this_origin() {
    let url = listener(errors(), raising(Fault::gone())).await;
    let schema = json!({ "format": "uri-reference" });
    let is_reference = jsonschema::options().should_validate_formats(true).build(&schema).unwrap();
    for (path, expected) in [
        ("/a:b/c@d;e=f,g%20h", "/a:b/c@d;e=f,g%20h"),
        ("/a{b}|[c]^", "/a%7Bb%7D%7C%5Bc%5D%5E"),
        ("/100%/%zz/é", "/100%25/%25zz/%C3%A9"),
        ("//other.example/x", "/.//other.example/x"),
        ("/\\other.example/x", "/%5Cother.example/x"),
    ] {
        let mut socket = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
        let request = format!("GET {path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n");
        socket.write_all(request.as_bytes()).await.unwrap();
        let mut reply = Vec::new();
        tokio::io::copy(&mut socket, &mut reply).await.unwrap();
        let reply = String::from_utf8(reply).unwrap();
        let body: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        assert_eq!(body["instance"], expected);
        assert!(is_reference.is_valid(&body["instance"]));
        let resolved = reqwest::Url::parse(&url).unwrap().join(expected).unwrap();
        assert_eq!(resolved.host_str(), Some("127.0.0.1"));
    }
}
