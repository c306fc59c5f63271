//! Replies in the shapes of real services. Their expected values are model-labelled.

use http::{HeaderMap, HeaderName, StatusCode};
use serde_json::{Value, json};
use tower_faultline_classify::Reader;
use tower_faultline_core::{Code, Fault, redact};

fn rows() -> Vec<Value> {
    let lines = include_str!("../../../tests/data/upstream-errors.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).unwrap_or_else(|e| panic!("{e}"))).collect()
}

fn said(fault: &Fault) -> Value {
    let code = fault.code().map(|code| match code {
        Code::Number(number) => json!(number),
        code => json!(code.to_string()),
    });
    let message = fault.message().filter(|message| Some(*message) != fault.kind().message());
    json!({ "message": message, "code": code, "param": fault.param() })
}

#[test]
fn every_reply_gives_its_message_code_and_param_however_it_is_spelled() {
    let reader = Reader::default();
    let mut statuses = Vec::new();
    for row in rows() {
        let headers: HeaderMap = (row["headers"].as_object().unwrap().iter())
            .map(|(name, value)| {
                (HeaderName::try_from(name).unwrap(), value.as_str().unwrap().parse().unwrap())
            })
            .collect();
        let body = row["body"].as_str().unwrap();
        if row["status"] == 200 {
            let fault = if headers["content-type"] == "application/json" {
                reader.error_in_success(&headers, body.as_bytes(), None)
            } else {
                let data = body.lines().map(|line| line.trim_start_matches("data: "));
                data.filter_map(|data| reader.error_in_event(data.as_bytes(), false, None)).next()
            };
            let fault = fault.unwrap_or_else(|| panic!("{} was missed", row["name"]));
            assert_eq!(said(&fault), row["expect"], "{}", row["name"]);
            statuses.push(fault.status().as_u16());
            continue;
        }
        let status = StatusCode::from_u16(row["status"].as_u64().unwrap() as u16).unwrap();
        let marked = format!("\u{feff}{body}");
        let mut spellings = vec![body.as_bytes().to_vec(), marked.clone().into_bytes()];
        for text in [body, &marked] {
            spellings.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            spellings.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        if let Ok(document) = serde_json::from_str::<Value>(body) {
            spellings.push(format!("\r\n {document:#}\r\n").into_bytes());
            spellings.push(json!([document]).to_string().into_bytes());
        }
        for raw in spellings {
            let fault = reader.read_reply(status, &headers, &raw, true, None);
            assert_eq!(said(&fault), row["expect"], "{}", String::from_utf8_lossy(&raw));
            assert_eq!((fault.status(), fault.upstream_status()), (status, Some(status)));
        }
    }
    assert_eq!(statuses, [429, 500, 529, 502, 400, 400, 502, 422, 502]);
}

#[test]
fn no_recorded_message_is_taken_for_a_secret() {
    for message in rows().iter().filter_map(|row| row["expect"]["message"].as_str()) {
        assert_eq!(redact(message), message);
    }
}

#[test]
fn a_damaged_reply_keeps_its_status_and_stays_within_the_limit() {
    let reader = Reader { max_message_chars: 40, ..Reader::default() };
    let mut random = fastrand::Rng::with_seed(3);
    for row in rows().iter().cycle().take(5000) {
        let mut raw = row["body"].as_str().unwrap().as_bytes().to_vec();
        for _ in 0..random.usize(..4) {
            let at = random.usize(..raw.len());
            raw[at] = *random.choice(b"\"\\{}[]<>:,\0\n\xff\xc3u").unwrap();
        }
        raw.truncate(random.usize(..raw.len() * 2));
        let mut headers = HeaderMap::new();
        let coding = *random.choice(&["identity", "br", "deflate"]).unwrap();
        headers.insert("content-encoding", coding.parse().unwrap());
        let fault =
            reader.read_reply(StatusCode::GONE, &headers, &raw, random.bool(), Some("a.b:1"));
        assert_eq!(fault.status(), 410);
        assert!(said(&fault)["message"].as_str().is_none_or(|text| text.chars().count() <= 40));
        assert!(reader.error_in_event(&raw, true, Some("a.b:1")).is_some());
    }
}
