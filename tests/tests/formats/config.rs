//! The `errors` table and an upstream's table.

use std::time::Duration;

use http::HeaderName;
use tower_faultline::{
    Breaker, Detail, Endpoints, FaultLayerBuilder, Format, HtmlTemplate, OnError, Preset, Protocol,
    RetryPolicy, StreamPolicy, UpstreamLayerBuilder,
};

use crate::support::errors;

const TWO: Duration = Duration::from_secs(2);

/// The line as it is, with its key in other spellings, and with a byte-order mark and CRLF.
fn spellings(line: &str) -> [String; 4] {
    let (key, value) = line.split_once('=').unwrap();
    let camel: String = key.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect();
    [
        line.to_owned(),
        format!("{}={value}", key.to_uppercase().replace('_', "-")),
        format!("{camel}={value}"),
        format!("\u{feff}# saved on Windows\r\n{line}\r\n"),
    ]
}

/// The keys that the error for an unknown one offers.
fn offered<T: serde::de::DeserializeOwned + std::fmt::Debug>() -> Vec<String> {
    let error = toml::from_str::<T>("colour = 1").unwrap_err();
    assert!(error.message().starts_with("unknown field `colour`"), "{error}");
    error.message().split('`').skip(3).step_by(2).map(str::to_owned).collect()
}

fn check_every_key<T>(rows: &[(&str, T)])
where
    T: serde::de::DeserializeOwned + std::fmt::Debug + PartialEq + Default,
{
    let keys: Vec<_> = rows.iter().map(|(line, _)| line.split(' ').next().unwrap()).collect();
    assert_eq!(keys, offered::<T>());
    assert_eq!(toml::from_str::<T>("").unwrap(), T::default());
    for (line, built) in rows {
        assert_ne!(built, &T::default(), "{line}");
        for text in spellings(line) {
            assert_eq!(&toml::from_str::<T>(&text).unwrap(), built, "{text}");
        }
        let json = serde_json::to_string(&toml::from_str::<toml::Table>(line).unwrap()).unwrap();
        assert_eq!(&serde_json::from_str::<T>(&json).unwrap(), built, "{json}");
    }
}

#[test]
fn every_key_of_the_errors_table_equals_its_setter() {
    let header = HeaderName::from_static("x-id");
    check_every_key(&[
        ("preset = 'DVARA_MCP'", errors().preset(Preset::DvaraMcp)),
        ("format = 'Open-AI'", errors().format(Format::OpenAi)),
        ("detail = 'FULL'", errors().detail(Detail::Full)),
        ("type_base = 'urn:e:'", errors().type_base("urn:e:")),
        ("build_id = 'b1'", errors().build_id("b1")),
        ("trace_header = 'X-Id'", errors().trace_header(header.clone())),
        ("always_send_trace_id = true", errors().always_send_trace_id(true)),
        ("rewrite_all = true", errors().rewrite_all(true)),
        ("negotiate = true", errors().negotiate(true)),
        (
            "html_template = '{{title}}'",
            errors().html_template(HtmlTemplate::new("{{title}}").unwrap()),
        ),
        ("proxy_status = 'edge'", errors().proxy_status("edge")),
        ("jsonrpc_keep_status = true", errors().jsonrpc_keep_status(true)),
        ("max_jsonrpc_kb = 2", errors().max_jsonrpc_bytes(2048)),
        ("max_error_body_kb = 2", errors().max_error_body_bytes(2048)),
        ("error_body_timeout = '2s'", errors().error_body_timeout(TWO)),
        ("handler_timeout = '2s'", errors().handler_timeout(TWO)),
        ("keep_headers = ['X-Id']", errors().keep_header(header)),
        ("max_request_headers_kb = 2", errors().max_request_headers_bytes(2048)),
        ("stream = { Protocol = 'OpenAI_Chat' }", errors().stream(Protocol::OpenAiChat)),
        ("rejection_status = 400", errors().rejection_status(http::StatusCode::BAD_REQUEST)),
        ("report_own_errors = true", errors().report_own_errors(true)),
        ("publish_5xx_text = true", errors().publish_5xx_text(true)),
        (
            "dependency_errors_as_bad_gateway = true",
            errors().dependency_errors_as_bad_gateway(true),
        ),
        ("log_limit = 100", errors().log_limit(100)),
    ]);
}

