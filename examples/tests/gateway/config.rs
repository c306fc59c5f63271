//! Reading the config file.

use axum::extract::Request;
use serde_json::json;

use crate::{
    process::{Gateway, LISTENER, all_to, example},
    wire::{dead, get, named, send},
};

const SAMPLE: &str = include_str!("../../../gateway.toml");

const EVERY_TABLE: &str = r#"
[[listener]]
address = "127.0.0.1:8080"
errors = { format = "problem", detail = "minimal", max_request_headers_kb = 32 }

[upstream.api]
endpoints = ["http://127.0.0.1:9000"]
timeout = "30s"
on_error = "normalize"
breaker = { consecutive_failures = 5, open_for = "30s" }
stream = { protocol = "openai-chat", idle_timeout = "120s", promote_first_error = false }
retry = { attempts = 3, attempt_timeout = "10s" }
capabilities = ["json_schema"]

[[route]]
prefix = "/v1"
upstream = "api"
errors = { format = "openai" }
"#;

/// Moves the listeners to free ports, and the first two upstreams to a dead one.
fn on_our_ports(config: &str) -> String {
    let config = config.replace(":8080", ":0").replace(":8081", ":0");
    config.replace("http://127.0.0.1:9000", &dead()).replace("http://127.0.0.1:9001", &dead())
}

#[tokio::test]
async fn the_sample_does_what_its_comments_say() {
    let spare = named("spare").await;
    let gateway = Gateway::start(on_our_ports(&SAMPLE.replace("http://127.0.0.1:9002", &spare)));
    let internal = format!("{}/v1/widgets?key=secret", gateway.next_listener());

    let public = get(gateway.at("/v1/widgets")).await.json();
    assert_eq!((&public["kind"], public.get("detail")), (&json!("connection_refused"), None));

    let full = get(internal.clone()).await.json();
    assert_eq!(full["destination"], "api");
    assert!(full["endpoint"].is_string() && full["cause"].is_string(), "{full}");
    let line = gateway.logged(full["trace"]["requestId"].as_str().unwrap());
    assert!(line.contains("connection_refused") && !line.contains("secret"), "{line}");

    let page = send(Request::get(internal).header("accept", "text/html"), "").await;
    assert_eq!(page.headers["content-type"], "text/html; charset=utf-8");

    let chat = || Request::post(gateway.at("/v1/chat/completions"));
    assert_eq!(send(chat(), "{}").await.json()["name"], "spare");
    assert_eq!(send(chat().header("x-big", "x".repeat(33 * 1024)), "{}").await.status, 431);
}

