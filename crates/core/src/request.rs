//! The request of a fault.

use std::{fmt, mem, sync::LazyLock};

use http::{HeaderMap, HeaderValue, Method, Request, Uri, request::Parts, uri::PathAndQuery};

/// The request that a fault belongs to, as hooks see it.
#[derive(Clone)]
pub struct RequestInfo {
    method: Method,
    path: Option<PathAndQuery>,
    trace_id: Option<HeaderValue>,
    kept: Option<Box<HeaderMap>>,
}

impl RequestInfo {
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The path that the client asked for, without its query.
    #[inline]
    pub fn path(&self) -> &str {
        self.path.as_ref().map_or("", PathAndQuery::path)
    }

    /// The trace id, which is also in the reply and in the log.
    pub fn trace_id(&self) -> &str {
        self.trace_id
            .as_ref()
            .and_then(|id| std::str::from_utf8(id.as_bytes()).ok())
            .unwrap_or_default()
    }

    /// The request headers that were named with the layer's `keep_header`.
    pub fn headers(&self) -> &HeaderMap {
        static NONE: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);
        self.kept.as_deref().unwrap_or_else(|| &NONE)
    }
}

#[doc(hidden)]
impl RequestInfo {
    #[inline(always)]
    pub fn new(method: &Method, uri: &Uri) -> Self {
        Self {
            path: uri.path_and_query().cloned(),
            method: method.clone(),
            trace_id: None,
            kept: None,
        }
    }

    pub fn trace_id_value(&self) -> Option<&HeaderValue> {
        self.trace_id.as_ref()
    }

    pub fn set_trace_id(&mut self, id: Option<HeaderValue>) {
        self.trace_id = id;
    }

    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        self.kept.get_or_insert_default()
    }

    /// Copies the path and the id, which would pin the connection's read buffer while they live.
    pub fn unshare(&mut self) {
        self.path = self.path().parse().ok().or(self.path.take());
        self.trace_id =
            self.trace_id.as_ref().and_then(|id| HeaderValue::from_bytes(id.as_bytes()).ok());
    }

    /// Shows a user's callback the head of `request`, which `http` cannot lend by itself.
    pub fn lend_head<B, T>(request: &mut Request<B>, look: impl FnOnce(&Parts) -> T) -> T {
        fn swap<B>(request: &mut Request<B>, head: &mut Parts) {
            mem::swap(request.method_mut(), &mut head.method);
            mem::swap(request.uri_mut(), &mut head.uri);
            mem::swap(request.version_mut(), &mut head.version);
            mem::swap(request.headers_mut(), &mut head.headers);
            mem::swap(request.extensions_mut(), &mut head.extensions);
        }
        let (mut head, ()) = Request::new(()).into_parts();
        swap(request, &mut head);
        let seen = look(&head);
        swap(request, &mut head);
        seen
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
