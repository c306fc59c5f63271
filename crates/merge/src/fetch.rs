//! One upstream's part of a merge.

use std::time::Duration;

use http::{Request, StatusCode, header};
use tokio::time::{Instant, timeout_at};
use tower_faultline_classify::{
    Reader, decompress,
    peek::{End, peek},
    without_secrets,
};
use tower_faultline_core::{BoxBody, Fault, Kind, Verbatim, chain, marks::Attempt};
use tower_faultline_failover::Upstream;

use crate::{
    MergeBuilder,
    document::{self, Document},
};

/// A stalled error body is not worth holding the whole merge for.
const ERROR_BODY_WAIT: Duration = Duration::from_secs(5);
/// Stands in for a timeout that would overflow the clock.
const FOREVER: Duration = Duration::from_secs(u32::MAX as u64);

pub(crate) struct Failure {
    pub(crate) fault: Fault,
    /// The upstream's own error body and its content type, where error keys are on.
    pub(crate) reply: Option<(String, Option<String>)>,
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self { fault, reply: None }
    }
}

pub(crate) async fn fetch<B: Send + 'static>(
    merge: &MergeBuilder<B>,
    upstream: &Upstream<B>,
    mut request: Request<B>,
) -> Result<Document, Failure> {
    // An `UpstreamLayer` then times the head itself, where its breaker sees the timeout.
    let own = Instant::now() + merge.timeout.min(FOREVER);
    let attempt = request.extensions_mut().get_or_insert_default::<Attempt>();
    let deadline = *attempt.deadline.insert(attempt.deadline.map_or(own, |outer| outer.min(own)));
    let result = timeout_at(deadline, read(merge, upstream, request, deadline)).await;
    result.unwrap_or_else(|late| Err(Fault::from(late).into())).map_err(|mut failure| {
        if failure.fault.upstream().is_none() {
            failure.fault = failure.fault.with_upstream(upstream.name());
        }
        failure
    })
}

async fn read<B: Send + 'static>(
    merge: &MergeBuilder<B>,
    upstream: &Upstream<B>,
    request: Request<B>,
    deadline: Instant,
) -> Result<Document, Failure> {
    let (mut parts, body) = upstream.send(request).await.into_parts();
    let body = BoxBody::new(body);
    if !parts.status.is_success() {
        let fault = match parts.extensions.remove::<Fault>() {
            Some(fault) if parts.extensions.get::<Verbatim>().is_none() => return Err(fault.into()),
            Some(fault) => fault,
            None => refused(parts.status),
        };
        if !merge.error_keys {
            return Err(fault.into());
        }
        let reader = Reader::default();
        let left = deadline.saturating_duration_since(Instant::now());
        let wait = ERROR_BODY_WAIT.min(left / 2);
        let peeked = peek(body, reader.max_bytes, Some(wait)).await;
        let text = reader.decode_text(&parts.headers, &peeked.data).unwrap_or_default();
        let content_type =
            parts.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let reply =
            Some((without_secrets(&text, fault.endpoint()), content_type.map(str::to_owned)));
        return Err(Failure { fault, reply });
    }
    let invalid =
        |why: &'static str| Fault::new(Kind::UpstreamProtocolError).with_message(why).into();
    let peeked = peek(body, merge.max_reply_bytes, None).await;
    match peeked.end {
        End::Complete => {}
        End::Broken(error) => {
            return Err(chain::classify(error, chain::Context::UPSTREAM_BODY).into());
        }
        End::TooLarge | End::TooSlow => return Err(invalid("upstream reply is too large")),
    }
    let json = decompress(&parts.headers, &peeked.data, merge.max_reply_bytes)
        .ok_or_else(|| invalid("upstream reply is too large or cannot be decoded"))?;
    document::parse(&json).ok_or_else(|| invalid("upstream reply is not a JSON object"))
}

/// For a service that is not behind an `UpstreamLayer`, and for a redirect.
fn refused(status: StatusCode) -> Fault {
    let fault = Fault::new(Kind::UpstreamError).with_message("invalid status code");
    let fault = if status.as_u16() >= 400 { fault.with_status(status) } else { fault };
    fault.with_upstream_status(status)
}
