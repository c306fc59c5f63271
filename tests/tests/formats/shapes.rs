//! Each format at each detail level.

use serde_json::json;
use tower_faultline::{BoxError, Detail, Fault, FaultView, Format, Formatted, Formatter, Kind};

use crate::support::*;

fn rich() -> Fault {
    Fault::new(Kind::UpstreamError)
        .with_status(http::StatusCode::TOO_MANY_REQUESTS)
        .with_message("out of credit")
        .with_code(77)
        .with_param("input")
        .with_extension("plan", "free")
        .with_upstream("api")
        .with_endpoint("127.0.0.1:9")
        .with_cause("the pool is dry")
}

#[tokio::test]
async fn each_json_format_adds_members_level_by_level() {
    let (said, phrase) = ("out of credit", "Too Many Requests");
    let rows = [
        (
            Format::Problem,
            "",
            json!({"type": "about:blank", "title": phrase, "status": 429, "kind": "upstream_error"}),
            json!({"type": "about:blank", "title": phrase, "status": 429, "kind": "upstream_error",
                "detail": said, "instance": "/v1/widgets", "code": 77, "param": "input",
                "plan": "free", "trace": {"timestamp": MILLIS, "requestId": TRACE}}),
        ),
        (
            Format::Flat,
            "",
            json!({"error": "upstream_error", "status": 429}),
            json!({"error": "upstream_error", "status": 429, "message": said, "code": 77,
                "param": "input", "plan": "free"}),
        ),
        (
            Format::OpenAi,
            "/error",
            json!({"error": {"message": phrase, "type": "upstream_error", "status": 429}}),
            json!({"error": {"message": said, "type": "upstream_error", "code": "77",
                "param": "input", "status": 429, "plan": "free"}}),
        ),
        (
            Format::Envelope,
            "/error",
            json!({"error": {"message": phrase, "type": "provider_error", "code": "provider_error"}}),
            json!({"error": {"message": said, "type": "provider_error", "code": "provider_error",
                "param": "input", "trace_id": TRACE, "plan": "free"}}),
        ),
        (
            Format::Anthropic,
            "/error",
            json!({"type": "error", "error": {"type": "rate_limit_error", "message": phrase}}),
            json!({"type": "error", "request_id": TRACE, "error": {"type": "rate_limit_error",
                "message": said, "code": 77, "param": "input", "plan": "free"}}),
        ),
        (
            Format::JsonRpc,
            "/error/data",
            json!({"jsonrpc": "2.0", "id": null, "error": {"code": -32600, "message": phrase,
                "data": {"kind": "upstream_error", "status": 429}}}),
            json!({"jsonrpc": "2.0", "id": null, "error": {"code": -32600, "message": said,
                "data": {"kind": "upstream_error", "status": 429, "code": 77, "param": "input",
                "plan": "free"}}}),
        ),
    ];
    for (format, object, minimal, standard) in rows {
        let mut full = standard.clone();
        let internals = full.pointer_mut(object).unwrap();
        internals["destination"] = "api".into();
        internals["endpoint"] = "127.0.0.1:9".into();
        if format == Format::Flat {
            internals["timestamp"] = "0000-00-00T00:00:00Z".into();
        } else {
            internals["timestamp"] = MILLIS.into();
            internals["cause"] = "the pool is dry".into();
        }
        let levels = [Detail::Minimal, Detail::Standard, Detail::Full];
        for (detail, expected) in levels.into_iter().zip([minimal, standard, full]) {
            let reply = ask(errors().format(format.clone()).detail(detail), raising(rich())).await;
            assert_eq!(timeless(&reply), expected, "{format:?} {detail:?}");
            assert_eq!(reply.status, 429);
            let problem = if format == Format::Problem { "problem+" } else { "" };
            assert_eq!(reply.headers["content-type"], format!("application/{problem}json"));
        }
    }
}

