//! What is remembered of every request, in case it fails.

use http::{HeaderName, HeaderValue, Request};
use http_body::Body;
use tower_faultline_core::{
    RequestInfo,
    headers::Grpc,
    rejection::{self, Route},
    text::is_trace_id,
};

use crate::trace_id;

/// The request as hooks and the log see it, with a trace id.
pub fn request_info<B: Body>(request: &Request<B>) -> RequestInfo {
    let mut summary = RequestSummary::of(request, None);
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
    #[inline]
    pub(crate) fn of<B: Body>(request: &Request<B>, trace_header: Option<&HeaderName>) -> Self {
        let (mut grpc, mut id, mut id_source) = (None, None, IdSource::None);
        let mut consider = |source: IdSource, value| {
            if source < id_source && source.accepts(value) {
                (id, id_source) = (Some(value), source);
            }
        };
        // One pass over a request's few headers is cheaper than hashing four names.
        for (name, value) in request.headers() {
            match name.as_str() {
                "content-type" => grpc = Grpc::of(value.as_bytes()),
                "traceparent" => consider(IdSource::WholeTraceparent, value),
                _ if trace_header == Some(name) => consider(IdSource::ConfiguredHeader, value),
                "x-trace-id" => consider(IdSource::TraceIdHeader, value),
                "x-request-id" => consider(IdSource::RequestIdHeader, value),
                _ => {}
            }
        }
        let original = rejection::original_uri(request);
        let path = original.unwrap_or(request.uri()).path_and_query();
        Self {
            info: RequestInfo::new(request.method().clone(), path.cloned(), id.cloned()),
            id_source,
            grpc,
            in_router: original.is_some(),
            route: Route::of(request),
            has_body: !request.body().is_end_stream(),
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
                let id = trace_id::of_traceparent(self.info.trace_id().as_bytes());
                self.set_id(
                    IdSource::Traceparent,
                    id.and_then(|id| HeaderValue::from_bytes(id).ok()),
                );
            }
            IdSource::None => {
                self.set_id(IdSource::Random, HeaderValue::from_bytes(&trace_id::random()).ok());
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
