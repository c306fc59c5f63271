use tower::service_fn;

use crate::support::*;

fn list(upstreams: impl IntoIterator<Item = Upstream<Body>>) -> FailoverBuilder<Body> {
    upstreams.into_iter().fold(Failover::builder(), FailoverBuilder::upstream)
}

fn dead(name: &str) -> Upstream<Body> {
    proxy(UpstreamLayer::builder(name), [dead_port()], &client()).into()
}

fn open(name: &str, wait: Duration) -> Upstream<Body> {
    let breaker = Breaker::new();
    breaker.open_for(wait);
    wrap(UpstreamLayer::builder(name).breaker(breaker), &Fake::always(200, "")).into()
}

#[tokio::test]
async fn it_moves_on_after_408_429_and_5xx_and_any_other_status_is_the_answer() {
    for on_error in ON_ERRORS {
        for status in [200, 302, 400, 401, 404, 408, 429, 500, 503] {
            let spare = Fake::always(200, "spare");
            let primary = wrap(api().on_error(on_error), &Fake::always(status, ""));
            let reply = ask(&list([primary.into(), named("b", &spare)]).build(), bare("GET")).await;
            assert_eq!(reply.text() == "spare", status >= 408, "{on_error:?} {status}");
            assert_eq!(spare.calls(), usize::from(status >= 408));
        }
    }
}

#[tokio::test]
async fn a_post_passes_dead_and_open_upstreams_to_a_service_of_another_type() {
    let echo = service_fn(|request: Request<Body>| async {
        Ok::<_, BoxError>(Response::new(http_body_util::Full::new(
            request.collect().await?.to_bytes(),
        )))
    });
    let list = list([dead("a"), open("b", HOUR), Upstream::new("c", echo)]).build();
    for client in versions() {
        let log = Log::capture();
        let reply = Gateway::new(list.clone(), &client)
            .await
            .send(request("POST", "/", &[], "order"))
            .await;
        assert_eq!(reply.text(), "order");
        assert!(
            log.text().contains("a: connection_refused") && log.faults().is_empty(),
            "{}",
            log.text()
        );
    }
}

