//! What is remembered of every request, in case it fails.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Request};
use http_body::Body;
use tower_faultline_core::{
    RequestInfo,
    headers::{self, Grpc},
    rejection::{self, Route},
    text::is_trace_id,
};

use crate::trace_id;

/// The request as hooks and the log see it, with a trace id.
pub fn request_info<B: Body>(request: &Request<B>) -> RequestInfo {
    let mut summary = RequestSummary::of(request);
    summary.read_headers(request.headers(), None);
    summary.identify();
    summary.info
}

/// Where a trace id comes from. An earlier source is preferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IdSource {
    Callback,
    ConfiguredHeader,
    #[cfg(feature = "opentelemetry")]
    Span,
    TraceIdHeader,
    RequestIdHeader,
    /// The id has yet to be cut out of the header's value.
    WholeTraceparent,
    Traceparent,
    Random,
    /// Only a request that fails is given a random id.
    None,
}

#[derive(Clone, Debug)]
pub(crate) struct RequestSummary {
    pub(crate) info: RequestInfo,
    pub(crate) id_source: IdSource,
    pub(crate) grpc: Option<Grpc>,
    pub(crate) in_router: bool,
    pub(crate) route: Option<Route>,
    pub(crate) has_body: bool,
}

impl RequestSummary {
    /// Notes all but the headers, which `read_headers` adds once the summary is in its place.
    #[inline(always)]
    pub(crate) fn of<B: Body>(request: &Request<B>) -> Self {
        let (original, has_body) =
            (rejection::original_uri(request), !request.body().is_end_stream());
        Self {
            info: RequestInfo::new(request.method(), original.unwrap_or(request.uri())),
            id_source: IdSource::None,
            grpc: None,
            in_router: original.is_some(),
            route: Route::of(request),
            has_body,
        }
    }

    /// One pass over a request's few names is cheaper than hashing five.
    #[inline]
    pub(crate) fn read_headers(&mut self, map: &HeaderMap, trace_header: Option<&HeaderName>) {
        for name in map.keys() {
            match name.as_str() {
                "content-type" => self.grpc = Grpc::of(headers::content_type(map)),
                "traceparent" => self.consider(IdSource::WholeTraceparent, map, name),
                "x-trace-id" => self.consider(IdSource::TraceIdHeader, map, name),
                "x-request-id" => self.consider(IdSource::RequestIdHeader, map, name),
                _ => {}
            }
        }
        if let Some(name) = trace_header.filter(|name| *name != "traceparent") {
            self.consider(IdSource::ConfiguredHeader, map, name);
        }
    }

    #[inline(never)]
    fn consider(&mut self, source: IdSource, map: &HeaderMap, name: &HeaderName) {
        if source < self.id_source {
            if let Some(id) = map.get_all(name).iter().find(|value| source.accepts(value)) {
                self.set_id(source, Some(id.clone()));
            }
        }
    }

    /// Settles the trace id. It must be called before anything reads that.
    pub(crate) fn identify(&mut self) {
        #[cfg(feature = "opentelemetry")]
        if let Some(id) =
            (self.id_source > IdSource::Span).then(trace_id::of_current_span).flatten()
        {
            self.set_id(IdSource::Span, HeaderValue::try_from(id).ok());
        }
        match self.id_source {
            IdSource::WholeTraceparent => {
                let whole = self.info.trace_id_value().map(HeaderValue::as_bytes);
                let id = whole.and_then(trace_id::of_traceparent);
                self.set_id(
                    IdSource::Traceparent,
                    id.and_then(|id| HeaderValue::from_bytes(id).ok()),
                );
            }
            IdSource::None => {
                // Unlike a copy, this can be cloned without a second allocation.
                let id = Bytes::from_owner(trace_id::random());
                self.set_id(IdSource::Random, HeaderValue::from_maybe_shared(id).ok());
            }
            _ => {}
        }
    }

    pub(crate) fn set_id(&mut self, source: IdSource, id: Option<HeaderValue>) {
        self.id_source = source;
        self.info.set_trace_id(id);
    }
}

impl IdSource {
    fn accepts(self, value: &HeaderValue) -> bool {
        match self {
            Self::WholeTraceparent => trace_id::of_traceparent(value.as_bytes()).is_some(),
            _ => is_trace_id(value.as_bytes()),
        }
    }
}
