//! The request of a fault.

use std::{fmt, sync::LazyLock};

use http::{HeaderMap, Method, Request};

use crate::plumbing::{
    Glimpse, Inline,
    headers::{self, Grpc},
    scope::Scope,
    trace_id,
};

/// The request that a fault belongs to, as hooks see it.
#[derive(Clone)]
pub struct RequestInfo {
    glimpse: Glimpse,
    id: Inline<62, Box<str>>,
    id_was_given: bool,
    kept: Option<Box<HeaderMap>>,
}

impl RequestInfo {
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.glimpse.method
    }

    /// The path that the client asked for, without its query.
    pub fn path(&self) -> &str {
        self.glimpse.path()
    }

    /// The id that is in the reply and in the log.
    pub fn trace_id(&self) -> &str {
        self.id.get(|long| long)
    }

    /// The request headers that the layer was asked to keep.
    pub fn headers(&self) -> &HeaderMap {
        static NONE: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);
        self.kept.as_deref().unwrap_or_else(|| &NONE)
    }
}

#[doc(hidden)]
impl RequestInfo {
    /// Makes a trace id, unless the request came with one.
    #[inline]
    pub fn new(glimpse: Glimpse, kept: Option<Box<HeaderMap>>) -> Self {
        let keep = |id: &[u8]| Inline::new(id, || String::from_utf8_lossy(id).into());
        let given = glimpse.given_id().map(keep);
        let id_was_given = given.is_some();
        Self { id: given.unwrap_or_else(|| keep(&trace_id::random())), id_was_given, glimpse, kept }
    }

    pub fn capture<B: http_body::Body>(request: &Request<B>) -> Self {
        Self::new(Glimpse::of(request, None), None)
    }

    pub fn grpc(&self) -> Option<Grpc> {
        self.glimpse.grpc()
    }

    pub fn had_no_body(&self) -> bool {
        self.glimpse.bodiless
    }

    /// The rendering layers further out than the one that saw it.
    pub fn outer(&self) -> Scope {
        self.glimpse.outer
    }

    /// Whether axum matched a route, where the layer runs inside a router.
    pub fn matched_route(&self) -> Option<bool> {
        self.glimpse.matched
    }

    /// Takes the id of a layer further in that saw the same request, unless this one was given one.
    pub fn adopt_trace_id(&mut self, inner: &RequestInfo, force: bool) {
        if force || !self.id_was_given {
            (self.id, self.id_was_given) = (inner.id.clone(), inner.id_was_given);
        }
    }

    /// Adds the headers that a layer further in kept.
    pub fn adopt_headers(&mut self, inner: &RequestInfo) {
        if let Some(kept) = &inner.kept {
            headers::replace_all(self.kept.get_or_insert_default(), kept);
        }
    }
}

impl fmt::Debug for RequestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestInfo")
            .field("method", self.method())
            .field("path", &crate::redact(self.path()))
            .finish_non_exhaustive()
    }
}
