//! Reading the config file.

use std::time::Duration;

use axum::{Json, Router, extract::Request, http::StatusCode, routing::post};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
    time::{Instant, sleep},
};

use crate::{
    process::{Gateway, LISTENER, TempFile, all_to, example},
    wire::{dead, get, named, open, send, serve},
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

[client]
connect_timeout = "5s"
pool_idle_timeout = "4s"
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
        ("openai-chat", "smtp", &["smtp", "openai-responses", "mcp"]),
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
        (target, "upstream = 'api'\nfailover_on = [402]", &["`failover_on`", "need `failover`"]),
        (target, "upstream = 'api'\nmax_replay_kb = 1", &["`max_replay_kb`", "need `failover`"]),
        (target, "failover = ['api']\nfailover_on = ['broke']", &["broke", "quota_exhausted"]),
        (target, "failover = ['api']\nmax_replay_kb = 0", &["`max_replay_kb`", "at least 1"]),
        (target, "failover = ['api']\nmax_replay_kb = 9223372036854775807", &["`max_replay_kb`"]),
        ("connect_timeout", "connect", &["`connect`", "`pool_idle_timeout`"]),
        ("\"5s\"", "5", &["connect_timeout", "30s"]),
        ("\"5s\"", "\"5M\"", &["connect_timeout", "30s"]),
        ("\"4s\"", "\"0s\"", &["pool_idle_timeout", "above zero"]),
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
    let mistakes: [(&[&str], &str); 5] = [
        (&[], "usage: gateway"),
        (&["absent.toml"], "absent.toml: "),
        (&["--check"], "usage: gateway"),
        (&["a.toml", "b.toml"], "usage: gateway"),
        (&["--chek", "a.toml"], "unknown option \"--chek\""),
    ];
    for (arguments, expected) in mistakes {
        let output = example("gateway").args(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected));
    }
}

#[test]
fn help_goes_to_standard_output_and_succeeds() {
    for flag in ["--help", "-h"] {
        let output = example("gateway").arg(flag).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && text.contains("--check "), "{output:?}");
    }
}

/// The exit code of `--check`, and all that it printed.
fn check(config: &str) -> (i32, String) {
    let file = TempFile::new(config);
    let output = example("gateway").arg("--check").arg(&file.0).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
fn check_accepts_a_valid_file_without_listening_or_connecting() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let config =
        EVERY_TABLE.replace("127.0.0.1:8080", &address).replace("127.0.0.1:9000", &address);
    let (code, text) = check(&format!("{config}[fleet]\nredis = 'redis://{address}'"));
    assert!(code == 0 && text.ends_with(" is valid\n"), "{text}");
    taken.set_nonblocking(true).unwrap();
    assert_eq!(taken.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn check_finds_mistakes_in_tables_routes_and_addresses() {
    let twice = "[[listener]]\naddress = '127.0.0.1:8080'\n[upstream.api]";
    for (old, new, expected) in [
        ("open_for", "open", "`open_for`"),
        ("upstream = \"api\"", "upstream = \"apy\"", "one of: api"),
        ("127.0.0.1:8080", "127.0.0.1", "`address`"),
        ("127.0.0.1:8080", "http://127.0.0.1:8080", "`address`"),
        ("[upstream.api]", twice, "two listeners"),
    ] {
        let (code, text) = check(&edit(EVERY_TABLE, old, new));
        assert!(code == 1 && text.contains(expected), "{new}: {text}");
    }
}

#[test]
fn a_mistake_in_the_fleet_table_is_named_without_the_password() {
    let url = "'redis://:hunter2@127.0.0.1:1'";
    for (line, expected) in [
        (format!("fleet = {{ redis = {url}, quorum = 0 }}"), "`quorum`"),
        (format!("fleet = {{ redis = {url}, quorum = 'two' }}"), "line 1: "),
        (format!("fleet.url = {url}"), "`redis`"),
        (format!("fleet = {url}"), "line 1: "),
        (format!("fleet.redis = {}", &url[1..]), "line 1: "),
        (format!("fleet.redis = {}", url.replace("redis", "http")), "`redis`"),
        ("fleet = {}".into(), "`redis`"),
    ] {
        let (code, text) = check(&format!("{line}\n{EVERY_TABLE}"));
        assert!(code == 1 && text.contains(expected) && !text.contains("hunter2"), "{text}");
    }
    let (_, text) = check(&format!("fleet.redis = {url}\n{LISTENER}"));
    assert!(text.contains("no upstream has a `breaker`"), "{text}");
}

/// An upstream that gives up on a connection after `limit` of silence. The gateway hears of that
/// only when it next writes, as it does when the close is still on its way.
async fn forgetting_idle_connections(limit: Duration) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            tokio::spawn(async move {
                let (mut request, mut idle_since) = (Vec::new(), None::<Instant>);
                while socket.read_buf(&mut request).await.is_ok_and(|bytes| bytes > 0) {
                    if idle_since.take().is_some_and(|since| since.elapsed() > limit) {
                        return;
                    }
                    if request.ends_with(b"order") {
                        request.clear();
                        idle_since = Some(Instant::now());
                        let reply = b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n";
                        socket.write_all(reply).await.unwrap();
                    }
                }
            });
        }
    });
    url
}

