//! What the layers remember of a request, in case it fails. Remembering allocates nothing.

use std::{fmt, sync::OnceLock};

use http::{HeaderMap, HeaderName, Method, Request, header};

use crate::plumbing::{Inline, headers::Grpc, trace_id};

/// The request that a fault belongs to, as hooks see it.
pub struct RequestInfo {
    method: Method,
    path: Inline<62, http::uri::PathAndQuery>,
    given_id: Option<Inline<38, http::HeaderValue>>,
    made_id: OnceLock<[u8; 32]>,
    kept: Option<Box<HeaderMap>>,
    grpc: Option<Grpc>,
    matched: Option<bool>,
}

impl RequestInfo {
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The path that the client asked for, without its query.
    pub fn path(&self) -> &str {
        self.path.get(|long| long.path())
    }

    /// The id that is in the reply and in the log.
    pub fn trace_id(&self) -> &str {
        match &self.given_id {
            Some(given) => given.get(|long| long.to_str().unwrap_or_default()),
            None => str::from_utf8(self.made_id.get_or_init(trace_id::random)).unwrap_or_default(),
        }
    }

    /// The request headers that the layer was asked to keep.
    pub fn headers(&self) -> &HeaderMap {
        static NONE: OnceLock<HeaderMap> = OnceLock::new();
        self.kept.as_deref().unwrap_or_else(|| NONE.get_or_init(HeaderMap::new))
    }
}

#[doc(hidden)]
impl RequestInfo {
    /// `own_id` is the configured trace header, which is read before the usual ones.
    #[inline]
    pub fn capture<B>(
        request: &Request<B>,
        own_id: Option<&HeaderName>,
        keep: &[HeaderName],
    ) -> Self {
        let (uri, matched) = (request.uri(), None);
        #[cfg(feature = "axum")]
        let (uri, matched) = match request.extensions().get::<axum::extract::OriginalUri>() {
            Some(original) => (
                &original.0,
                Some(request.extensions().get::<axum::extract::MatchedPath>().is_some()),
            ),
            None => (uri, matched),
        };
        let long_path = || {
            let root = || http::uri::PathAndQuery::from_static("/");
            uri.path_and_query().cloned().unwrap_or_else(root)
        };
        let mut info = Self {
            method: request.method().clone(),
            path: Inline::new(uri.path().as_bytes(), long_path),
            given_id: None,
            made_id: OnceLock::new(),
            kept: None,
            grpc: None,
            matched,
        };
        if !request.headers().is_empty() {
            info.read_headers(request.headers(), own_id, keep);
        }
        info
    }

    // One pass over a request's few headers is cheaper than hashing four names.
    fn read_headers(
        &mut self,
        headers: &HeaderMap,
        own_id: Option<&HeaderName>,
        keep: &[HeaderName],
    ) {
        let mut best = u8::MAX;
        for (name, value) in headers {
            if keep.contains(name) {
                // It cannot outgrow the map that it is copied from.
                let _ = self.kept.get_or_insert_default().try_append(name.clone(), value.clone());
            }
            let (rank, id) = match name.as_str() {
                _ if name == header::CONTENT_TYPE => {
                    self.grpc = Grpc::of(value.as_bytes());
                    continue;
                }
                "traceparent" => (3, trace_id::of_traceparent(value.as_bytes())),
                _ if own_id == Some(name) => (0, trace_id::valid(value.as_bytes())),
                "x-trace-id" => (1, trace_id::valid(value.as_bytes())),
                "x-request-id" => (2, trace_id::valid(value.as_bytes())),
                _ => continue,
            };
            if let Some(id) = id.filter(|_| rank < best) {
                best = rank;
                self.given_id = Some(Inline::new(id, || value.clone()));
            }
        }
    }

    pub fn grpc(&self) -> Option<Grpc> {
        self.grpc
    }

    /// Whether axum matched a route, where the layer runs inside a router.
    pub fn matched_route(&self) -> Option<bool> {
        self.matched
    }

    /// Takes the id of a layer further in that saw the same request, unless this one was given one.
    pub fn adopt_trace_id(&mut self, inner: &RequestInfo, force: bool) {
        if force || self.given_id.is_none() {
            self.given_id.clone_from(&inner.given_id);
            self.made_id.clone_from(&inner.made_id);
        }
    }

    /// Adds the headers that a layer further in kept.
    pub fn adopt_headers(&mut self, inner: &RequestInfo) {
        if let Some(kept) = &inner.kept {
            crate::plumbing::headers::replace_all(self.kept.get_or_insert_default(), kept);
        }
    }
}

/// A copy has the same trace id, even where that had not been made yet.
impl Clone for RequestInfo {
    fn clone(&self) -> Self {
        self.trace_id();
        Self {
            method: self.method.clone(),
            path: self.path.clone(),
            given_id: self.given_id.clone(),
            made_id: self.made_id.clone(),
            kept: self.kept.clone(),
            ..*self
        }
    }
}

impl fmt::Debug for RequestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestInfo")
            .field("method", &self.method)
            .field("path", &crate::redact(self.path()))
            .finish_non_exhaustive()
    }
}
