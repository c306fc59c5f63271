//! One client request, and whether its reply is one of the three that are allowed.

use std::time::Duration;

use axum::body::Body;
use http::{Request, StatusCode};
use http_body_util::BodyExt;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use serde_json::Value;

use super::upstream::{Record, is_stream, payload};

/// The name of the outcome, or what is wrong with it.
type Checked = Result<String, String>;

pub(super) async fn one_request(
    client: &Client<HttpConnector, Body>,
    url: &str,
    id: u64,
    random: &mut fastrand::Rng,
    record: &Record,
) -> Checked {
    let uri = format!("{url}/{id}");
    let request = match random.u8(..4) {
        0 => Request::post(uri).body(payload(id).into()),
        1 => Request::post(uri).header("idempotency-key", id).body(payload(id).into()),
        _ => Request::get(uri).body(Body::empty()),
    };
    let call = client.request(request.map_err(|error| error.to_string())?);
    if random.u8(..50) == 0 {
        drop(tokio::time::timeout(Duration::from_millis(random.u64(..4)), call).await);
        return Ok("the client left".into());
    }
    // An abort may take the head with it, if that had not been flushed yet.
    let may_abort = || !is_stream(id) && record.is_broken(id);
    let (head, mut body) = match call.await {
        Ok(response) => response.into_parts(),
        Err(_) if may_abort() => return Ok("aborted".into()),
        Err(error) => return Err(format!("no reply: {error:?}")),
    };
    let mut received = Vec::new();
    while let Some(frame) = body.frame().await {
        match frame {
            Ok(frame) => received.extend(frame.into_data().unwrap_or_default()),
            Err(_) if may_abort() && head.status == 200 && payload(id).starts_with(&received) => {
                return Ok("aborted".into());
            }
            Err(error) => return Err(format!("a {} was aborted: {error:?}", head.status)),
        }
    }
    match head.status {
        StatusCode::OK if received == payload(id) => Ok("exact".into()),
        StatusCode::OK if is_stream(id) => failed_stream(&received, &payload(id)),
        StatusCode::OK => Err("a 200 with other bytes".into()),
        _ if head.headers["content-type"] != "application/problem+json" => Err(format!("{head:?}")),
        status => problem(&serde_json::from_slice(&received).unwrap_or_default(), Some(status)),
    }
}

fn problem(problem: &Value, status: Option<StatusCode>) -> Checked {
    let stated = problem["status"].as_u64().unwrap_or_default();
    let agrees = status.is_none_or(|status| u64::from(status.as_u16()) == stated);
    match problem["kind"].as_str() {
        Some(kind) if kind != "internal_error" && stated >= 400 && agrees => {
            Ok(format!("error: {kind}"))
        }
        _ => Err(format!("not a fitting error: {problem}")),
    }
}

/// Whole events of the upstream's, and then exactly one error.
fn failed_stream(received: &[u8], expected: &[u8]) -> Checked {
    if received.trim_ascii_end() == expected.trim_ascii_end() {
        return Ok("exact, to the end of the terminal event".into());
    }
    let text = String::from_utf8_lossy(received);
    let parts = text.split_once("event: error\ndata: ").filter(|(events, error)| {
        let whole = events.is_empty() || events.ends_with("\n\n");
        whole && expected.starts_with(events.as_bytes()) && error.ends_with("\n\n")
    });
    let (_, error) = parts.ok_or_else(|| format!("a stream that looks whole: {text:?}"))?;
    let error: Value =
        serde_json::from_str(error).map_err(|_| format!("not one error event: {text:?}"))?;
    Ok(format!("stream {}", problem(&error["error"], None)?))
}
