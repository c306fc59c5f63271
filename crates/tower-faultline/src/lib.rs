//! Tower layers that make every failure reach the client in one error format: an upstream that is
//! down, an open breaker, an unmatched route, a panic, an event stream that dies half-way.
//!
//! ```
//! use std::time::Duration;
//!
//! use axum::{Json, Router, routing::{get, post}};
//! use tower_faultline::{Breaker, Detail, Fault, FaultLayer, Format, UpstreamLayer};
//! # use tower::Layer;
//! # async fn proxy() {}
//!
//! async fn widget() -> Result<Json<String>, Fault> {
//!     Err(Fault::not_found().with_message("no such widget"))
//! }
//!
//! let openai = UpstreamLayer::builder("openai")
//!     .timeout(Duration::from_secs(30))
//!     .breaker(Breaker::new())
//!     .build();
//! let chat_errors = FaultLayer::builder().format(Format::OpenAi).build();
//!
//! let app: Router = Router::new()
//!     .route("/widgets/{id}", get(widget))
//!     .route("/v1/chat/completions", post(proxy).layer((chat_errors, openai)))
//!     .layer(FaultLayer::new()); // RFC 9457 everywhere else
//!
//! let public = FaultLayer::builder().detail(Detail::Minimal).build().layer(app.clone());
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | choose what clients see | [`FaultLayer`], [`Format`], [`Detail`], [`Preset`] |
//! | return an error of your own | [`Fault`], [`HandlerResult`], `#[derive(IntoFault)]`, [`catalogue!`] |
//! | call an upstream | [`UpstreamLayer`], [`OnError`] |
//! | stop calling one that is down | [`Breaker`] |
//! | guard an LLM stream | [`Protocol`], [`StreamPolicy`] |
//! | have more than one chance | [`RetryPolicy`], [`Endpoints`], [`Failover`], [`Merge`] |
//! | read another service's error | [`read_fault`] |
//! | compose a gateway from the parts | [`layers`] |
//!
//! # Features
//!
//! Without a feature, an error gets a coarser kind, never a wrong one.
//!
//! | feature | default | adds |
//! | --- | --- | --- |
//! | `axum` | yes | `Fault` as an axum response, and `?` on axum's rejections |
//! | `hyper-util` | yes | `?` on the errors of hyper-util's client |
//! | `rustls` | yes | rustls errors as `tls_handshake_failure`, with no crypto back end |
//! | `decompression` | yes | error bodies in gzip, deflate, br and zstd |
//! | `charsets` | yes | error bodies in legacy charsets |
//! | `reqwest` | | `ReqwestService`, and `?` on reqwest's errors |
//! | `derive` | | `#[derive(IntoFault)]` |
//! | `anyhow`, `eyre` | | `?` on their errors, with the types and contexts inside them |
//! | `validator`, `garde` | | their errors as a 422 that lists the fields |
//! | `sqlx` | | `?` on its errors, and `sqlx_classifier` for a 404 and a 409 |
//! | `aide` | | faults as the errors of its handlers |
//! | `h2` | | HTTP/2 errors by their type, and not by their text |
//! | `native-tls` | | native-tls errors as `tls_handshake_failure` |
//! | `metrics` | | counters and gauges through the `metrics` facade |
//! | `utoipa` | | `FaultLayer::add_to_openapi` |
//! | `reqwest-012`, `metrics-024`, `utoipa-5` | | the same for those earlier versions |

mod fault_layer;
#[cfg(feature = "redis")]
pub mod fleet;
mod preset;
#[cfg(any(feature = "reqwest", feature = "reqwest-012"))]
mod reqwest_service;
mod upstream_layer;

