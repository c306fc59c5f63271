//! Replies in the shapes of real services. Their expected values are model-labelled.

use std::io::Write;

use serde_json::{Value, json};
use tower_faultline::{Detail, Fault, Format, Kind, UpstreamLayerBuilder};
use tower_faultline_tests::Reply;

use crate::support::*;

fn rows() -> impl Iterator<Item = Value> {
    let lines = include_str!("../../data/upstream-errors.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).unwrap())
}

async fn replaying(row: &Value, coding: Option<&str>, body: &[u8]) -> UpstreamLayerBuilder {
    let headers = row["headers"].as_object().unwrap().iter();
    let headers = headers.map(|(name, value)| (&**name, value.as_str().unwrap()));
    let headers: Vec<_> = headers.chain(coding.map(|name| ("content-encoding", name))).collect();
    answering(row["status"].as_u64().unwrap() as u16, &headers, body).await
}

/// The message, code and param that came from the upstream.
fn lifted(reply: &Reply) -> Value {
    let body = reply.json();
    let is_ours = Kind::BUILT_IN.iter().any(|kind| kind.message() == body["detail"].as_str());
    let message = if is_ours { &Value::Null } else { &body["detail"] };
    json!({"message": message, "code": body["code"], "param": body["param"]})
}

async fn check(row: &Value, coding: Option<&str>, body: &[u8]) {
    let reply = ask(errors(), proxy(replaying(row, coding, body).await)).await;
    let name = format!("{} {coding:?} {}", row["name"], reply.text());
    assert_eq!(lifted(&reply), row["expect"], "{name}");
    assert_eq!(row["status"], reply.status.as_u16(), "{name}");
    assert_eq!(row["status"], reply.json()["status"], "{name}");
    assert_eq!(reply.header("content-encoding"), None, "{name}");
    for (header, value) in row["headers"].as_object().unwrap() {
        let survives = match &**header {
            "content-type" | "cache-control" | "x-content-type-options" => continue,
            "server" | "x-ms-region" | "x-amz-id-2" | "x-elastic-product" => false,
            "content-security-policy" => false,
            _ => true,
        };
        assert_eq!(reply.header(header), value.as_str().filter(|_| survives), "{header} of {name}");
    }
}

fn failures() -> impl Iterator<Item = (Value, String)> {
    let failures = rows().filter(|row| row["status"] != 200);
    failures.map(|row| (row.clone(), row["body"].as_str().unwrap().to_owned()))
}

#[tokio::test]
async fn every_4xx_and_5xx_gives_its_words_status_and_useful_headers() {
    assert_eq!(failures().count(), 37);
    for (row, body) in failures() {
        check(&row, None, body.as_bytes()).await;
    }
}

#[tokio::test]
async fn json_reads_the_same_gzipped_marked_as_utf16_and_pretty_printed() {
    let mut documents = 0;
    for (row, body) in failures() {
        let Ok(document) = serde_json::from_str::<Value>(&body) else { continue };
        let marked = format!("\u{feff}{body}");
        let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = body.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let pretty = format!("{document:#}\n").replace('\n', "\r\n");
        check(&row, Some("gzip"), &gzip(body.as_bytes())).await;
        check(&row, Some("gzip"), &gzip(&little)).await;
        for spelling in [marked.as_bytes(), &little, &big, pretty.as_bytes()] {
            check(&row, None, spelling).await;
        }
        documents += 1;
    }
    assert_eq!(documents, 32);
}

pub fn compressed(body: &[u8]) -> [(&'static str, Vec<u8>); 5] {
    let level = flate2::Compression::fast();
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), level);
    let mut raw = flate2::write::DeflateEncoder::new(Vec::new(), level);
    let mut brotli = brotli::CompressorWriter::new(Vec::new(), 4096, 1, 22);
    for encoder in [&mut zlib as &mut dyn Write, &mut raw, &mut brotli] {
        encoder.write_all(body).unwrap();
    }
    let zstd = ruzstd::encoding::compress_to_vec(body, ruzstd::encoding::CompressionLevel::Fastest);
    [
        ("gzip", gzip(body)),
        ("deflate", zlib.finish().unwrap()),
        ("deflate", raw.finish().unwrap()),
        ("br", brotli.into_inner()),
        ("zstd", zstd),
    ]
}

#[tokio::test]
async fn every_reply_reads_the_same_in_every_content_coding() {
    for (row, body) in failures() {
        for (coding, bytes) in compressed(body.as_bytes()) {
            check(&row, Some(coding), &bytes).await;
        }
    }
}

