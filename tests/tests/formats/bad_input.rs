//! Error bodies that misbehave. Each still gives the upstream's status and `Retry-After`.

use std::{convert::Infallible, time::Duration};

use axum::body::Body;
use futures_util::stream;
use http::{Request, Response};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, time::Instant};
use tower::{Layer, ServiceExt, service_fn};
use tower_faultline::{Detail, Format, UpstreamLayer, UpstreamLayerBuilder};
use tower_faultline_tests::{raw_upstream, read_head, scripted};

use crate::{recorded::compressed, support::*};

const HEAD: &str = "HTTP/1.1 503 X\r\nretry-after: 7\r\n";

async fn survives(upstream: UpstreamLayerBuilder) -> Value {
    let reply = ask(errors(), proxy(upstream)).await;
    assert_eq!((reply.status.as_u16(), reply.header("retry-after")), (503, Some("7")));
    let body = reply.json();
    assert!(body["detail"].as_str().unwrap().chars().count() <= 1024);
    body
}

async fn sending(header: (&str, &str), body: impl AsRef<[u8]>) -> Value {
    survives(answering(503, &[("retry-after", "7"), header], body).await).await
}

const JSON: (&str, &str) = ("content-type", "application/json");

#[tokio::test]
async fn an_endless_body_ends_at_the_size_limit() {
    let url = raw_upstream(|mut socket| async move {
        read_head(&mut socket).await;
        let _ = socket.write_all(format!("{HEAD}\r\n{{\"message\":\"").as_bytes()).await;
        while socket.write_all(&[b'a'; 4096]).await.is_ok() {}
    });
    let patient = api(&url.await).error_body_timeout(Duration::from_secs(3600));
    assert_eq!(survives(patient).await["kind"], "upstream_response_body_read_error");
}

#[tokio::test]
async fn a_body_that_stalls_ends_at_the_time_limit() {
    let url = raw_upstream(|mut socket| async move {
        read_head(&mut socket).await;
        let _ = socket.write_all(format!("{HEAD}content-length: 99\r\n\r\n{{").as_bytes()).await;
        std::future::pending().await
    });
    let body = survives(api(&url.await).error_body_timeout(Duration::from_millis(50))).await;
    assert_eq!(body["kind"], "upstream_response_body_read_error");
}

#[tokio::test(start_paused = true)]
async fn a_body_that_drips_gets_five_seconds_in_all() {
    let dripping = service_fn(|_: Request<Body>| async {
        let drops = stream::unfold((), |()| async {
            tokio::time::sleep(Duration::from_millis(700)).await;
            Some((Ok::<_, Infallible>(" "), ()))
        });
        Response::builder().status(503).header("retry-after", "7").body(Body::from_stream(drops))
    });
    let start = Instant::now();
    let gateway = (errors().build(), UpstreamLayer::new("api")).layer(dripping);
    let Ok(response) = gateway.oneshot(Request::new(Body::empty())).await;
    assert_eq!(start.elapsed(), Duration::from_secs(5));
    assert_eq!(response.status(), 503);
    assert_eq!(response.headers()["retry-after"], "7");
}

#[tokio::test]
async fn a_body_that_is_cut_short_shows_none_of_its_json() {
    for rest in [
        "content-length: 99\r\n\r\n{\"error\":{\"mess",
        "transfer-encoding: chunked\r\n\r\n9\r\n{\"error\":\r\n5\r\n{\"",
        "content-length: 99\r\n\r\n",
    ] {
        let body = survives(api(&scripted(format!("{HEAD}{rest}")).await)).await;
        assert_eq!(body["detail"], "upstream response body could not be read");
    }
    let whole = gzip(json!({"message": "word ".repeat(50)}).to_string().as_bytes());
    let body = sending(("content-encoding", "gzip"), &whole[..20]).await;
    assert_eq!(body["kind"], "upstream_response_body_read_error");
}

