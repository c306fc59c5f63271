//! A fault as a response, for the way out to a `FaultLayer`, or to a client where there is none.

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Response,
    header::{CONTENT_TYPE, RETRY_AFTER},
};

use super::Fault;
use crate::{
    FaultBody,
    plumbing::{headers, json},
};

impl Fault {
    /// A response with this fault's status and headers, a problem document that leaks nothing,
    /// and the fault itself in its extensions. A `FaultLayer` renders it in the configured format.
    pub fn to_response(&self) -> Response<FaultBody> {
        self.clone().into_response_of()
    }

    #[doc(hidden)]
    pub fn into_response_of<B>(self) -> Response<FaultBody<B>> {
        let (mut parts, ()) = Response::new(()).into_parts();
        // Room for what a `FaultLayer` adds.
        parts.headers = HeaderMap::with_capacity(6);
        self.replace_in(parts)
    }

    /// Puts this fault in place of a response's status and body. Its other headers stay.
    #[doc(hidden)]
    pub fn replace_in<B>(self, mut parts: http::response::Parts) -> Response<FaultBody<B>> {
        parts.status = self.status();
        self.write_headers(&mut parts.headers);
        headers::drop_body_headers(&mut parts.headers);
        let problem = const { HeaderValue::from_static("application/problem+json") };
        headers::set(&mut parts.headers, CONTENT_TYPE, problem);
        headers::drop_reason_phrase(&mut parts.extensions);
        parts.extensions.insert(self.clone());
        Response::from_parts(parts, FaultBody::of_fault(self))
    }

    /// Sets this fault's headers, in place of any of the same names.
    #[doc(hidden)]
    pub fn write_headers(&self, target: &mut HeaderMap) {
        if let Some(wait) = self.0.retry_after {
            let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
            headers::set(target, RETRY_AFTER, headers::number(seconds));
        }
        headers::replace_all(target, self.headers());
    }

    pub(crate) fn plain_document(&self) -> Bytes {
        let mut out = Vec::with_capacity(160);
        let mut object = json::Object::open(&mut out);
        object.text("type", self.error_type().filter(|t| json::is_uri(t)).unwrap_or("about:blank"));
        object.text("title", self.title());
        object.number("status", self.status().as_u16().into());
        object.maybe_text("detail", self.message());
        object.maybe_text("instance", self.instance());
        object.text("kind", self.kind().as_str());
        object.maybe_code("code", self.code());
        object.maybe_text("param", self.param());
        object.extensions(self.extensions(), json::PROBLEM_MEMBERS);
        object.close();
        out.into()
    }
}

#[cfg(feature = "axum")]
impl axum::response::IntoResponse for Fault {
    fn into_response(self) -> axum::response::Response {
        self.into_response_of::<crate::BoxBody>().map(axum::body::Body::new)
    }
}
