//! A tonic client, a gateway, and a tonic server.

mod echo;

use std::{sync::Arc, time::Duration};

use axum::{Router, body::Body};
use http::Request;
use tokio::{net::TcpStream, sync::Notify};
use tonic::Code;
use tower::Layer;
use tower_faultline::{Breaker, BreakerState, Detail, Fault, Kind, OnError, UpstreamLayerBuilder};
use tower_faultline_tests::{Log, dead_port, h2_client, raw_upstream, reset, send_with, serve};

use self::echo::{say, server, stream};
use crate::support::*;

async fn gateway(upstream: UpstreamLayerBuilder) -> String {
    let app = Router::new().route_service("/Echo/{method}", upstream.build().layer(h2_client()));
    serve(app.layer(errors().build())).await
}

async fn failure(url: &str, path: &'static str, text: &str) -> (Code, String) {
    let status = say(url, path, text).await.unwrap_err();
    (status.code(), status.message().to_owned())
}

#[tokio::test]
async fn healthy_unary_and_streaming_calls_are_unchanged() {
    let log = Log::capture();
    let url = gateway(api(&server().await).breaker(Breaker::new())).await;
    let large = "wide ".repeat(100_000);
    let reply = say(&url, "/Echo/Say", &large).await.unwrap();
    assert_eq!(reply.metadata().get("x-served-by").unwrap(), "echo");
    assert_eq!(reply.into_inner(), large);

    let mut words = stream(&url, "one two").await;
    for expected in [Some("one"), Some("two"), None] {
        assert_eq!(words.message().await.unwrap().as_deref(), expected);
    }
    assert_eq!(log.text(), "");
}

#[tokio::test]
async fn a_call_without_a_reply_gets_a_fitting_code_and_rest_gets_a_problem() {
    let breaker = Breaker::builder().consecutive_failures(2).build().unwrap();
    let url = gateway(api(&dead_port()).breaker(breaker)).await;
    let refused = (Code::Unavailable, "upstream connection refused".to_owned());
    assert_eq!(failure(&url, "/Echo/Say", "hi").await, refused);

    let rest = ask_with(&format!("{url}/Echo/Say"), &[]).await;
    assert_eq!(rest.status, 502);
    assert_eq!(rest.header("content-type"), Some("application/problem+json"));

    let open = (Code::Unavailable, "circuit breaker open".to_owned());
    assert_eq!(failure(&url, "/Echo/Say", "hi").await, open);
    let unknown = (Code::Unimplemented, "no matching route".to_owned());
    assert_eq!(failure(&url, "/Other/Say", "hi").await, unknown);

    let url = gateway(api(&server().await).timeout(Duration::from_millis(100))).await;
    let late = (Code::DeadlineExceeded, "request timeout".to_owned());
    assert_eq!(failure(&url, "/Echo/Say", "hang").await, late);
}

#[tokio::test]
async fn a_fault_is_a_trailers_only_reply() {
    let url = gateway(api(&dead_port())).await;
    let request =
        Request::post(format!("{url}/Echo/Say")).header("content-type", "application/grpc+proto");
    let response = h2_client().request(request.body(Body::empty()).unwrap()).await.unwrap();
    assert!(http_body::Body::is_end_stream(response.body()));
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["content-type"], "application/grpc");
    assert_eq!(response.headers()["grpc-status"], "14");
    assert_eq!(response.headers()["grpc-message"], "upstream%20connection%20refused");

    let request =
        Request::post(format!("{url}/Echo/Say")).header("content-type", "application/json");
    assert_eq!(send_with(&h2_client(), request.body(Body::empty()).unwrap()).await.status, 502);
}

#[tokio::test]
async fn the_applications_faults_and_panics_have_their_codes_and_words() {
    let words = " 100% café\r\nx: 1 ";
    for (fault, code) in [
        (Fault::bad_request(), Code::InvalidArgument),
        (Fault::unauthorized(), Code::Unauthenticated),
        (Fault::forbidden(), Code::PermissionDenied),
        (Fault::not_found(), Code::NotFound),
        (Fault::conflict(), Code::Aborted),
        (Fault::too_many_requests(), Code::ResourceExhausted),
        (Fault::not_implemented(), Code::Unimplemented),
        (Fault::service_unavailable(), Code::Unavailable),
        (Fault::new(Kind::TlsHandshakeFailure), Code::Unavailable),
    ] {
        let url = listener(errors(), raising(fault.with_message(words))).await;
        assert_eq!(failure(&url, "/Echo/Say", "hi").await, (code, words.to_owned()));
    }
    let url =
        listener(errors().detail(Detail::Minimal), raising(Fault::gone().with_message(words)))
            .await;
    assert_eq!(failure(&url, "/Echo/Say", "hi").await.1, "Gone");

    let url = listener(errors(), Router::new().fallback(async || -> () { panic!("secret") })).await;
    assert_eq!(
        failure(&url, "/Echo/Say", "hi").await,
        (Code::Internal, "internal error".to_owned())
    );
}

#[tokio::test]
async fn a_plain_http_error_from_the_upstream_maps_by_grpcs_own_table() {
    for (status, code) in [
        (401, Code::Unauthenticated),
        (404, Code::Unimplemented),
        (429, Code::Unavailable),
        (500, Code::Unknown),
    ] {
        let reply = (http::StatusCode::from_u16(status).unwrap(), "from a proxy");
        let url = gateway(api(&serve(Router::new().fallback(reply)).await)).await;
        assert_eq!(failure(&url, "/Echo/Say", "hi").await, (code, "from a proxy".to_owned()));
    }
}

#[tokio::test]
async fn the_upstreams_own_status_passes_and_the_breaker_reads_it() {
    let upstream = server().await;
    let trips_at_once = || Breaker::builder().consecutive_failures(1).build().unwrap();
    for (text, code, opens) in
        [("missing", Code::NotFound, false), ("down", Code::Unavailable, true)]
    {
        let breaker = trips_at_once();
        let url = gateway(api(&upstream).on_error(OnError::Hide).breaker(breaker.clone())).await;
        let status = say(&url, "/Echo/Say", text).await.unwrap_err();
        assert_eq!((status.code(), status.message(), status.details()), (code, text, &b"more"[..]));
        assert_eq!(breaker.state() != BreakerState::Closed, opens, "in headers");

        let breaker = trips_at_once();
        let url = gateway(api(&upstream).breaker(breaker.clone())).await;
        let mut words = stream(&url, &format!("one {text}")).await;
        assert_eq!(words.message().await.unwrap().unwrap(), "one");
        let status = words.message().await.unwrap_err();
        assert_eq!((status.code(), status.message()), (code, text));
        assert_eq!(breaker.state() != BreakerState::Closed, opens, "in trailers");
    }
}

#[tokio::test]
async fn a_stream_that_is_cut_between_messages_ends_in_a_status() {
    let (upstream, cut) = (server().await, Arc::new(Notify::new()));
    let signal = cut.clone();
    let relay = raw_upstream(move |mut near| {
        let (upstream, cut) = (upstream.clone(), signal.clone());
        async move {
            let mut far = TcpStream::connect(&upstream["http://".len()..]).await.unwrap();
            tokio::select! {
                _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
                () = cut.notified() => reset(near),
            }
        }
    });
    let log = Log::capture();
    let mut words = stream(&gateway(api(&relay.await)).await, "one hang").await;
    assert_eq!(words.message().await.unwrap().unwrap(), "one");
    cut.notify_one();
    let status = words.message().await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert_eq!(status.message(), "upstream response body could not be read");
    assert_eq!(log.faults().len(), 1);
}