#[test]
fn every_key_of_an_upstreams_table_equals_its_setter() {
    let new = UpstreamLayerBuilder::default;
    let breaker = Breaker::builder().open_for(TWO).build().unwrap();
    check_every_key(&[
        (
            "endpoints = ['http://127.0.0.1:9']",
            new().endpoints(Endpoints::new(["http://127.0.0.1:9"]).unwrap()),
        ),
        ("timeout = '2s'", new().timeout(TWO)),
        ("body_idle_timeout = '2s'", new().body_idle_timeout(TWO)),
        ("on_error = 'Status_And_Body'", new().on_error(OnError::StatusAndBody)),
        ("preset = 'KrakenD'", new().preset(Preset::KrakenD)),
        ("breaker = { Open-For = '2s' }", new().breaker(breaker)),
        ("stream = { IdleTimeout = '2s' }", new().stream(StreamPolicy::new().idle_timeout(TWO))),
        ("retry = { ATTEMPTS = 4 }", new().retry(RetryPolicy::new().attempts(4))),
        ("capabilities = ['tools']", new().capabilities(["tools"])),
        ("errors_in_success = true", new().errors_in_success(true)),
        ("preserve_headers = ['X-Quota-*']", new().preserve_header("x-quota-*")),
        ("drop_headers = ['cf-ray']", new().drop_header("cf-ray")),
        ("max_error_body_kb = 2", new().max_error_body_bytes(2048)),
        ("error_body_timeout = '2s'", new().error_body_timeout(TWO)),
        ("max_message_chars = 80", new().max_message_chars(80)),
        ("keep_members = true", new().keep_members(true)),
        ("conceal_5xx = true", new().conceal_5xx(true)),
        ("preserve_host = true", new().preserve_host(true)),
        (
            "reasons = { busy = 'overloaded' }",
            new().reason_for("busy", tower_faultline::Reason::Overloaded),
        ),
    ]);
}

/// Read as JSON, whose errors do not quote the line, so that the message alone must say it all.
#[track_caller]
fn refused<T: serde::de::DeserializeOwned + std::fmt::Debug>(line: &str, words: &[&str]) {
    let json = serde_json::to_string(&toml::from_str::<toml::Table>(line).unwrap()).unwrap();
    let error = serde_json::from_str::<T>(&json).unwrap_err().to_string();
    let key = line.split(' ').next().unwrap();
    for word in words.iter().chain([&key]) {
        assert!(error.contains(word), "{line} gave no {word:?} in: {error}");
    }
}

#[test]
fn a_bad_value_in_the_errors_table_names_its_key_and_the_choices() {
    for (line, words) in [
        (
            "format = 'yaml'",
            &["yaml", "problem, flat, openai, envelope, anthropic, jsonrpc, text"][..],
        ),
        ("format = 'json'", &["proxai", "openai"]),
        ("detail = 'all'", &["all", "minimal, standard, full"]),
        ("preset = 'kong'", &["kong", "vrata, proxai, krakend, dvara, dvara-mcp, zuplo"]),
        ("trace_header = 'a b'", &["a b"]),
        ("trace_header = 'Content-Length'", &["content-length"]),
        ("keep_headers = ['a:']", &["a:"]),
        ("html_template = '{{titel}}'", &["titel", "title"]),
        ("html_template = 'error.html'", &["error.html", "file name"]),
        ("type_base = 'not a uri'", &["not a uri"]),
        ("proxy_status = ''", &["name"]),
        ("max_request_headers_kb = 0", &["at least 1"]),
        ("handler_timeout = '0s'", &["zero"]),
    ] {
        refused::<FaultLayerBuilder>(line, words);
    }
}

#[test]
fn a_bad_value_in_an_upstreams_table_names_its_key_and_the_choices() {
    let choices = "normalize, bad-gateway, hide, status-only, status-and-body, pass-through";
    for (line, words) in [
        ("on_error = 'drop'", &["drop", choices][..]),
        ("timeout = '0s'", &["zero"]),
        ("preserve_headers = ['x-*-y']", &["x-*-y"]),
        ("max_message_chars = 0", &["at least 1"]),
    ] {
        refused::<UpstreamLayerBuilder>(line, words);
    }
}

#[test]
fn a_value_of_the_wrong_type_names_its_key_and_what_is_expected() {
    for (line, words) in [
        ("negotiate = 'yes'", &["boolean"][..]),
        ("handler_timeout = 5", &["30s"]),
        ("handler_timeout = 'soon'", &["soon", "30s"]),
        ("max_request_headers_kb = -1", &["-1"]),
        ("detail = 1", &["minimal"]),
    ] {
        refused::<FaultLayerBuilder>(line, words);
    }
    refused::<UpstreamLayerBuilder>("timeout = 30", &["30s"]);
}

#[test]
fn a_key_in_two_spellings_is_refused() {
    let error = toml::from_str::<FaultLayerBuilder>("build_id = 'a'\nBuildId = 'b'").unwrap_err();
    assert_eq!(error.message(), "duplicate field `build_id`");
}
