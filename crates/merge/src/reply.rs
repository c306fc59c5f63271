//! From one request to the merged reply.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use http_body::Body;
use serde_json::{json, value::to_raw_value};
use tower_faultline_classify::peek::{End, peek};
use tower_faultline_core::{
    BoxBody, Fault, FaultBody, Kind, RequestInfo,
    body::rewrap,
    chain, headers,
    marks::{Limits, WantReply},
    status::phrase,
};
use tower_faultline_problem::{partial_merge::PartialMerge, summary::request_info};

use crate::{
    MergeBuilder,
    document::Document,
    fetch::{Failure, fetch},
};

pub(crate) async fn merge<B>(
    merge: Arc<MergeBuilder<B>>,
    request: Request<B>,
) -> Response<FaultBody>
where
    B: Body + Send + 'static,
{
    let info = request_info(&request);
    let minimal = Limits::is_minimal(&request);
    let mut completed = false;
    let mut response = match copies(&merge, request).await {
        Ok(requests) => {
            let calls = merge
                .upstreams
                .iter()
                .zip(requests)
                .map(|(one, request)| fetch(&merge, one, request));
            let results = join_all(calls).await;
            completed = !results.is_empty() && results.iter().all(Result::is_ok);
            combine(&merge, results, &info, minimal)
        }
        Err(fault) => fault.into(),
    };
    let completed = HeaderValue::from_static(if completed { "true" } else { "false" });
    headers::set(response.headers_mut(), merge.completed_header.clone(), completed);
    response
}

/// The request for each upstream, which asks for a whole, plain body.
async fn copies<B>(merge: &MergeBuilder<B>, request: Request<B>) -> Result<Vec<Request<B>>, Fault>
where
    B: Body + Send + 'static,
{
    let (mut head, mut body) = request.into_parts();
    if head.method == Method::HEAD {
        head.method = Method::GET;
    }
    let whole = |name: &http::HeaderName| {
        !name.as_str().starts_with("if-") && ![header::RANGE, header::UPGRADE].contains(name)
    };
    if head.method == Method::GET {
        headers::retain(&mut head.headers, whole);
    }
    headers::set(&mut head.headers, header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    if merge.error_keys {
        head.extensions.insert(WantReply);
    }
    let data = match rewrap::take(&mut body) {
        Some(upload) => Some(read_upload(merge, upload).await?),
        None => None,
    };
    let copy = |_| {
        let body = match &data {
            Some(data) => rewrap::make(BoxBody::from(data.clone())),
            None => rewrap::copy(&body),
        };
        let advice = "a merge cannot copy this type of request body: wrap it with `BoxBody::new`";
        let body = body.ok_or_else(|| Fault::new(Kind::InternalError).with_cause(advice))?;
        Ok(Request::from_parts(head.clone(), body))
    };
    merge.upstreams.iter().map(copy).collect()
}

async fn read_upload<B>(merge: &MergeBuilder<B>, upload: BoxBody) -> Result<Bytes, Fault> {
    let peeked = peek(upload, merge.max_request_bytes, Some(merge.timeout)).await;
    match peeked.end {
        End::Complete => Ok(peeked.data),
        End::TooLarge => Err(Fault::content_too_large().with_message("request body is too large")),
        End::TooSlow => Err(chain::slow_upload()),
        End::Broken(error) => Err(chain::upload_fault(&*error).with_cause(error)),
    }
}

fn combine<B: Send + 'static>(
    merge: &MergeBuilder<B>,
    results: Vec<Result<Document, Failure>>,
    request: &RequestInfo,
    minimal: bool,
) -> Response<FaultBody> {
    let (mut merged, mut failures) = (Document::new(), Vec::new());
    for (upstream, result) in merge.upstreams.iter().zip(results) {
        match result {
            Ok(document) => merged.extend(document),
            Err(failure) => failures.push((upstream.name(), failure)),
        }
    }
    let mut faults: Vec<Fault> =
        failures.iter().map(|(_, failure)| failure.fault.clone()).collect();
    failures.retain(|_| merge.error_keys);
    if faults.len() == merge.upstreams.len() && failures.is_empty() {
        let last = faults.pop().unwrap_or_else(|| Fault::new(Kind::NoDestination));
        let mut fault = last.with_status(StatusCode::INTERNAL_SERVER_ERROR);
        fault.headers_mut().clear();
        return fault.noting(|notes| notes.earlier.extend(faults)).into();
    }
    let mut write = |minimal: bool| {
        // Last, so that no upstream can write another's key.
        for (name, failure) in &failures {
            let key = to_raw_value(&error_key(failure, minimal));
            merged.extend(key.map(|key| (format!("error_{name}"), key)));
        }
        Bytes::from(serde_json::to_vec(&merged).unwrap_or_default())
    };
    let json = write(minimal);
    // A handler may have called the merge with a request of its own, which knows no level.
    let minimal_body = (!minimal && !failures.is_empty()).then(|| write(true));
    let length = headers::number(json.len() as u64);
    let mut response = Response::new(match *request.method() {
        Method::HEAD => FaultBody::default(),
        _ => FaultBody::from_bytes(json),
    });
    let map = response.headers_mut();
    headers::set(map, header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers::set(map, header::CONTENT_LENGTH, length);
    if !faults.is_empty() {
        headers::set(map, header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response.extensions_mut().insert(PartialMerge::new(faults, request.clone(), minimal_body));
    }
    response
}

fn error_key(Failure { fault, reply }: &Failure, minimal: bool) -> serde_json::Value {
    let status = fault.upstream_status().unwrap_or(fault.status());
    let plain = Some("text/plain; charset=utf-8");
    let (body, content_type) = match reply {
        _ if minimal => (phrase(status), plain),
        Some((body, content_type)) => (&**body, content_type.as_deref()),
        None => (fault.message().unwrap_or(fault.title()), plain),
    };
    let mut key = json!({ "http_status_code": status.as_u16(), "http_body": body });
    if let Some(content_type) = content_type {
        key["http_body_encoding"] = content_type.into();
    }
    key
}