#[tokio::test]
async fn pool_idle_timeout_keeps_a_post_off_a_connection_that_the_upstream_has_timed_out() {
    let upstream = all_to(&forgetting_idle_connections(Duration::from_millis(400)).await);
    for (client, status) in [("", 502), ("[client]\npool_idle_timeout = '100ms'\n", 200)] {
        let gateway = Gateway::with(&format!("{client}{upstream}"));
        assert_eq!(send(Request::post(gateway.at("/")), "order").await.status, 200);
        sleep(Duration::from_millis(700)).await;
        assert_eq!(send(Request::post(gateway.at("/")), "order").await.status, status, "{client}");
    }
}

#[tokio::test]
async fn a_post_whose_tls_handshake_outlasts_connect_timeout_goes_to_the_next_upstream() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let gateway = Gateway::with(&format!(
        "[client]\nconnect_timeout = '500ms'\n\
         [upstream.silent]\nendpoints = ['https://{}']\n[upstream.spare]\nendpoints = ['{}']\n\
         [[route]]\nprefix = '/alone'\nupstream = 'silent'\n\
         [[route]]\nprefix = '/'\nfailover = ['silent', 'spare']\n",
        silent.local_addr().unwrap(),
        named("spare").await,
    ));
    let alone = get(gateway.at("/alone")).await;
    assert_eq!(alone.status, 504, "{}", alone.text);
    let reply = send(Request::post(gateway.at("/")), "order").await;
    assert_eq!(reply.json()["name"], "spare", "{}", reply.text);
}

#[tokio::test]
async fn a_route_fails_over_on_its_statuses_and_reasons_up_to_max_replay_kb() {
    let too_long = json!({ "error": { "message": "too long", "code": "context_length_exceeded" } });
    let first = Router::new()
        .route("/status", post(async |_: String| StatusCode::PAYMENT_REQUIRED))
        .route("/reason", post(async |_: String| (StatusCode::BAD_REQUEST, Json(too_long))));
    let tables = format!(
        "[upstream.first]\nendpoints = ['{}']\non_error = 'pass-through'\n\
         [upstream.spare]\nendpoints = ['{}']\n\
         [[route]]\nprefix = '/'\nfailover = ['first', 'spare']\n",
        serve(first).await,
        serve(Router::new().fallback(async |_: String| "spare")).await,
    );
    let on = "failover_on = [402, 'context_window_exceeded']\n";
    for (keys, bytes, statuses) in [
        (String::new(), 2048, [402, 400]),
        (on.to_owned(), 2049, [200, 200]),
        (format!("{on}max_replay_kb = 2"), 2048, [200, 200]),
        (format!("{on}max_replay_kb = 2"), 2049, [402, 400]),
    ] {
        let gateway = Gateway::with(&format!("{tables}{keys}"));
        for (path, status) in ["/status", "/reason"].into_iter().zip(statuses) {
            let request = Request::post(gateway.at(path)).body("x".repeat(bytes).into()).unwrap();
            assert_eq!(open(request, false).await.status(), status, "{path}, {bytes}, {keys}");
        }
    }
}
