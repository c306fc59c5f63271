//! Three services, each with error handling by hand (`before.rs`) and with this library
//! (`after.rs`), under the same handlers (`app.rs`).

#[path = "../support/mod.rs"]
mod support;

use axum::Router;

use support::serve;

macro_rules! service {
    ($name:ident) => {
        mod $name {
            service!($name before);
            service!($name after);
        }
    };
    ($name:ident $version:ident) => {
        pub mod $version {
            pub const ERROR_CODE: &str =
                include_str!(concat!(stringify!($name), "/", stringify!($version), ".rs"));
            mod error {
                include!(concat!(stringify!($name), "/", stringify!($version), ".rs"));
            }
            include!(concat!(stringify!($name), "/app.rs"));
        }
    };
}

service!(accounts);
service!(blog);
service!(registry);

/// Both must give the same status, body and headers, apart from the trace id that an error gains.
async fn assert_same_wire(apps: [Router; 2], cases: &[(&str, &str, u16)]) {
    let [before, after] = apps;
    let (before, after) = (serve(before).await, serve(after).await);
    for &(line, body, status) in cases {
        let (mut old, mut new) = (before.ask(line, body).await, after.ask(line, body).await);
        assert_eq!(old.status, status, "{line} {body}: {old:?}");
        assert_eq!(new.headers.remove("x-trace-id").is_some(), status >= 400, "{line} {body}");
        old.headers.remove("date");
        new.headers.remove("date");
        assert_eq!(new, old, "{line} {body}");
    }
}

#[tokio::test]
async fn the_blog_keeps_its_text_errors_and_its_map_of_fields() {
    let apps = [blog::before::app().await, blog::after::app().await];
    let cases = [
        ("POST /articles", r#"{"slug":"towers","body":"Tall."}"#, 201),
        ("POST /articles", r#"{"slug":"towers","body":"Again."}"#, 422),
        ("POST /articles", r#"{"slug":"A","body":""}"#, 422),
        ("POST /articles", r#"{"slug":7}"#, 422),
        ("POST /articles", "{", 400),
        ("POST /articles", "", 415),
        ("GET /articles/towers", "", 200),
        ("GET /articles/bridges", "", 404),
        ("DELETE /articles/towers", "", 401),
        ("DELETE /articles/towers?token=reader", "", 403),
        ("DELETE /articles/towers?token=a&token=b", "", 400),
        ("GET /tags", "", 500),
        ("GET /feed", "", 500),
        ("PUT /feed", "", 405),
        ("GET /nowhere", "", 404),
    ];
    assert_same_wire(apps, &cases).await;
}

#[tokio::test]
async fn the_registry_keeps_its_list_of_details() {
    let cases = [
        ("GET /packages/tower/1", "", 200),
        ("GET /packages/tower/2", "", 404),
        ("GET /packages/t%20wer/1", "", 400),
        ("GET /packages/tower/latest", "", 400),
        ("PUT /packages", r#"{"name":"std"}"#, 403),
        ("PUT /packages", r#"{"name":"tower"}"#, 429),
        ("PUT /packages", r#"{"name":1}"#, 422),
        ("PUT /packages", "", 415),
        ("DELETE /packages", "", 503),
        ("GET /packages", "", 405),
        ("GET /index", "", 500),
        ("GET /downloads", "", 500),
        ("GET /panic", "", 500),
        ("GET /nowhere", "", 404),
    ];
    assert_same_wire([registry::before::app(), registry::after::app()], &cases).await;
}

#[tokio::test]
async fn the_accounts_service_keeps_its_kinds_and_details() {
    let cases = [
        ("POST /users", r#"{"name":"ada","password":"long enough"}"#, 200),
        ("POST /users", r#"{"name":"root","password":"long enough"}"#, 409),
        ("POST /users", r#"{"name":"","password":"short"}"#, 400),
        ("POST /users", "{}", 422),
        ("POST /users", "[", 400),
        ("GET /users/1", "", 200),
        ("GET /users/2", "", 403),
        ("GET /users/3", "", 404),
        ("GET /users/me", "", 400),
        ("GET /session", "", 401),
        ("GET /avatar", "", 500),
        ("GET /quota", "", 500),
        ("PUT /users", "", 405),
        ("GET /nowhere", "", 404),
    ];
    let apps = [accounts::before::app(), accounts::after::app()];
    assert_same_wire(apps, &cases).await;
}

#[test]
fn each_needs_at_most_half_the_lines_of_error_code() {
    let lines = |code: &str| {
        code.lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with("//"))
            .count()
    };
    let counts = [
        ("accounts", accounts::before::ERROR_CODE, accounts::after::ERROR_CODE),
        ("blog", blog::before::ERROR_CODE, blog::after::ERROR_CODE),
        ("registry", registry::before::ERROR_CODE, registry::after::ERROR_CODE),
    ]
    .map(|(name, before, after)| (name, lines(before), lines(after)));
    println!("{counts:?}");
    assert!(counts.iter().all(|(_, before, after)| after * 2 <= *before), "{counts:?}");
}
