//! No caller can open a breaker, by its method, path, headers, body or timing.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use axum::Router;
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, sleep},
};

use crate::support::*;

const TOO_LARGE: &str =
    "HTTP/1.1 413 Content Too Large\r\ncontent-length: 9\r\nconnection: close\r\n\r\ntoo large";

/// Answers after the head, and closes with the upload unread.
async fn refusing(reply: &'static str) -> String {
    raw_upstream(move |mut socket| async move {
        read_head(&mut socket).await;
        let _ = socket.write_all(reply.as_bytes()).await;
    })
    .await
}

fn guarded(url: &str) -> (UpstreamLayer, Breaker) {
    let breaker = Breaker::new();
    (api().endpoints(Endpoints::new([url]).unwrap()).breaker(breaker.clone()).build(), breaker)
}

fn upload(headers: &[(&str, &str)]) -> Request<Body> {
    static LARGE: [u8; 8 << 20] = [0; 8 << 20];
    request("POST", "/", headers, &LARGE[..])
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_that_the_upstream_hangs_up_on_never_counts() {
    for reply in [TOO_LARGE, ""] {
        let (layer, breaker) = guarded(&refusing(reply).await);
        for _ in 0..30 {
            let status = ask(&layer.layer(client()), upload(&[])).await.status;
            assert!(status == 413 || status == 502, "{status}");
        }
        assert_eq!(tally(&breaker), (0, 0));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn with_the_connector_an_early_413_is_always_read() {
    let client = || {
        legacy::Client::builder(TokioExecutor::new())
            .build(EarlyReplyConnector::new(HttpConnector::new()))
    };
    let upstream = guarded(&refusing(TOO_LARGE).await).0.layer(client());
    for _ in 0..200 {
        let reply = ask(&upstream, upload(&[])).await;
        assert_eq!((reply.status.as_u16(), &reply.json()["detail"]), (413, &"too large".into()));
    }
    let silent = guarded(&refusing("").await).0.layer(client());
    assert_fault(&ask(&silent, upload(&[])).await, 502, "connection_reset");
}

#[tokio::test]
async fn a_hang_up_counts_for_a_small_request_and_not_for_huge_headers() {
    let url = raw_upstream(async |mut socket| {
        read_head(&mut socket).await;
        sleep(Duration::from_millis(20)).await;
    })
    .await;
    for (padding, counted) in [(10, 1), (20_000, 0)] {
        let (layer, breaker) = guarded(&url);
        let reply = ask(
            &layer.layer(client()),
            request("POST", "/", &[("cookie", &"x".repeat(padding))], "small"),
        )
        .await;
        assert_fault(&reply, 502, "connection_reset");
        assert_eq!(tally(&breaker), (counted, counted));
    }
}

/// Sends a head that expects a 100, and the body only if that comes. Returns each head that came.
async fn expecting(url: &str) -> Vec<String> {
    let mut socket = TcpStream::connect(url.strip_prefix("http://").unwrap()).await.unwrap();
    socket
        .write_all(
            b"POST / HTTP/1.1\r\nhost: a\r\nexpect: 100-Continue\r\ncontent-length: 4\r\n\r\n",
        )
        .await
        .unwrap();
    let mut heads = vec![read_head(&mut socket).await[9..12].to_owned()];
    if heads[0] == "100" {
        socket.write_all(b"data").await.unwrap();
        heads.push(read_head(&mut socket).await[9..12].to_owned());
    }
    heads
}

#[tokio::test]
async fn an_upload_that_expects_a_100_waits_for_the_upstreams() {
    let gateway =
        Gateway::new(guarded(&refusing(TOO_LARGE).await).0.layer(client()), &client()).await;
    for _ in 0..20 {
        assert_eq!(expecting(&gateway.url).await, ["413"]);
    }
    let ignoring = raw_upstream(async |mut socket| {
        read_head(&mut socket).await;
        socket.read_exact(&mut [0; 4]).await.unwrap();
        socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n").await.unwrap();
    });
    let willing = Fake::always(200, "").url().await;
    for (url, client) in
        [(&willing, client()), (&willing, h2_client()), (&ignoring.await, client())]
    {
        let gateway = Gateway::new(proxy(api().timeout(5 * SECOND), [url], &client), &client).await;
        assert_eq!(expecting(&gateway.url).await, ["100", "200"]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_expectation_delays_no_client_that_cannot_hear_the_100() {
    let reading = Fake::raw(async |_, request: Request<Body>| {
        let body = std::convert::identity(request).into_body();
        reply(200, &[], body.collect().await?.to_bytes())
    });
    let layer = api().endpoints(Endpoints::new(["http://127.0.0.1:9"]).unwrap());
    let start = Instant::now();
    let reply =
        ask(&wrap(layer, &reading), request("POST", "/", &[("expect", "100-continue")], "data"))
            .await;
    assert_eq!((reply.text().as_str(), start.elapsed()), ("data", Duration::ZERO));
}

#[tokio::test]
async fn an_unknown_method_or_a_prompt_that_is_too_long_does_not_count_and_still_fails_over() {
    let too_long = r#"{"error":{"message":"too long","code":"context_length_exceeded"}}"#;
    for (status, body) in [(501, "Unsupported method"), (505, ""), (500, too_long)] {
        for on_error in ON_ERRORS {
            let breaker = Breaker::new();
            let primary = Fake::always(status, body)
                .behind(api().on_error(on_error).breaker(breaker.clone()), &client())
                .await;
            let list = Failover::builder()
                .upstream(primary)
                .upstream(named("spare", &Fake::always(200, "")));
            assert_eq!(ask(&list.build(), bare("GET")).await.status, 200);
            assert_eq!(tally(&breaker), (0, 0), "{status} {on_error:?}");
        }
    }
}

#[tokio::test]
async fn subscribers_who_leave_a_healthy_feed_are_successes() {
    let calls = Arc::new(AtomicUsize::new(0));
    let url = serve(Router::new().fallback(async move || {
        if calls.fetch_add(1, SeqCst) % 4 == 0 {
            return reply(500, &[], ()).unwrap();
        }
        let (feed, body) = pipe(CHUNK);
        tokio::spawn(async move { feed.abandoned().await });
        events(body).unwrap()
    }));
    let (layer, breaker) = guarded(&url.await);
    let gateway = Gateway::new(layer.layer(client()), &client()).await;
    for call in 1..=40 {
        gateway.open(bare("GET")).await.unwrap().frame().await;
        until(|| breaker.counts().calls() == call).await;
    }
    assert_eq!((tally(&breaker), breaker.state()), ((40, 10), BreakerState::Closed));
}

#[tokio::test(start_paused = true)]
async fn leaving_a_stream_that_has_gone_silent_counts_for_nothing() {
    for (silence, expected) in [(5, (1, 0)), (60, (0, 0))] {
        let (breaker, (_feed, body)) = (Breaker::new(), pipe(CHUNK));
        let Ok(mut response) = wrap(api().breaker(breaker.clone()), &Fake::once(events(body)))
            .oneshot(bare("GET"))
            .await;
        response.frame().await;
        assert!(tokio::time::timeout(silence * SECOND, response.frame()).await.is_err());
        drop(response);
        assert_eq!(tally(&breaker), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_download_that_is_cut_after_the_client_stopped_reading_does_not_count() {
    for (pause, expected) in [(0, (1, 1)), (60, (0, 0))] {
        let (breaker, (feed, body)) = (Breaker::new(), pipe(vec![0; 100_000]));
        let Ok(mut response) =
            wrap(api().breaker(breaker.clone()), &Fake::once(reply(200, &[], body)))
                .oneshot(bare("GET"))
                .await;
        response.frame().await;
        feed.send("still in the socket");
        sleep(pause * SECOND).await;
        feed.fail();
        assert!(Reply::read(response).await.aborted);
        assert_eq!(tally(&breaker), expected);
    }
}

/// An HTTP/2 upstream that resets each stream with `reason`, after a response head if `begun`.
async fn resetting(reason: h2::Reason, begun: bool) -> String {
    raw_upstream(move |socket| async move {
        let mut connection = h2::server::handshake(socket).await.unwrap();
        while let Some(Ok((_, mut respond))) = connection.accept().await {
            tokio::spawn(async move {
                if !begun {
                    return respond.send_reset(reason);
                }
                let head = Response::builder().header("content-type", "application/grpc");
                let mut stream = respond.send_response(head.body(()).unwrap(), false).unwrap();
                sleep(Duration::from_millis(100)).await;
                stream.send_reset(reason);
            });
        }
    })
    .await
}

#[tokio::test]
async fn a_reset_stream_gets_grpcs_own_code_and_a_passed_deadline_does_not_count() {
    use h2::Reason as R;
    for (reason, code, counted) in [
        (R::CANCEL, "1", 0),
        (R::PROTOCOL_ERROR, "13", 0),
        (R::INTERNAL_ERROR, "13", 1),
        (R::FLOW_CONTROL_ERROR, "13", 1),
        (R::REFUSED_STREAM, "14", 1),
        (R::ENHANCE_YOUR_CALM, "8", 1),
        (R::INADEQUATE_SECURITY, "7", 1),
    ] {
        for begun in [false, true] {
            let (layer, breaker) = guarded(&resetting(reason, begun).await);
            let gateway = Gateway::new(layer.layer(h2_client()), &h2_client()).await;
            let headers =
                [("content-type", "application/grpc"), ("te", "trailers"), ("grpc-timeout", "1m")];
            let reply = gateway.send(request("POST", "/Echo/Say", &headers, ())).await;
            assert_eq!(
                reply.trailers.as_ref().unwrap_or(&reply.headers)["grpc-status"],
                code,
                "{reason:?}"
            );
            assert_eq!(tally(&breaker), (counted, counted), "{reason:?} {begun}");
        }
    }
}
