//! A fault as a response, for the way out to a `FaultLayer`, or to a client where there is none.

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Response,
    header::{CONTENT_TYPE, RETRY_AFTER},
    response::Parts,
};
use serde::{Serialize, Serializer, ser::SerializeMap};

use super::Fault;
use crate::{Blame, FaultBody, Kind, headers, marks::Origin, text::is_uri};

impl Fault {
    /// The members of a problem document, which an extension cannot replace.
    #[doc(hidden)]
    pub const PROBLEM_MEMBERS: &[&str] = &[
        "type",
        "title",
        "status",
        "detail",
        "instance",
        "kind",
        "code",
        "param",
        "trace",
        "destination",
        "endpoint",
        "timestamp",
        "cause",
    ];

    /// Returns the fault that a 4xx or 5xx response stands for, or `None` for any other response.
    /// Use it in a layer of your own.
    ///
    /// If the response has a fault in its extensions, that one is returned. Otherwise the response
    /// is taken for an upstream's error reply, unless a [`Blame`] extension says that a layer made
    /// it. The body is not read.
    ///
    /// ```
    /// # use tower_faultline_core::{Blame, Fault};
    /// let reply = http::Response::builder().status(503).body(())?;
    /// assert_eq!(Fault::from_response(&reply).unwrap().blame(), Blame::Upstream);
    /// # Ok::<(), http::Error>(())
    /// ```
    pub fn from_response<B>(response: &Response<B>) -> Option<Self> {
        let (status, marks) = (response.status(), response.extensions());
        if status.as_u16() < 400 {
            return None;
        }
        let (blame, origin) = (marks.get::<Blame>().copied(), marks.get::<Origin>());
        let unread =
            || Self::new(Kind::UpstreamError).with_status(status).with_upstream_status(status);
        let fault = match (marks.get::<Self>(), origin) {
            (Some(fault), _) => return Some(fault.clone()),
            (None, Some(Origin { upstream, endpoint, read, .. })) => {
                read.clone().unwrap_or_else(unread).located(upstream, endpoint.as_ref())
            }
            (None, None) if Origin::is_local(marks) => Self::from_status(status),
            (None, None) => unread(),
        };
        Some(blame.into_iter().fold(fault, Self::with_blame))
    }

    /// Makes a response with this fault's status and headers, and problem details that hold nothing
    /// private.
    ///
    /// The fault itself is in the response's extensions, so a `FaultLayer` further out writes it
    /// again in the configured format.
    pub fn to_response(&self) -> Response<FaultBody> {
        self.clone().into()
    }

    /// Puts this fault in place of a response's status and body. Its other headers stay.
    pub fn replace_in<B>(self, mut parts: Parts) -> Response<FaultBody<B>> {
        self.clone().replace_head(&mut parts);
        Response::from_parts(parts, FaultBody::document(Some(self)))
    }

    /// Does the same to the head alone.
    #[doc(hidden)]
    pub fn replace_head(self, parts: &mut Parts) {
        parts.status = self.status();
        self.write_headers(&mut parts.headers);
        headers::retain(&mut parts.headers, |name| {
            name == CONTENT_TYPE || !headers::describes_body(name)
        });
        let problem = const { HeaderValue::from_static("application/problem+json") };
        headers::set(&mut parts.headers, CONTENT_TYPE, problem);
        headers::drop_reason_phrase(&mut parts.extensions);
        parts.extensions.insert(self);
    }

    /// Sets this fault's headers, in place of any of the same names.
    #[doc(hidden)]
    pub fn write_headers(&self, target: &mut HeaderMap) {
        if let Some(wait) = self.0.retry_after {
            let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
            headers::set(target, RETRY_AFTER, headers::number(seconds));
        }
        if !self.headers().is_empty() {
            headers::replace_all(target, self.headers());
        }
    }

    pub(crate) fn plain_document(&self) -> Bytes {
        serde_json::to_vec(&Document(self)).unwrap_or_default().into()
    }
}

/// As [`Fault::to_response`], for a layer whose other responses have the body `B`.
impl<B> From<Fault> for Response<FaultBody<B>> {
    fn from(fault: Fault) -> Self {
        let (mut parts, ()) = Response::new(()).into_parts();
        // Room for what a `FaultLayer` adds.
        parts.headers = HeaderMap::with_capacity(6);
        fault.replace_in(parts)
    }
}

#[cfg(feature = "axum")]
impl axum::response::IntoResponse for Fault {
    fn into_response(self) -> axum::response::Response {
        Response::<FaultBody>::from(self).map(axum::body::Body::new)
    }
}

/// The problem document that a client gets where there is no `FaultLayer`.
struct Document<'a>(&'a Fault);

impl Serialize for Document<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (fault, mut map) = (self.0, serializer.serialize_map(None)?);
        let text = |map: &mut S::SerializeMap, name: &str, text: Option<&str>| {
            text.map_or(Ok(()), |text| map.serialize_entry(name, text))
        };
        text(
            &mut map,
            "type",
            fault.error_type().filter(|own| is_uri(own)).or(Some("about:blank")),
        )?;
        text(&mut map, "title", Some(fault.title()))?;
        map.serialize_entry("status", &fault.status().as_u16())?;
        text(&mut map, "detail", fault.message())?;
        text(&mut map, "instance", fault.instance())?;
        text(&mut map, "kind", Some(fault.kind().as_str()))?;
        fault.code().map_or(Ok(()), |code| map.serialize_entry("code", code))?;
        text(&mut map, "param", fault.param())?;
        let reason = fault.reason().map(crate::Reason::as_str);
        for (name, own) in [("upstream_type", fault.upstream_type()), ("reason", reason)] {
            text(&mut map, name, own.filter(|_| fault.extension(name).is_none()))?;
        }
        for (name, value) in fault.extensions() {
            if !value.is_null() && !Fault::PROBLEM_MEMBERS.contains(&name) {
                map.serialize_entry(name, value)?;
            }
        }
        map.end()
    }
}