#[tokio::test]
async fn text_is_the_message_alone_and_empty_is_nothing() {
    for (detail, text) in [(Detail::Minimal, "Too Many Requests"), (Detail::Full, "out of credit")]
    {
        let reply = ask(errors().format(Format::Text).detail(detail), raising(rich())).await;
        assert_eq!(reply.text(), text);
        assert_eq!(reply.header("content-type"), Some("text/plain; charset=utf-8"));

        let reply = ask(errors().format(Format::Empty).detail(detail), raising(rich())).await;
        assert_eq!((reply.status.as_u16(), reply.header("content-type")), (429, None));
        assert_eq!(reply.header("content-length"), Some("0"));
    }
}

#[tokio::test]
async fn a_format_of_your_own_sees_only_what_the_level_allows() {
    struct Everything;
    impl Formatter for Everything {
        fn format(&self, fault: &FaultView<'_>) -> Result<Formatted, BoxError> {
            let seen = [
                fault.message().is_some(),
                fault.code().is_some(),
                fault.param().is_some(),
                fault.extensions().next().is_some(),
                fault.instance().is_some(),
                fault.trace_id().is_some(),
                fault.title() == "Mine",
                fault.upstream().is_some(),
                fault.endpoint().is_some(),
                fault.cause().is_some(),
            ];
            let seen = seen.map(|seen| if seen { "y" } else { "-" }).concat();
            Formatted::new("text/x-mine", format!("{} {seen}", fault.kind()))
        }
    }
    for (detail, seen) in [
        (Detail::Minimal, "----------"),
        (Detail::Standard, "yyyyyyy---"),
        (Detail::Full, "yyyyyyyyyy"),
    ] {
        let errors = errors().format(Format::from_formatter(Everything)).detail(detail);
        let reply = ask(errors, raising(rich().with_title("Mine"))).await;
        assert_eq!(reply.text(), format!("upstream_error {seen}"));
        assert_eq!(
            (reply.status.as_u16(), reply.header("content-type")),
            (429, Some("text/x-mine"))
        );
    }
}

#[tokio::test]
async fn anthropic_keeps_a_type_of_its_own_and_otherwise_goes_by_status() {
    for (status, own, expected) in [
        (400, "billing_error", "billing_error"),
        (400, "tokens", "invalid_request_error"),
        (422, "", "invalid_request_error"),
        (401, "", "authentication_error"),
        (403, "", "permission_error"),
        (404, "", "not_found_error"),
        (413, "", "request_too_large"),
        (429, "", "rate_limit_error"),
        (503, "", "overloaded_error"),
        (529, "", "overloaded_error"),
        (502, "", "api_error"),
    ] {
        let body = json!({"error": {"type": own, "message": "no"}}).to_string();
        let upstream = answering(status, &[], body).await;
        let reply = ask(errors().format(Format::Anthropic), proxy(upstream)).await;
        let mut error = json!({"type": expected, "message": "no"});
        if !own.is_empty() {
            error["upstream_type"] = own.into();
        }
        if own == "billing_error" {
            error["reason"] = "quota_exhausted".into();
        }
        assert_eq!(reply.json()["error"], error, "{status}");
    }
}

#[tokio::test]
async fn an_extension_cannot_replace_a_member_of_any_format() {
    let names = ["type", "status", "code", "param", "kind", "cause", "endpoint", "destination"];
    let forged =
        names.iter().fold(Fault::conflict(), |fault, name| fault.with_extension(*name, "x!"));
    for (format, message) in JSON_FORMATS {
        let name = message.rsplit('/').next().unwrap();
        let fault = forged.clone().with_extension(name, "x!");
        let reply = ask(errors().format(format), raising(fault)).await;
        assert!(reply.json().is_object() && !reply.text().contains("x!"), "{}", reply.text());
    }
}

#[tokio::test]
async fn a_type_base_names_the_kind_and_a_status_without_a_phrase_has_a_title() {
    for base in ["https://errors.example/", "https://errors.example"] {
        let body = ask(errors().type_base(base), proxy(answering(529, &[], "").await)).await.json();
        assert_eq!(body["type"], "https://errors.example/upstream_error_body_empty");
        assert_eq!((&body["status"], &body["title"]), (&json!(529), &json!("Server Error")));
    }
}
