use std::io::Write;

use tokio::time::Instant;

use crate::support::*;

fn of(fakes: &[&Fake]) -> MergeBuilder<Body> {
    let names = ["a", "b", "c"];
    names
        .iter()
        .zip(fakes)
        .fold(Merge::builder(), |merge, (name, fake)| merge.upstream(named(name, fake)))
}

fn after(seconds: u32, body: &'static str) -> Fake {
    Fake::raw(move |_, _| async move {
        tokio::time::sleep(seconds * SECOND).await;
        reply(200, &[("set-cookie", "id=1")], body)
    })
}

fn gzipped(text: String) -> Fake {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(text.as_bytes()).unwrap();
    Fake::once(reply(200, &[("content-encoding", "gzip")], encoder.finish().unwrap()))
}

#[tokio::test(start_paused = true)]
async fn all_are_called_at_once_and_later_ones_in_the_list_win_at_the_top_level() {
    let start = Instant::now();
    let merge = of(&[
        &after(3, r#"{"a":1,"both":{"x":1}}"#),
        &after(2, r#"{"both":{"y":2}}"#),
        &gzipped(r#"{"c":3}"#.into()),
    ]);
    let reply = ask(&merge.build(), bare("GET")).await;
    assert_eq!(
        (reply.json(), start.elapsed()),
        (json!({"a": 1, "both": {"y": 2}, "c": 3}), 3 * SECOND)
    );
    assert_eq!(
        (reply.header("x-krakend-completed"), reply.header("set-cookie")),
        (Some("true"), None)
    );
    assert_eq!(reply.header("content-type"), Some("application/json"));
}

#[tokio::test]
async fn numbers_keep_their_digits() {
    let text =
        r#"{"a":123456789012345678901234567890,"b":[0.10,1E400,-0],"c":1.000000000000000000001}"#;
    assert_eq!(ask(&of(&[&Fake::always(200, text)]).build(), bare("GET")).await.text(), text);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_large_late_broken_or_no_object_fails_its_upstream_alone() {
    let padded = |length: usize| format!(r#"{{"b":"{}"}}"#, "x".repeat(length - 8));
    let (_stalled, body) = pipe("{");
    let bad = [
        (Fake::once(reply(200, &[], padded(101))), 502),
        (gzipped(padded(5000)), 502),
        (Fake::hanging(), 504),
        (Fake::once(reply(200, &[], body)), 504),
        (Fake::once(reply(200, &[], breaking("{}"))), 502),
        (Fake::always(200, "[1]"), 502),
        (Fake::always(200, r#"{"b":1} and more"#), 502),
        (Fake::always(204, ""), 502),
        (Fake::always(302, "{}"), 302),
        (Fake::new(|_| panic!("boom")), 500),
    ];
    for (fake, status) in bad {
        let (log, good) = (Log::capture(), Fake::once(reply(200, &[], padded(100))));
        let merge = of(&[&good, &fake]).max_reply_bytes(100).timeout(SECOND).error_keys(true);
        let reply = ask(&merge.build(), bare("GET")).await;
        let json = reply.json();
        assert_eq!(
            (json["b"].as_str().unwrap().len(), &json["error_b"]["http_status_code"]),
            (92, &json!(status))
        );
        assert_eq!((reply.header("x-krakend-completed"), log.faults().len()), (Some("false"), 1));
    }
}

#[tokio::test(start_paused = true)]
async fn an_upstream_that_is_late_for_the_merge_counts_in_its_breaker() {
    for layer in [api(), api().timeout(HOUR).retry(RetryPolicy::new())] {
        let breaker = Breaker::new();
        let merge = of(&[&Fake::always(200, "{}")])
            .upstream(wrap(layer.breaker(breaker.clone()), &Fake::hanging()));
        assert_eq!(ask(&merge.timeout(SECOND).build(), bare("GET")).await.status, 200);
        assert_eq!(tally(&breaker), (1, 1));
    }
}

#[tokio::test]
async fn where_all_fail_it_is_a_500_under_the_chosen_header_and_the_log_has_them_all() {
    let log = Log::capture();
    let limited = Fake::new(|_| reply(429, &[("retry-after", "7")], ""));
    let merge = of(&[&Fake::refusing(), &limited]).completed_header("x-whole".parse().unwrap());
    let reply = ask(&merge.build(), bare("GET")).await;
    assert_eq!((reply.status.as_u16(), reply.header("x-whole")), (500, Some("false")));
    assert_eq!((reply.header("x-krakend-completed"), reply.header("retry-after")), (None, None));
    assert!(
        log.faults().len() == 1 && log.text().contains("a: connection_refused"),
        "{}",
        log.text()
    );
}

#[tokio::test]
async fn an_error_key_is_bounded_cannot_be_forged_and_says_little_at_minimal() {
    let long = Fake::new(|_| reply(500, &[], "trace ".repeat(50_000)));
    let merge =
        of(&[&long, &Fake::always(200, r#"{"error_a":"forged"}"#)]).error_keys(true).build();
    let key = &ask(&merge, bare("GET")).await.json()["error_a"];
    assert!((1..=64 << 10).contains(&key["http_body"].as_str().unwrap().len()));
    let minimal =
        ask_with(FaultLayer::builder().detail(Detail::Minimal), &merge, bare("GET")).await;
    assert_eq!(minimal.json()["error_a"]["http_body"], "Internal Server Error");
}

#[tokio::test(start_paused = true)]
async fn an_error_body_that_stalls_keeps_its_status() {
    let (_stalled, body) = pipe("no such");
    let merge = of(&[&Fake::once(reply(404, &[], body))]).error_keys(true).timeout(SECOND).build();
    let expected = json!({"error_a": {"http_status_code": 404, "http_body": "no such"}});
    assert_eq!(ask(&merge, bare("GET")).await.json(), expected);
}

#[tokio::test(start_paused = true)]
async fn each_upstream_gets_the_body_and_only_its_own_credentials_and_a_bad_upload_goes_to_none() {
    let (a, b) = (Fake::always(200, "{}"), Fake::always(200, "{}"));
    let keyed = named("a", &a).map_request(|mut request| {
        request.headers_mut().insert("x-api-key", "for-a".parse().unwrap());
        request
    });
    let merge =
        Merge::builder().upstream(keyed).upstream(named("b", &b)).max_request_bytes(5).build();
    let (_stalled, slow) = pipe("x");
    for (body, status) in
        [("query".into(), 200), ("larger".into(), 413), (breaking("x"), 400), (slow, 408)]
    {
        assert_eq!(ask(&merge, request("POST", "/", &[], body)).await.status, status);
    }
    let ([a], [b]) = (&a.seen()[..], &b.seen()[..]) else { panic!("one call each") };
    assert!(a.body == "query" && b.body == "query");
    assert!(a.headers.contains_key("x-api-key") && !b.headers.contains_key("x-api-key"));
}

#[tokio::test]
async fn head_and_conditional_requests_ask_each_upstream_for_its_whole_reply() {
    let fake = Fake::always(200, r#"{"a":1}"#);
    for client in versions() {
        let gateway = Gateway::new(of(&[&fake]).build(), &client).await;
        let reply = gateway
            .send(request("HEAD", "/", &[("if-none-match", "*"), ("range", "bytes=0-1")], ()))
            .await;
        assert_eq!(
            (reply.header("content-length"), reply.body.len(), reply.aborted),
            (Some("7"), 0, false)
        );
    }
    for seen in fake.seen() {
        assert_eq!(seen.method, "GET");
        assert!(!seen.headers.contains_key("if-none-match") && !seen.headers.contains_key("range"));
    }
}

#[tokio::test]
async fn an_error_key_does_not_give_away_the_upstreams_address() {
    let echo = Fake::raw(async |_, request| {
        reply(500, &[], format!("cannot reach {}", request.headers()["host"].to_str().unwrap()))
    });
    let merge = Merge::builder().upstream(echo.behind(api(), &client()).await).error_keys(true);
    let reply = ask(&merge.build(), bare("GET")).await;
    assert_eq!(reply.json()["error_api"]["http_body"], "cannot reach [upstream]");
}

#[tokio::test]
async fn an_upstream_that_is_left_out_is_logged_once_with_the_id_that_the_client_sees() {
    let merge = of(&[&Fake::refusing(), &Fake::always(200, "{}")]).build();
    let coded = FaultLayer::builder().on_fault(|fault, _| Some(fault.clone().with_code("seen")));
    let (log, nested) = (Log::capture(), coded.build().layer(merge.clone()));
    let outer = FaultLayer::builder().always_send_trace_id(true);
    let reply = ask_with(outer, &nested, bare("GET")).await;
    let [event] = &log.faults()[..] else { panic!("{}", log.text()) };
    assert_eq!(
        (event["trace_id"].as_str(), &event["code"]),
        (reply.header("x-trace-id"), &json!("seen"))
    );

    let log = Log::capture();
    drop(merge.oneshot(bare("GET")).await);
    assert_eq!(log.faults().len(), 1);
}