#[tokio::test]
async fn deep_nesting_overflows_no_stack() {
    for (open, close) in [("[", "]"), ("{\"error\":", "}"), ("<Error>", "</Error>")] {
        let body = sending(JSON, format!("{}1{}", open.repeat(4000), close.repeat(4000))).await;
        assert!(!body["detail"].as_str().unwrap().contains(open), "{body}");
    }
    let deep =
        format!(r#"{{"x":{}{},"message":"still here"}}"#, "[".repeat(9000), "]".repeat(9000));
    assert_eq!(sending(JSON, deep).await["detail"], "still here");
}

#[tokio::test]
async fn the_bytes_decide_and_not_the_label() {
    let json = br#"{"message":"found"}"#;
    for header in [
        ("content-type", "text/html"),
        ("content-type", "application/octet-stream"),
        ("content-type", "application/json; charset=utf-16"),
        ("content-encoding", "gzip"),
        ("content-encoding", "br"),
        ("content-encoding", "rot13"),
    ] {
        assert_eq!(sending(header, json).await["detail"], "found", "{header:?}");
    }
    assert_eq!(sending(JSON, gzip(json)).await["detail"], "found");
    let page = sending(JSON, "<html><body>secret</body></html>").await;
    assert_eq!(page["detail"], "upstream returned an error that is not JSON");
}

#[tokio::test]
async fn a_body_that_is_not_utf8_is_decoded_or_left_out() {
    let latin = b"{\"message\":\"caf\xe9 ferm\xe9\"}";
    let declared = ("content-type", "application/json; charset=iso-8859-1");
    assert_eq!(sending(declared, latin).await["detail"], "café fermé");
    assert!(sending(JSON, latin).await["detail"].as_str().unwrap().starts_with("caf"));
    let binary = sending(JSON, b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe").await;
    assert_eq!(binary["detail"], "upstream returned an error that is not JSON");
}

#[tokio::test]
async fn a_compression_bomb_is_unpacked_only_to_the_limit() {
    let padded = |spaces| format!("{{{}\"message\":\"at the end\"}}", " ".repeat(spaces));
    for (spaces, found) in [(63 << 10, true), (65 << 10, false), (2 << 20, false)] {
        for (coding, bytes) in compressed(padded(spaces).as_bytes()) {
            let body = sending(("content-encoding", coding), bytes).await;
            assert_eq!(body["detail"] == "at the end", found, "{coding} {spaces}");
        }
    }
    let twice = gzip(&gzip(&vec![0; 1 << 20]).repeat(2048));
    let body = sending(("content-encoding", "gzip, gzip"), twice).await;
    assert_eq!(body["kind"], "upstream_response_body_read_error");
}

#[tokio::test]
async fn a_long_message_is_cut_at_1024_characters() {
    let body = sending(JSON, json!({"message": "é ".repeat(5000)}).to_string()).await;
    assert!(body["detail"].as_str().unwrap().starts_with(&"é ".repeat(500)));
}

#[tokio::test]
async fn no_text_breaks_out_of_a_json_string_or_a_header() {
    let text = "a\",\"extra\":1,\"b\":\"\\ \u{2028}</p>\nx-extra: 1";
    let body = json!({"error": {"message": text, "code": text, "param": text}}).to_string();
    let upstream = answering(400, &[], body).await;
    for (format, message) in JSON_FORMATS {
        let errors = errors().format(format).detail(Detail::Full).proxy_status("edge");
        let reply = ask(errors, proxy(upstream.clone())).await;
        assert_eq!(reply.json().pointer(message).unwrap(), text);
        assert_eq!(reply.header("x-extra"), None);
    }
    let url = listener(errors().format(Format::Problem), axum::Router::new()).await;
    let request =
        Request::get(format!("{url}/a\"b\\c%0d%0ax:1")).header("x-trace-id", "\",\"x\":\"");
    let reply = tower_faultline_tests::send(request.body(Body::empty()).unwrap()).await;
    assert_eq!(reply.json()["instance"], "/a%22b%5Cc%0d%0ax:1");
    assert_eq!(reply.header("x-trace-id").unwrap().len(), 32);
}
