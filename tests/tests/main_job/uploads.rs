//! A client's own broken, oversized or slow upload is never the upstream's fault.

use std::{io, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::DefaultBodyLimit,
    routing::{any, post},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::Request;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tower_faultline::{Fault, FaultLayer, UpstreamLayer};
use tower_faultline_tests::{Client, Reply, client, get, raw_upstream, scripted, send_with, serve};
use tower_http::{limit::RequestBodyLimitLayer, timeout::RequestBodyTimeoutLayer};

use crate::{
    outbound::Outbound,
    support::{assert_problem, both_versions, post_json},
    upstreams::{Failure, failing},
};

const LONG: Duration = Duration::from_secs(20);

async fn proxy(outbound: Outbound, timeout: Duration) -> Router {
    outbound.proxy(failing(Failure::Silence, outbound).await, timeout)
}

/// Sends `bytes` of a body of unknown length, and never ends it.
async fn upload(client: &Client, url: &str, bytes: usize) -> Reply {
    let start = stream::iter([io::Result::Ok(Bytes::from(vec![b'x'; bytes]))]);
    let body = Body::from_stream(start.chain(stream::pending()));
    send_with(client, Request::post(url).body(body).unwrap()).await
}

async fn assert_broken_uploads_are_400(app: Router, case: impl std::fmt::Debug) {
    let url = serve(app.layer(FaultLayer::new())).await;
    for rest in
        ["transfer-encoding: chunked\r\n\r\n2\r\nhi\r\nzz\r\n", "content-length: 99\r\n\r\nhi"]
    {
        let mut socket = TcpStream::connect(url.strip_prefix("http://").unwrap()).await.unwrap();
        socket.write_all(format!("POST / HTTP/1.1\r\nhost: a\r\n{rest}").as_bytes()).await.unwrap();
        socket.shutdown().await.unwrap();
        let mut reply = String::new();
        let _ = socket.read_to_string(&mut reply).await;
        assert!(reply.starts_with("HTTP/1.1 400"), "{case:?} {rest:?}: {reply}");
        assert!(reply.contains(r#""kind":"bad_request""#), "{case:?}: {reply}");
    }
}

#[tokio::test]
async fn a_broken_upload_that_is_forwarded_is_bad_request() {
    for outbound in Outbound::all() {
        assert_broken_uploads_are_400(proxy(outbound, LONG).await, outbound).await;
    }
}

#[tokio::test]
async fn an_oversized_upload_that_is_forwarded_is_content_too_large() {
    for outbound in Outbound::all() {
        let app = proxy(outbound, LONG).await.layer(RequestBodyLimitLayer::new(100));
        let url = serve(app.layer(FaultLayer::new())).await;
        // hyper's HTTP/2 client drops the body's error, which only `UpstreamLayer` has seen.
        let (status, kind) = match outbound.http2 && !outbound.layered {
            true => (400, "bad_request"),
            false => (413, "content_too_large"),
        };
        for client in both_versions() {
            assert_problem(&upload(&client, &url, 200).await, status, kind, outbound);
        }
    }
}

#[tokio::test]
async fn an_upload_that_uses_up_the_timeout_is_request_timeout() {
    for outbound in Outbound::all().filter(|outbound| outbound.layered && !outbound.tls) {
        let app = proxy(outbound, Duration::from_millis(400)).await;
        let url = serve(app.layer(FaultLayer::new())).await;
        let [one, two] = both_versions();
        let replies = tokio::join!(upload(&one, &url, 5), upload(&two, &url, 5));
        for reply in [replies.0, replies.1] {
            assert_problem(&reply, 408, "request_timeout", outbound);
        }
    }
}

#[tokio::test]
async fn an_upload_that_tower_http_gives_up_on_is_request_timeout() {
    for outbound in Outbound::all().filter(|o| !o.tls && (o.layered || !o.http2)) {
        let patience = RequestBodyTimeoutLayer::new(Duration::from_millis(20));
        let url = serve(proxy(outbound, LONG).await.layer(patience).layer(FaultLayer::new())).await;
        for client in both_versions() {
            assert_problem(&upload(&client, &url, 5).await, 408, "request_timeout", outbound);
        }
    }
}

#[tokio::test]
async fn an_upload_that_a_handler_reads_itself_is_the_clients_fault_too() {
    let by_hand = post(async |body: Body| Ok::<_, Fault>(axum::body::to_bytes(body, 100).await?));
    let extracted = post(async |body: Bytes| body).layer(DefaultBodyLimit::max(100));
    for (case, route) in [("by hand", by_hand), ("extracted", extracted)] {
        let app = Router::new().route("/", route);
        assert_broken_uploads_are_400(app.clone(), case).await;
        let url = serve(app.layer(FaultLayer::new())).await;
        for client in both_versions() {
            assert_problem(&upload(&client, &url, 200).await, 413, "content_too_large", case);
        }
    }
}

#[tokio::test]
async fn an_upstreams_cut_reply_in_an_axum_body_is_not_taken_for_the_upload() {
    let cut = scripted("HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nhalf").await;
    let handler = any(async move |_: Bytes| {
        let reply = client().get(cut.parse()?).await?;
        Ok::<_, Fault>(axum::body::to_bytes(Body::new(reply.into_body()), 1000).await?)
    });
    let app = Router::new()
        .route("/plain", handler.clone())
        .route("/watched", handler.layer(UpstreamLayer::new("billing")));
    let url = serve(app.layer(FaultLayer::new())).await;
    for (case, reply) in [
        ("no upload", get(format!("{url}/plain")).await),
        ("a watched upload", post_json(format!("{url}/watched"), "{}").await),
    ] {
        assert_problem(&reply, 502, "upstream_response_body_read_error", case);
    }
}

#[tokio::test]
async fn a_body_of_our_own_that_breaks_is_internal_error() {
    let upstream = raw_upstream(async |_socket| std::future::pending().await).await;
    let app = Router::new().fallback(async move || {
        let body = Body::from_stream(stream::iter([std::fs::read("no/such/file")]));
        client().request(Request::post(upstream).body(body)?).await?;
        Ok::<_, Fault>(())
    });
    assert_problem(
        &get(serve(app.layer(FaultLayer::new())).await).await,
        500,
        "internal_error",
        (),
    );
}