#[tokio::test]
async fn a_post_that_was_received_moves_on_only_by_choice() {
    for primary in [Fake::always(503, ""), Fake::new(|_| Err(connection_reset()))] {
        let key = [("idempotency-key", "k")];
        for (headers, opted_in, calls) in [(&[][..], false, 0), (&key, false, 0), (&[], true, 1)] {
            let spare = Fake::always(200, "");
            let list = list([primary.behind(api(), &client()).await.into(), named("b", &spare)]);
            let reply = ask(
                &list.repeat_non_idempotent(opted_in).build(),
                request("POST", "/", headers, "x"),
            )
            .await;
            assert_eq!((spare.calls(), reply.status == 200), (calls, calls == 1));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_post_that_an_earlier_attempt_delivered_does_not_pass_for_unsent() {
    let refused = || Err(std::io::Error::from(std::io::ErrorKind::ConnectionRefused).into());
    let primary = Fake::new(move |n| if n == 0 { reply(503, &[], "") } else { refused() });
    let primary = wrap(api().retry(RetryPolicy::new().repeat_non_idempotent(true)), &primary);
    let spare = Fake::always(200, "");
    let reply = ask(&list([primary.into(), named("b", &spare)]).build(), bare("POST")).await;
    assert_eq!((reply.status.as_u16(), spare.calls()), (502, 0));
}

#[tokio::test]
async fn where_no_fallback_is_capable_the_reply_names_the_capability() {
    let (log, spare) = (Log::capture(), Fake::always(200, ""));
    let upstreams = [
        dead("a").capabilities(["json_schema", "tools"]),
        named("b", &spare).capabilities(["tools"]),
    ];
    let gateway =
        Gateway::new(list(upstreams).requires(["tools", "json_schema"]).build(), &client()).await;
    let reply = gateway.send(request("POST", "/", &[], "x")).await;
    assert_fault(&reply, 503, "failover_capability_mismatch");
    assert_eq!(reply.header("x-gateway-failover-blocked"), Some("capability_mismatch"));
    assert_eq!(
        (&reply.json()["detail"], spare.calls()),
        (&json!("no fallback supports json_schema"), 0)
    );
    assert!(log.text().contains("a: connection_refused"));
}

#[tokio::test]
async fn a_request_says_what_it_needs_and_skips_the_upstreams_that_lack_it() {
    let able = wrap(api().capabilities(["vision"]), &Fake::always(200, "able"));
    let list = list([named("a", &Fake::always(200, "plain")), able.into()]).build();
    let needing = |need| {
        let mut request = bare("POST");
        request.extensions_mut().insert(Requires::new([need]));
        ask(&list, request)
    };
    assert_eq!(ask(&list, bare("POST")).await.text(), "plain");
    assert_eq!(needing("vision").await.text(), "able");
    assert_fault(&needing("audio").await, 502, "no_destination");
}

#[tokio::test]
async fn where_none_can_be_tried_it_is_no_destination_with_the_shortest_wait() {
    let emptied = proxy(api(), [""; 0], &client()).into();
    let all_open = list([open("a", 9 * HOUR), emptied, open("c", HOUR)]).build();
    let reply = Gateway::new(all_open, &client()).await.get().await;
    assert_fault(&reply, 502, "no_destination");
    assert!((3000..=3600).contains(&reply.header("retry-after").unwrap().parse().unwrap()));
    assert_fault(&ask(&list([]).build(), bare("GET")).await, 502, "no_destination");
}

#[tokio::test(start_paused = true)]
async fn an_upstream_whose_breaker_opens_between_attempts_was_tried() {
    let breaker = Breaker::builder().consecutive_failures(1).build().unwrap();
    let primary = wrap(api().retry(RetryPolicy::new()).breaker(breaker), &Fake::refusing());
    let list = list([primary.into(), open("b", HOUR)]).build();
    assert_fault(&ask(&list, bare("GET")).await, 503, "circuit_open");
    assert_fault(&ask(&list, bare("GET")).await, 502, "no_destination");
}

#[tokio::test]
async fn where_all_fail_the_client_gets_the_last_failure_and_the_log_has_them_all() {
    let log = Log::capture();
    let panics = Upstream::new("b", Fake::new(|_| panic!("boom")));
    let last = Fake::new(|_| reply(429, &[("retry-after", "7")], r#"{"message":"slow down"}"#));
    let reply =
        ask(&list([dead("a"), panics, named("c", &last), open("d", HOUR)]).build(), bare("GET"))
            .await;
    assert_fault(&reply, 429, "upstream_error");
    assert_eq!(
        (&reply.json()["detail"], reply.header("retry-after")),
        (&json!("slow down"), Some("7"))
    );
    let [fault] = &log.faults()[..] else { panic!("{}", log.text()) };
    assert_eq!(fault["upstream"], "c");
    for earlier in ["a: connection_refused", "b: internal_error", "d: circuit_open"] {
        assert!(fault["earlier_failures"].as_str().unwrap().contains(earlier), "{fault}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fallback_is_neither_called_nor_blamed_once_an_outer_deadline_has_passed() {
    let (spare, breaker) = (Fake::hanging(), Breaker::new());
    let list =
        list([named("a", &Fake::hanging()), wrap(api().breaker(breaker.clone()), &spare).into()]);
    let limited = layers::RetryLayer::with_timeout(RetryPolicy::new(), SECOND).layer(list.build());
    assert_fault(&ask(&limited, bare("GET")).await, 504, "timeout");
    assert_eq!((spare.calls(), tally(&breaker)), (0, (0, 0)));
}

#[tokio::test]
async fn one_upstreams_credentials_never_go_to_another() {
    let fakes = [(); 3].map(|()| Fake::always(503, ""));
    let with_key = |fake, name: &'static str, key: &'static str| {
        named(name, fake).map_request(move |mut request| {
            request.headers_mut().insert(name, key.parse().unwrap());
            request
        })
    };
    let upstreams = [
        with_key(&fakes[0], "x-a", "for-a"),
        with_key(&fakes[1], "authorization", "for-b"),
        named("c", &fakes[2]),
    ];
    let secrets = [
        "authorization",
        "proxy-authorization",
        "cookie",
        "x-api-key",
        "api-key",
        "x-goog-api-key",
        "x-amz-security-token",
        "ocp-apim-subscription-key",
        "x-secret-key",
        "x-auth-key",
        "x-functions-key",
        "helicone-auth",
        "cf-access-client-secret",
        "x-openai-key",
        "x-key",
        "x-marked",
    ];
    let mut headers = secrets.map(|name| (name, "for-a")).to_vec();
    headers.push(("idempotency-key", "k"));
    let query = "/v1?key=for-a&page_token=2&api%5Fkey=for-a&sig=for-a&license_key=for-a\
        &X-Amz-Signature=for-a&sort_key=id";
    let mut sent = request("PUT", query, &headers, ());
    sent.headers_mut().get_mut("x-marked").unwrap().set_sensitive(true);
    ask(&list(upstreams).build(), sent).await;

    let [a, b, c] = fakes.map(|fake| fake.seen().remove(0));
    assert_eq!((a.uri.to_string(), a.headers.len()), (query.to_owned(), secrets.len() + 2));
    assert_eq!(
        (b.headers.len(), &b.headers["authorization"]),
        (2, &"for-b".parse().unwrap()),
        "{b:?}"
    );
    assert_eq!(c.headers.keys().collect::<Vec<_>>(), ["idempotency-key"]);
    assert_eq!([b.uri, c.uri], ["/v1?page_token=2&sort_key=id"; 2]);
}

#[tokio::test]
async fn the_requests_credentials_go_to_a_fallback_where_that_is_chosen() {
    let spare = Fake::always(200, "");
    let list = list([dead("a"), named("b", &spare)]).forward_credentials(true).build();
    ask(&list, request("GET", "/", &[("authorization", "shared")], ())).await;
    assert_eq!(spare.seen()[0].headers["authorization"], "shared");
}
