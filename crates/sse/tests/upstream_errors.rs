//! The streams in the corpus of upstream errors, whose expected values are model-labelled.
#![allow(clippy::unwrap_used)]

mod support;

use serde_json::{Value, json};
use support::*;
use tower_faultline_core::{Code, Fault};
use tower_faultline_sse::{Protocol, StreamPolicy};

const CORPUS: &str = include_str!("../../../tests/data/upstream-errors.jsonl");

fn lifted(fault: &Fault) -> Value {
    let code = fault.code().map(|code| match code {
        Code::Number(number) => json!(number),
        text => json!(text.to_string()),
    });
    json!({ "message": fault.message(), "code": code, "param": fault.param() })
}

#[tokio::test]
async fn each_stream_is_forwarded_and_read_or_promoted() {
    let rows = CORPUS.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let rows: Vec<_> = rows
        .filter(|row| row["status"] == 200 && row["headers"]["content-type"] == "text/event-stream")
        .collect();
    assert!(rows.len() >= 6);
    for row in rows {
        let (name, body) = (row["name"].as_str().unwrap(), row["body"].as_str().unwrap());
        let policy = StreamPolicy::from(match name {
            _ if name.starts_with("openai-responses") => Protocol::OpenAiResponses,
            _ if name.starts_with("anthropic") => Protocol::Anthropic,
            _ => Protocol::OpenAiChat,
        });
        for size in [1, body.len()] {
            let script: Vec<_> = body.as_bytes().chunks(size).map(send).collect();
            let mut response = both(policy.clone(), script.clone()).await;
            let link = link(&mut response);
            let seen = read(response).await;
            // The SDKs raise only on an event that has an `error` object.
            match name == "openai-responses-200-sse-flat" {
                true => assert_eq!(seen.error_after("")["message"], row["expect"]["message"]),
                false => assert_eq!(seen.text(), body, "{name}"),
            }
            assert_eq!(lifted(link.fault().expect(name)), row["expect"], "{name}");

            let promoted = both(policy.clone().promote_first_error(true), script).await;
            assert_eq!(lifted(promoted.extensions().get().expect(name)), row["expect"], "{name}");
        }
    }
}