#[tokio::test]
async fn a_file_means_the_same_however_it_was_saved_or_spelled() {
    let plain = on_our_ports(EVERY_TABLE);
    let windows = format!("\u{FEFF}{}", plain.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect();
    let respelled = [
        ("[[listener]]", "[[Listener]]"),
        ("address", "ADDRESS"),
        ("[upstream.", "[UPSTREAM."),
        ("[[route]]\nprefix", "[[Route]]\nPrefix"),
        ("format = \"openai\"", "Format = \"OpenAI\""),
        ("minimal", "MINIMAL"),
        ("on_error = \"normalize\"", "On-Error = \"Normalize\""),
        ("openai-chat", "OpenAI_Chat"),
        ("open_for", "open-for"),
        ("attempt_timeout", "Attempt-Timeout"),
    ];
    let respelled = respelled.iter().fold(plain.clone(), |text, (old, new)| edit(&text, old, new));
    let files: [Vec<u8>; 5] = [
        plain.into(),
        respelled.into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        windows.clone().into(),
    ];
    for file in files {
        let gateway = Gateway::start(file);
        let error =
            json!({ "message": "Bad Gateway", "type": "upstream_request_error", "status": 502 });
        assert_eq!(get(gateway.at("/v1")).await.json(), json!({ "error": error }));
    }
}

fn edit(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no {old:?} to replace");
    text.replacen(old, new, 1)
}

#[test]
fn a_mistake_stops_start_up_with_its_name_and_the_choices() {
    let target = "upstream = \"api\"";
    let mistakes: &[(&str, &str, &[&str])] = &[
        ("[[route]]", "[[routes]]", &["`routes`", "`route`", "`listener`"]),
        ("address", "adress", &["`adress`", "`address`", "`errors`"]),
        ("detail", "details", &["`details`", "`detail`", "`negotiate`"]),
        ("endpoints", "endpoint", &["`endpoint`", "`endpoints`", "`retry`"]),
        ("open_for", "open", &["`open`", "`open_for`"]),
        ("idle_timeout", "idle", &["`idle`", "`idle_timeout`"]),
        ("attempts", "tries", &["`tries`", "`attempts`"]),
        ("prefix", "path", &["`path`", "`prefix`", "`failover`"]),
        ("\"problem\"", "\"yaml\"", &["yaml", "envelope", "jsonrpc"]),
        ("minimal", "loud", &["loud", "standard", "full"]),
        ("normalize", "ignore", &["ignore", "pass-through", "hide"]),
        ("openai-chat", "gemini", &["gemini", "openai-responses", "mcp"]),
        ("on_error = \"normalize\"", "preset = \"kong\"", &["kong", "krakend", "zuplo"]),
        ("timeout = \"30s\"", "timeout = \"soon\"", &["timeout", "soon", "30s"]),
        ("timeout = \"30s\"", "timeout = 30", &["timeout", "30s"]),
        ("timeout = \"30s\"", "timeout = \"0s\"", &["`timeout`"]),
        ("attempts = 3", "attempts = 0", &["`attempts`", "at least 1"]),
        ("failures = 5", "failures = -1", &["consecutive_failures", "-1"]),
        ("= 32", "= 9223372036854775807", &["`max_request_headers_kb`"]),
        ("http://", "ftp://", &["ftp://", "http"]),
        ("endpoints =", "# endpoints =", &["\"api\"", "`endpoints`"]),
        ("127.0.0.1:0", "8080", &["`address`", "8080", "127.0.0.1:8080"]),
        ("127.0.0.1:0", "127.0.0.1:99999", &["`address`", "99999"]),
        ("\"/v1\"", "\"v1\"", &["`prefix`", "\"v1\"", "\"/v1\""]),
        ("/v1", "/v1/*", &["`prefix`", "/v1/*"]),
        ("/v1", "/v1/{id}", &["`prefix`", "{id}"]),
        ("/v1", "/v1/:id", &["`prefix`", ":id"]),
        ("/v1", "/v1?a", &["`prefix`", "/v1?a"]),
        ("/v1", "/v1\u{A0}", &["`prefix`", "\\u{a0}"]),
        ("/v1", "/café", &["`prefix`", "percent-encode"]),
        (target, "upstream = \"apy\"", &["\"apy\"", "one of: api"]),
        (target, "merge = [\"api\", \"b\"]", &["\"b\"", "one of: api"]),
        (target, "", &["\"/v1\"", "`upstream`", "`failover`", "`merge`"]),
        (target, "failover = []", &["exactly one"]),
        (target, "upstream = \"api\"\nmerge = [\"api\"]", &["exactly one"]),
        (target, "upstream = \"api\"\nrequires = []", &["`requires`", "need `failover`"]),
        (target, "upstream = \"api\"\nerror_keys = true", &["`error_keys` needs `merge`"]),
        (target, "upstream = \"api\"\n[[route]]\nprefix = \"/v1/\"", &["two routes", "/v1/"]),
        (target, "upstream = api", &["line 17"]),
    ];
    let config = on_our_ports(EVERY_TABLE);
    let unclear = mistakes.iter().filter_map(|(old, new, words)| {
        let message = Gateway::refusal(edit(&config, old, new));
        let clear = words.iter().all(|word| message.contains(word));
        (!clear).then(|| format!("{new:?} should mention {words:?}:\n{message}"))
    });
    let unclear: String = unclear.collect();
    assert!(unclear.is_empty(), "{unclear}");
}

#[test]
fn a_file_that_is_empty_or_not_unicode_is_refused() {
    assert!(Gateway::refusal("").contains("no `[[listener]]`"));
    let latin1 = Gateway::refusal(b"\n# caf\xE9\n");
    assert!(latin1.contains("line 2") && latin1.contains("UTF-8"), "{latin1}");
}

#[test]
fn a_port_in_use_stops_start_up_before_any_listener_serves() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let tables = all_to(&dead());
    let message =
        Gateway::refusal(format!("{LISTENER}[[listener]]\naddress = '{address}'\n{tables}"));
    assert!(message.contains(&address) && !message.contains("listening"), "{message}");
}

#[test]
fn a_missing_file_or_argument_is_named() {
    for (arguments, expected) in [(&[][..], "usage: gateway"), (&["absent.toml"], "absent.toml: ")]
    {
        let output = example("gateway").args(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected));
    }
}
