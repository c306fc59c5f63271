//! Metrics, the log, and the fault that outer middleware can read.

use axum::{Router, body::Body, middleware::map_response, response::Response, routing::get};
use metrics_exporter_prometheus::PrometheusBuilder;
use serde_json::json;
use tower::Layer;
use tower_faultline::{
    Breaker, Detail, Fault, Format, Kind, OnError, Protocol, RetryPolicy, UpstreamLayerBuilder,
};
use tower_faultline_tests::{Log, client, dead_port, serve};

use crate::support::*;

fn mount(app: Router, name: &'static str, upstream: UpstreamLayerBuilder) -> Router {
    app.route_service(&format!("/{name}/{{*rest}}"), upstream.name(name).build().layer(client()))
}

fn trips_after(failures: u32) -> Breaker {
    Breaker::builder().consecutive_failures(failures).build().unwrap()
}

#[tokio::test]
async fn a_scrape_has_the_exact_counts_of_known_failures() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let handle = recorder.handle();

    let events = [("content-type", "text/event-stream")];
    let app = Router::new().route("/metrics", get(move || std::future::ready(handle.render())));
    let app = mount(app, "dead", api(&dead_port()).breaker(trips_after(2)));
    let app =
        mount(app, "flaky", answering(503, &[], "").await.retry(RetryPolicy::new().attempts(3)));
    let app = mount(app, "raw", answering(404, &[], "").await.on_error(OnError::PassThrough));
    let app = mount(
        app,
        "chat",
        answering(200, &events, "data: {}\n\n").await.stream(Protocol::OpenAiChat),
    );
    let app = mount(app, "fine", answering(200, &[], "").await);
    let url = listener(errors(), app.layer(errors().format(Format::OpenAi).build())).await;
    for (name, calls) in
        [("dead", 5), ("flaky", 1), ("raw", 1), ("chat", 2), ("fine", 3), ("none", 4)]
    {
        for call in 0..calls {
            ask_with(&format!("{url}/{name}/{call}"), &[]).await;
        }
    }

    let scrape = ask_with(&format!("{url}/metrics"), &[]).await.text();
    let mut samples: Vec<_> =
        scrape.lines().filter(|line| line.starts_with("faultline_")).collect();
    samples.sort_unstable();
    let expected = r#"
        faultline_breaker_transitions_total{upstream="dead",from="closed",to="open"} 1
        faultline_breakers{upstream="dead",state="closed"} 0
        faultline_breakers{upstream="dead",state="open"} 1
        faultline_failed_streams_total{kind="stream_truncated",upstream="chat"} 2
        faultline_faults_total{kind="circuit_open",status="503",upstream="dead"} 3
        faultline_faults_total{kind="connection_refused",status="502",upstream="dead"} 2
        faultline_faults_total{kind="no_route",status="404",upstream=""} 4
        faultline_faults_total{kind="stream_truncated",status="502",upstream="chat"} 2
        faultline_faults_total{kind="upstream_error",status="404",upstream="raw"} 1
        faultline_faults_total{kind="upstream_error_body_empty",status="503",upstream="flaky"} 1
        faultline_retries_total{upstream="flaky"} 2"#;
    assert_eq!(samples, expected.trim().lines().map(str::trim).collect::<Vec<_>>());
}

#[tokio::test]
async fn an_error_with_its_own_body_is_counted_when_asked() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let app = Router::new().fallback(async || (http::StatusCode::CONFLICT, axum::Json(json!({}))));
    for reports in [false, true] {
        ask_with(&listener(errors().report_own_errors(reports), app.clone()).await, &[]).await;
    }
    let counted = r#"faultline_faults_total{kind="conflict",status="409",upstream=""} 1"#;
    assert!(recorder.handle().render().lines().any(|line| line == counted));
}

#[tokio::test]
async fn a_fault_is_one_event_with_opentelemetrys_field_names() {
    let (log, dead) = (Log::capture(), dead_port());
    let url =
        listener(errors().detail(Detail::Minimal), proxy(api(&dead)).layer(errors().build())).await;
    ask_with(&format!("{url}/a?token=hush"), &[("authorization", "Bearer hush")]).await;
    let [event] = &log.faults()[..] else { panic!("{}", log.text()) };
    let port: u16 = dead.rsplit(':').next().unwrap().parse().unwrap();
    let expected = json!({"level": "WARN", "error.type": "connection_refused",
        "http.response.status_code": 502, "http.request.method": "GET", "url.path": "/a",
        "server.address": "127.0.0.1", "server.port": port, "upstream": "api", "trace_id": TRACE});
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&event[name], value, "{name}");
    }
    assert!(event["exception.message"].as_str().unwrap().contains("refused"));
    assert!(!log.text().contains("hush"));
}

#[tokio::test]
async fn an_ipv6_address_is_logged_without_its_brackets() {
    for (endpoint, port) in [("[::1]:80", json!(80)), ("[::1]", json!(null)), ("::1", json!(null))]
    {
        let log = Log::capture();
        ask(errors(), raising(Fault::new(Kind::Timeout).with_endpoint(endpoint))).await;
        let event = &log.faults()[0];
        assert_eq!((&event["server.address"], &event["server.port"]), (&json!("::1"), &port));
    }
}

#[tokio::test]
async fn a_4xx_logs_below_warning_and_only_our_own_failure_is_an_error() {
    let echoing = r#"{"message":"bad prompt: hush"}"#;
    for (app, level) in [
        (Router::new(), "INFO"),
        (raising(Fault::bad_request().with_message("hush")), "INFO"),
        (proxy(answering(429, &[], echoing).await), "INFO"),
        (proxy(answering(500, &[], echoing).await), "WARN"),
        (proxy(answering(500, &[], echoing).await.on_error(OnError::BadGateway)), "WARN"),
        (proxy(api(&dead_port()).on_error(OnError::Hide)), "WARN"),
        (raising(Fault::from_error("disk")), "ERROR"),
    ] {
        let log = Log::capture();
        ask(errors(), app).await;
        assert_eq!(log.faults().iter().map(|event| &event["level"]).collect::<Vec<_>>(), [level]);
        assert!(!log.text().contains("hush"), "{}", log.text());
    }
}

#[tokio::test]
async fn an_outage_logs_its_start_and_not_each_refusal_as_a_warning() {
    let log = Log::capture();
    let url = listener(errors(), proxy(api(&dead_port()).breaker(trips_after(1)))).await;
    for _ in 0..20 {
        ask_with(&url, &[]).await;
    }
    let count = |level: &str| log.events().iter().filter(|event| event["level"] == level).count();
    assert_eq!((count("ERROR"), count("WARN"), log.faults().len()), (0, 2, 20), "{}", log.text());
}

#[tokio::test]
async fn outer_middleware_finds_the_whole_fault_in_the_response() {
    async fn tell(response: Response) -> Response {
        let fault = response.extensions().get::<Fault>().unwrap();
        Response::new(Body::from(format!("{} {:?}", fault.kind(), fault.upstream())))
    }
    let passed = answering(500, &[], "").await.on_error(OnError::PassThrough);
    for (app, told) in [
        (proxy(api(&dead_port())), r#"connection_refused Some("api")"#),
        (proxy(passed), r#"upstream_error Some("api")"#),
        (Router::new(), "no_route None"),
    ] {
        let app = app.layer(errors().detail(Detail::Minimal).build()).layer(map_response(tell));
        assert_eq!(ask_with(&serve(app).await, &[]).await.text(), told);
    }
}
