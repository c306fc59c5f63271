//! Tower layers that make every failure reach the client in one error format: an upstream that is
//! down, an open breaker, an unmatched route, a panic, an event stream that dies half-way.
//!
//! One failure is a [`Fault`]. There are two layers: [`FaultLayer`] goes around your service and
//! writes each fault for the client, and [`UpstreamLayer`] goes around your HTTP client and turns
//! each failed call into a fault. Many services need only the first.
//!
//! # `FaultLayer`: one format for every error
//!
//! Add the layer after the last route. It answers your handlers' faults, axum's own errors and
//! panics with RFC 9457 problem details, and logs each of them once. Healthy replies pass untouched.
//!
//! ```
//! use axum::{Router, extract::Path, routing::get};
//! use tower_faultline::{Fault, FaultLayer, HandlerResult};
//!
//! async fn stock(Path(item): Path<String>) -> HandlerResult<String> {
//!     if item != "widget" {
//!         Err(Fault::not_found().with_message("no such item"))?; // the client sees this message
//!     }
//!     Ok(std::fs::read_to_string("stock.txt")?) // a 500, whose cause only the log gets
//! }
//!
//! let app: Router = Router::new().route("/stock/{item}", get(stock)).layer(FaultLayer::new());
//! ```
//!
//! [`FaultLayer::builder`] chooses another [`Format`], such as OpenAI's, and the [`Detail`] that a
//! client may see.
//!
//! # `UpstreamLayer`: calls to other servers
//!
//! An upstream is a server that your service calls. The layer names the cause of each failed call,
//! such as a refused connection, and takes the message from the upstream's error body. Timeouts,
//! retries and the circuit breaker are off until you ask for them.
//!
//! ```
//! use std::time::Duration;
//!
//! use axum::Router;
//! use hyper_util::{client::legacy::Client, rt::TokioExecutor};
//! use tower::Layer;
//! use tower_faultline::{Breaker, Endpoints, FaultLayer, UpstreamLayer};
//!
//! let billing = UpstreamLayer::builder("billing")
//!     .endpoints(Endpoints::new(["http://127.0.0.1:9000"])?)
//!     .timeout(Duration::from_secs(5))
//!     .breaker(Breaker::new())
//!     .build()
//!     .layer(Client::builder(TokioExecutor::new()).build_http());
//!
//! let app: Router = Router::new().route_service("/invoices", billing).layer(FaultLayer::new());
//! # Ok::<(), tower_faultline::BoxError>(())
//! ```
//!
//! Build it once and clone it, so that all requests share one breaker.
//!
//! # Where to go next
//!
//! The manual is the `docs` folder of the repository, and the README lists its pages. Start with
//! `docs/tutorial.md`, which takes ten minutes. `docs/recipes.md` has short programs to copy.
//!
//! | to | use |
//! | --- | --- |
//! | choose what clients see | [`FaultLayer`], [`Format`], [`Detail`], [`Preset`] |
//! | return an error of your own | [`Fault`], [`HandlerResult`], `#[derive(IntoFault)]`, [`catalogue!`] |
//! | call an upstream | [`UpstreamLayer`], [`OnError`] |
//! | stop calling one that is down | [`Breaker`] |
//! | end a failed LLM stream with an error | [`Protocol`], [`StreamPolicy`] |
//! | retry, fail over or merge replies | [`RetryPolicy`], [`Endpoints`], [`Failover`], [`Merge`] |
//! | read another service's error | [`read_fault`] |
//! | compose a gateway from the parts | [`layers`] |
//!
//! # Features
//!
//! Turn on the feature of each crate whose errors you return. The README lists their versions.
//!
//! | feature | default | adds |
//! | --- | --- | --- |
//! | `axum` | yes | `Fault` as an axum response, and `?` on axum's rejections |
//! | `charsets` | yes | reading upstreams' error bodies in charsets other than UTF-8 and UTF-16 |
//! | `decompression` | yes | reading upstreams' error bodies in gzip, deflate, br and zstd |
//! | `hyper-util` | yes | `?` on the errors of hyper-util's client, and `EarlyReplyConnector` |
//! | `rustls` | yes | nothing: rustls errors are `tls_handshake_failure` without it |
//! | `aide` | | faults as the errors of aide's handlers |
//! | `anyhow` | | `?` on anyhow's errors, which finds the faults and known errors inside them |
//! | `derive` | | `#[derive(IntoFault)]` for your own error types. It turns on `anyhow` |
//! | `eyre` | | `?` on eyre's reports, which finds the faults and known errors inside them |
//! | `garde` | | garde's reports as a 422 that lists the fields |
//! | `h2` | | recognising HTTP/2 errors by their type, and not by their text |
//! | `metrics` | | counters and gauges through the `metrics` facade |
//! | `metrics-024` | | the same for metrics 0.24 |
//! | `native-tls` | | native-tls errors as `tls_handshake_failure` |
//! | `opentelemetry` | | the current OpenTelemetry span as the source of the trace id |
//! | `redis` | | the `fleet` module, with which replicas share their breakers' trips through Redis |
//! | `reqwest` | | `ReqwestService`, and `?` on reqwest's errors |
//! | `reqwest-012` | | `Reqwest012Service`, and `?` on the errors of reqwest 0.12 |
//! | `sqlx` | | `?` on sqlx's errors, and `sqlx_classifier`, which makes a missing row a 404 and a duplicate a 409 |
//! | `utoipa` | | `FaultLayer::add_to_openapi`, which adds the error responses to an OpenAPI document |
//! | `utoipa-5` | | `FaultLayer::add_to_utoipa_5`, the same for utoipa 5 |
//! | `validator` | | validator's errors as a 422 that lists the fields |

#[cfg(feature = "derive")]
#[doc(hidden)]
pub mod derived;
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
