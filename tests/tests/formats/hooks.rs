//! Fault hooks, error handlers and not-found handlers.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Router,
    body::Body,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{HeaderName, Request, StatusCode};
use serde_json::json;
use tower::{Layer, ServiceExt};
use tower_faultline::{Detail, Fault, Format, Formatted, Kind, RequestInfo};
use tower_faultline_tests::{Log, dead_port};

use crate::support::*;

fn describe(request: &RequestInfo) -> String {
    format!(
        "{} {} {} {:?}",
        request.method(),
        request.path(),
        request.trace_id(),
        request.headers()
    )
}

#[tokio::test]
async fn every_hook_sees_the_request_once_and_may_decline() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let note = |hook: &'static str| {
        let seen = seen.clone();
        move |request: &RequestInfo| {
            seen.lock().unwrap().push(format!("{hook} {}", describe(request)))
        }
    };
    let (fault, missing, any) = (note("fault"), note("missing"), note("any"));
    let hooked = errors()
        .keep_header(HeaderName::from_static("x-tenant"))
        .on_fault(move |_, request| {
            fault(request);
            None
        })
        .not_found_handler(move |request| {
            missing(&request);
            async { None::<Response> }
        })
        .error_handler(move |_, request| {
            any(&request);
            async { None::<Response> }
        });
    let url = listener(hooked, Router::new().layer(errors().build())).await;
    let headers = [("x-tenant", "t9"), ("authorization", "Bearer abc")];
    let reply = ask_with(&format!("{url}/a?key=1"), &headers).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["kind"]), (404, &json!("no_route")));
    let expected = ["fault", "missing", "any"]
        .map(|hook| format!(r#"{hook} GET /a {TRACE} {{"x-tenant": "t9"}}"#));
    assert_eq!(*seen.lock().unwrap(), expected);
}

#[tokio::test]
async fn fault_hooks_change_a_fault_in_turn() {
    let errors = errors()
        .format(Format::Flat)
        .on_fault(|fault, _| {
            let later = Fault::service_unavailable().with_retry_after(Duration::from_secs(3));
            (fault.kind() == Kind::ConnectionRefused).then_some(later)
        })
        .on_fault(|fault, _| Some(fault.clone().with_extension("via", fault.upstream())));
    let reply = ask(errors, proxy(api(&dead_port()))).await;
    assert_eq!(
        reply.json(),
        json!({"error": "service_unavailable", "status": 503, "message": "Service Unavailable", "via": "api"})
    );
    assert_eq!((reply.status.as_u16(), reply.header("retry-after")), (503, Some("3")));
}

#[tokio::test]
async fn the_not_found_handler_answers_unmatched_routes_alone() {
    let errors = errors().not_found_handler(|request| async move {
        Some((StatusCode::NOT_FOUND, format!("nothing at {}", request.path())).into_response())
    });
    let url = listener(errors, Router::new().route("/own", get(async || Fault::not_found()))).await;
    let reply = ask_with(&format!("{url}/other"), &[]).await;
    assert_eq!((reply.status.as_u16(), &*reply.text()), (404, "nothing at /other"));
    assert_eq!(ask_with(&format!("{url}/own"), &[]).await.json()["kind"], "not_found");
}

#[tokio::test]
async fn an_error_handler_on_a_route_sees_no_more_than_its_listener_allows() {
    let route = errors().error_handler(|fault, _| async move {
        tokio::task::yield_now().await;
        let seen = format!(
            "{:?} {:?} {}",
            fault.message(),
            fault.upstream(),
            fault.redacted_cause().is_some()
        );
        Some((fault.status(), seen).into_response())
    });
    let app = proxy(api(&dead_port())).layer(route.build());
    for (detail, seen) in [
        (Detail::Minimal, r#"Some("Bad Gateway") None false"#),
        (Detail::Standard, r#"Some("upstream connection refused") None false"#),
        (Detail::Full, r#"Some("upstream connection refused") Some("api") true"#),
    ] {
        let reply = ask(errors().detail(detail), app.clone()).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (502, seen));
        assert_eq!(reply.header("x-trace-id"), Some(TRACE));
    }
}

async fn panics() -> Option<Response> {
    tokio::task::yield_now().await;
    panic!("hook bug")
}

#[tokio::test]
async fn a_hook_or_format_that_panics_fails_or_hangs_gives_a_valid_500() {
    let hangs = || std::future::pending::<Option<Response>>();
    let soon = errors().handler_timeout(Duration::from_millis(20));
    for (case, errors) in [
        errors().on_fault(|_, _| panic!("hook bug")),
        errors().error_handler(|_, _| panics()),
        errors()
            .error_handler(|_, _| -> std::future::Ready<Option<Response>> { panic!("hook bug") }),
        errors().not_found_handler(|_| panics()),
        soon.clone().error_handler(move |_, _| hangs()),
        soon.not_found_handler(move |_| hangs()),
        errors().format(Format::custom(|_| panic!("hook bug"))),
        errors().format(Format::custom(|_| Err("hook bug".into()))),
        errors().format(Format::custom(|_| Formatted::new("a\r\nb", "hook bug"))),
    ]
    .into_iter()
    .enumerate()
    {
        let log = Log::capture();
        let reply = ask(errors, Router::new()).await;
        assert_eq!(
            (reply.status.as_u16(), &reply.json()["detail"]),
            (500, &json!("internal error")),
            "{case}"
        );
        assert!(!reply.text().contains("hook bug"));
        let [event] = &log.faults()[..] else { panic!("{case}: {}", log.text()) };
        assert_eq!(event["level"], "ERROR");
        assert!(event["earlier_failures"].as_str().unwrap().contains("no_route"), "{event}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_gets_five_seconds_and_its_500_is_in_the_configured_format() {
    let errors = errors()
        .format(Format::Text)
        .error_handler(|_, _| std::future::pending::<Option<Response>>());
    let start = tokio::time::Instant::now();
    let Ok(response) =
        errors.build().layer(Router::new()).oneshot(Request::new(Body::empty())).await;
    assert_eq!(start.elapsed(), Duration::from_secs(5));
    assert_eq!(tower_faultline_tests::Reply::read(response).await.text(), "internal error");
}