#[tokio::test]
async fn an_error_inside_a_200_is_found_only_when_asked_for() {
    let is_json = |row: &Value| row["headers"]["content-type"] == "application/json";
    let rows: Vec<_> = rows().filter(|row| row["status"] == 200 && is_json(row)).collect();
    assert_eq!(rows.len(), 2);
    for row in rows {
        let body = row["body"].as_str().unwrap();
        let plain = replaying(&row, None, body.as_bytes()).await;
        let reply = ask(errors(), proxy(plain.clone())).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (200, body));

        for upstream in [plain, replaying(&row, Some("gzip"), &gzip(body.as_bytes())).await] {
            let reply = ask(errors(), proxy(upstream.errors_in_success(true))).await;
            assert_eq!((reply.status.as_u16(), &lifted(&reply)), (502, &row["expect"]));
        }
    }
    let large = json!({"data": "x".repeat(200_000)}).to_string();
    for body in [r#"{"data":{"n":1},"errors":[{"message":"partly"}]}"#, r#"{"error":null}"#, &large]
    {
        let upstream = answering(200, &[("content-type", "application/json")], body).await;
        let reply = ask(errors(), proxy(upstream.errors_in_success(true))).await;
        assert_eq!((reply.status.as_u16(), &*reply.text()), (200, body));
    }
}

#[tokio::test]
async fn a_second_gateway_neither_nests_nor_loses_the_first_ones_words() {
    let fault = Fault::conflict().with_message("the \"blue\" one is taken").with_param("colour");
    let fault =
        fault.with_code("taken").with_endpoint("10.9.8.7:80").with_cause("row 41 is locked");
    for (first, _) in JSON_FORMATS {
        let inner = errors().format(first.clone()).detail(Detail::Full);
        let inner = listener(inner, raising(fault.clone())).await;
        let reply = ask(errors(), proxy(api(&inner))).await;
        let expected = json!({"message": fault.message(), "code": "taken", "param": "colour"});
        assert_eq!(lifted(&reply), expected, "{first:?}");

        for (second, message) in JSON_FORMATS {
            let reply = ask(errors().format(second), proxy(api(&inner))).await;
            let text = reply.text();
            assert_eq!(reply.json().pointer(message).unwrap(), fault.message().unwrap(), "{text}");
            assert_eq!(reply.status, 409);
            assert!(!text.contains("10.9.8.7") && !text.contains("row 41"), "{text}");
        }
    }
}

#[tokio::test]
async fn a_minimal_first_gateway_gives_a_second_nothing_to_nest() {
    for (first, _) in JSON_FORMATS {
        let inner = errors().format(first.clone()).detail(Detail::Minimal);
        let inner = listener(inner, raising(Kind::Timeout.into())).await;
        let reply = ask(errors().format(Format::Flat), proxy(api(&inner))).await;
        let body = reply.json();
        assert_eq!((&body["error"], &body["status"]), (&json!("upstream_error"), &json!(504)));
        assert!(!body["message"].as_str().unwrap().contains('{'), "{first:?}: {body}");
    }
}

#[tokio::test]
async fn a_reader_of_your_own_goes_first_and_may_decline() {
    for (body, message) in
        [(r#"{"RSN":"tape jam","message":"x"}"#, "tape jam"), (r#"{"message":"x"}"#, "x")]
    {
        let upstream = answering(503, &[], body).await.body_reader(|reply| {
            let reason = reply.json()?["RSN"].as_str()?;
            Some(Fault::new(Kind::UpstreamError).with_message(reason.to_owned()))
        });
        let reply = ask(errors(), proxy(upstream)).await;
        assert_eq!((reply.status.as_u16(), &reply.json()["detail"]), (503, &json!(message)));
    }
}

#[tokio::test]
async fn a_key_that_a_message_echoes_reaches_no_client() {
    let key = format!("sk-proj-{}", "aB3dE5fG7h".repeat(4));
    let upstream =
        answering(401, &[], json!({"error": {"message": format!("bad key {key}")}}).to_string())
            .await;
    for (format, message) in JSON_FORMATS {
        let reply =
            ask(errors().format(format).detail(Detail::Full), proxy(upstream.clone())).await;
        assert!(reply.json().pointer(message).unwrap().as_str().unwrap().starts_with("bad key "));
        assert!(!reply.text().contains("aB3dE5fG7h"), "{}", reply.text());
    }
}