pub use fault_layer::{FaultLayer, FaultLayerBuilder, FaultService};
pub use preset::{DvaraCodes, DvaraMcpCodes, Preset};
#[cfg(feature = "reqwest-012")]
pub use reqwest_service::Reqwest012Service;
#[cfg(feature = "reqwest")]
pub use reqwest_service::ReqwestService;
#[doc(inline)]
pub use tower_faultline_breaker::{
    Breaker, BreakerBuilder, BreakerCause, BreakerCounts, BreakerError, BreakerLayer, BreakerOpen,
    BreakerOutcome, BreakerPermit, BreakerState, BreakerTransition, BreakerVerdict, KeyedBreakers,
};
#[cfg(feature = "hyper-util")]
#[doc(inline)]
pub use tower_faultline_classify::{EarlyReplyConnector, EarlyReplyStream};
#[doc(inline)]
pub use tower_faultline_classify::{ErrorReply, OnError, read_fault};
#[cfg(feature = "derive")]
#[doc(inline)]
pub use tower_faultline_core::IntoFault;
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use tower_faultline_core::derived as __derived;
#[cfg(feature = "sqlx")]
#[doc(inline)]
pub use tower_faultline_core::sqlx_classifier;
#[doc(inline)]
pub use tower_faultline_core::{
    AnyCase, Blame, BoxBody, BoxError, Code, ConfigError, Detail, ErrorCode, Extractor, Fault,
    FaultBody, FieldError, FieldLocation, HandlerError, HandlerResult, Kind, Reason, Rejection,
    RequestInfo, Verbatim, catalogue, redact,
};
/// Maps an error type of your own to faults, so that a handler can return it.
///
/// The type must implement `Display` and `Error`, for example through thiserror.
///
/// ```
/// use tower_faultline::{Fault, IntoFault};
///
/// #[derive(Debug, IntoFault)]
/// enum ShopError {
///     #[fault(status = 404, code = "no_order")]
///     NoOrder(u32),
///     Disk(std::io::Error), // no attribute: a 500, whose text only the log gets
/// }
/// # impl std::fmt::Display for ShopError {
/// #     fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
/// #         match self {
/// #             Self::NoOrder(id) => write!(f, "no order {id}"),
/// #             Self::Disk(error) => error.fmt(f),
/// #         }
/// #     }
/// # }
/// # impl std::error::Error for ShopError {}
///
/// let fault = Fault::from(ShopError::NoOrder(7));
/// assert_eq!((fault.status().as_u16(), fault.kind().as_str()), (404, "no_order"));
/// ```
///
#[cfg(feature = "derive")]
#[doc(inline)]
pub use tower_faultline_derive::IntoFault;
#[doc(inline)]
pub use tower_faultline_failover::{
    Endpoints, Failover, FailoverBuilder, FailoverOn, Requires, RetryPolicy, Upstream,
};
#[doc(inline)]
pub use tower_faultline_headers::prepare_for_upstream;
#[doc(inline)]
pub use tower_faultline_merge::{Merge, MergeBuilder};
#[doc(inline)]
pub use tower_faultline_problem::{
    CustomFormat, FaultView, Format, Formatted, Formatter, HtmlTemplate,
};
#[doc(inline)]
pub use tower_faultline_sse::{
    CustomProtocol, HoldUntil, Protocol, StreamError, StreamEvent, StreamPolicy,
};
pub use upstream_layer::{UpstreamLayer, UpstreamLayerBuilder, UpstreamService};

/// The single layers that [`FaultLayer`] and [`UpstreamLayer`] are made of.
///
/// Use them to take only one part, or to put a layer of your own between two. Each list is
/// outermost first.
///
/// | this layer | does the work of |
/// | --- | --- |
/// | `FaultLayer` | `ProblemLayer`, `SseLayer`, `HeaderLimitLayer` |
/// | `UpstreamLayer` | `PreserveHeadersLayer`, `OnErrorLayer`, `RetryLayer`, `EndpointsLayer` or `BreakerLayer`, `StreamCheckLayer`, `ClassifyLayer` |
pub mod layers {
    #[doc(inline)]
    pub use tower_faultline_breaker::{BreakerLayer, BreakerService};
    #[doc(inline)]
    pub use tower_faultline_classify::{
        ClassifyLayer, ClassifyService, OnErrorLayer, OnErrorService,
    };
    #[doc(inline)]
    pub use tower_faultline_failover::{
        EndpointsLayer, EndpointsService, RetryLayer, RetryService,
    };
    #[doc(inline)]
    pub use tower_faultline_headers::{
        HeaderLimitLayer, HeaderLimitService, PreserveHeadersLayer, PreserveHeadersService,
    };
    #[doc(inline)]
    pub use tower_faultline_problem::{ProblemLayer, ProblemLayerBuilder, ProblemService};
    #[doc(inline)]
    pub use tower_faultline_sse::{SseLayer, SseService, StreamCheckLayer, StreamCheckService};
}

/// The response futures of the services.
pub mod future {
    #[doc(inline)]
    pub use tower_faultline_breaker::BreakerFuture;
    #[doc(inline)]
    pub use tower_faultline_classify::{ClassifyFuture, OnErrorFuture};
    #[doc(inline)]
    pub use tower_faultline_failover::{ReplyFuture, RetryFuture};
    #[doc(inline)]
    pub use tower_faultline_headers::{HeaderLimitFuture, PreserveHeadersFuture};
    #[doc(inline)]
    pub use tower_faultline_problem::ProblemFuture;
    #[doc(inline)]
    pub use tower_faultline_sse::StreamFuture;

    #[cfg(feature = "reqwest-012")]
    pub use crate::reqwest_service::Reqwest012Future;
    #[cfg(feature = "reqwest")]
    pub use crate::reqwest_service::ReqwestFuture;
    pub use crate::{fault_layer::FaultFuture, upstream_layer::UpstreamFuture};
}

/// The response bodies of the services.
pub mod body {
    #[doc(inline)]
    pub use tower_faultline_breaker::BreakerBody;
    #[doc(inline)]
    pub use tower_faultline_classify::ClassifiedBody;
    #[doc(inline)]
    pub use tower_faultline_problem::ProblemBody;

    pub use crate::{fault_layer::RenderedBody, upstream_layer::UpstreamBody};
}
