//! Each transport kind, provoked on a socket.

use std::time::Duration;

use axum::{Router, body::Body};
use http::Request;
use tower::{Layer, ServiceExt};
use tower_faultline::{Detail, Fault, FaultLayer, UpstreamLayer};
use tower_faultline_tests::{Log, Reply, client, get, raw_upstream, scripted, serve};

use crate::{
    outbound::Outbound,
    support::{assert_problem, wire},
    upstreams::{Failure, failing},
};

const RESET: (u16, &str, &str) = (502, "connection_reset", "upstream connection reset");
const TLS: (u16, &str, &str) = (502, "tls_handshake_failure", "upstream TLS handshake failed");
const TIMEOUT: (u16, &str, &str) = (504, "timeout", "request timeout");
const BODY: (u16, &str, &str) =
    (502, "upstream_response_body_read_error", "upstream response body could not be read");

/// Checks the reply at each level, and the log, for every client that `applies`.
async fn check(failure: Failure, applies: fn(Outbound) -> bool, expected: (u16, &str, &str)) {
    let (status, kind, message) = expected;
    let timeout = Duration::from_millis(if status == 504 { 40 } else { 20_000 });
    for outbound in Outbound::all().filter(|outbound| applies(*outbound)) {
        let upstream = failing(failure, outbound).await;
        for detail in [Detail::Standard, Detail::Full] {
            let log = Log::capture();
            let layer = FaultLayer::builder().detail(detail).build();
            let url = serve(outbound.proxy(upstream.clone(), timeout).layer(layer)).await;
            let reply = get(format!("{url}/v1/widgets?sig=hunter2")).await;

            let case = (failure, outbound, log.text());
            assert_problem(&reply, status, kind, &case);
            let body = reply.json();
            assert_eq!(body["detail"], message, "{case:?}");
            assert_eq!(body["instance"], "/v1/widgets");
            assert!(!(wire(&reply) + &log.text()).contains("hunter2"), "{case:?}");
            assert_eq!(log.faults().len(), 1, "{case:?}");
            assert!(log.faults()[0]["exception.message"].is_string(), "{case:?}");
            if detail == Detail::Standard {
                for private in ["internal.test", "127.0.0.1", "billing", "hyper", "os error"] {
                    assert!(!wire(&reply).contains(private), "{case:?}: {}", wire(&reply));
                }
            } else if outbound.layered {
                assert_eq!(body["destination"], "billing");
                assert_eq!(body["endpoint"], upstream.rsplit('/').next().unwrap());
                assert_eq!(body["cause"], log.faults()[0]["exception.message"]);
            }
        }
    }
}

macro_rules! cases {
    ($($name:ident: $failure:ident, $applies:expr, $expected:expr;)*) => {$(
        #[tokio::test]
        async fn $name() {
            check(Failure::$failure, $applies, $expected).await;
        }
    )*};
}

cases! {
    a_closed_port_is_connection_refused:
        Refuse, |_| true, (502, "connection_refused", "upstream connection refused");
    an_unknown_name_is_dns_failure:
        UnknownName, |_| true, (502, "dns_failure", "upstream host not resolved");
    a_tcp_reset_is_connection_reset: Reset, |_| true, RESET;
    a_close_before_the_head_is_connection_reset: Close, |_| true, RESET;
    a_close_inside_the_head_is_connection_reset: HalfHead, |o| !o.http2, RESET;
    an_http2_stream_reset_is_connection_reset: ResetStream, |o| o.http2, RESET;
    an_http2_goaway_is_connection_reset: GoAway, |o| o.http2, RESET;
    another_protocol_is_upstream_protocol_error:
        NotHttp, |_| true, (502, "upstream_protocol_error", "upstream sent an invalid response");
    a_silent_upstream_is_a_timeout: Silence, |_| true, TIMEOUT;
    reqwests_timeout_in_the_body_is_a_timeout: StallBody, |o| o.reqwest && !o.layered, TIMEOUT;
    a_cut_body_that_a_handler_reads_is_a_body_read_error: CutBody, |o| !o.layered, BODY;
    an_untrusted_certificate_is_a_tls_failure: Untrusted, |o| o.tls, TLS;
    a_certificate_for_another_name_is_a_tls_failure: WrongName, |o| o.tls, TLS;
    a_plaintext_peer_is_a_tls_failure: Plaintext, |o| o.tls, TLS;
    a_close_in_the_handshake_is_a_tls_failure: CloseInHandshake, |o| o.tls, TLS;
    a_certificate_required_alert_is_a_tls_failure: WantClientCertificate, |o| o.tls, TLS;
}

#[tokio::test]
async fn a_cut_body_that_is_streamed_is_aborted_and_logged_once() {
    for outbound in Outbound::all().filter(|outbound| outbound.layered) {
        let log = Log::capture();
        let upstream = failing(Failure::CutBody, outbound).await;
        let url = serve(outbound.proxy(upstream, Duration::MAX).layer(FaultLayer::new())).await;
        // hyper drops a head that it has not flushed when the body fails.
        if let Ok(response) = client().get(url.parse().unwrap()).await {
            assert!(Reply::read(response).await.aborted, "{outbound:?}");
        }
        let [event] = &log.faults()[..] else { panic!("{outbound:?}: {}", log.text()) };
        assert_eq!((&event["error.type"], &event["upstream"]), (&BODY.1.into(), &"billing".into()));
    }
}

#[tokio::test]
async fn any_other_transport_failure_is_upstream_request_error() {
    let looping = scripted("HTTP/1.1 302 Found\r\nlocation: /\r\nconnection: close\r\n\r\n").await;
    for outbound in Outbound::all().filter(|o| o.reqwest && o.layered && !o.http2 && !o.tls) {
        let proxy = outbound.proxy(looping.clone(), Duration::from_secs(20));
        let reply = get(serve(proxy.layer(FaultLayer::new())).await).await;
        assert_problem(&reply, 502, "upstream_request_error", outbound);
        assert_eq!(reply.json()["detail"], "upstream request failed");
    }
    // The plain connector does not speak TLS, and says so before it dials.
    let https = raw_upstream(async |_| {}).await.replace("http", "https");
    let app = Router::new().fallback(async move || {
        client().get(https.parse().unwrap()).await?;
        Ok::<_, Fault>(())
    });
    let reply = get(serve(app.layer(FaultLayer::new())).await).await;
    assert_problem(&reply, 502, "upstream_request_error", "hyper-util");
}

#[tokio::test]
async fn the_endpoint_is_learnt_from_the_request_and_a_fault_is_a_reply_by_itself() {
    let dead = tower_faultline_tests::dead_port();
    let request = Request::get(format!("{dead}/?sig=hunter2")).body(Body::empty()).unwrap();
    let Ok(response) = UpstreamLayer::new("billing").layer(client()).oneshot(request).await;
    let fault = response.extensions().get::<Fault>().unwrap();
    assert_eq!(
        (fault.upstream(), fault.endpoint()),
        (Some("billing"), dead.strip_prefix("http://"))
    );
    let reply = Reply::read(response).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["kind"]), (502, &"connection_refused".into()));
    assert!(!wire(&reply).contains("127.0.0.1"));
}
