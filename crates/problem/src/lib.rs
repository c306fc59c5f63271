//! [`ProblemLayer`] writes each fault as RFC 9457 problem details, or in another [`Format`].
//!
//! Most programs use it through `tower-faultline`'s `FaultLayer`.

mod builder;
mod format;
mod grpc;
mod layer;
#[cfg(any(feature = "utoipa", feature = "utoipa-5"))]
mod openapi;
mod proxy_status;
mod trace_id;
mod view;

// The other tower-faultline crates build on these modules, which are not public API.
#[doc(hidden)]
pub mod hooks;
#[doc(hidden)]
pub mod json;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod negotiate;
#[doc(hidden)]
pub mod partial_merge;
#[doc(hidden)]
pub mod request_ids;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod summary;

pub use builder::ProblemLayerBuilder;
pub use format::{CustomFormat, Format, Formatted, Formatter, HtmlTemplate};
pub use layer::{ProblemBody, ProblemFuture, ProblemLayer, ProblemService};
#[doc(hidden)]
pub use layer::{StreamGuard, Unguarded};
pub use view::FaultView;

/// The body alone, for the benchmark.
#[doc(hidden)]
pub fn render(
    fault: &tower_faultline_core::Fault,
    request: &tower_faultline_core::RequestInfo,
    settings: &settings::Settings,
) -> Option<bytes::Bytes> {
    let view = FaultView::new(fault, request, settings, settings.detail.unwrap_or_default());
    Some(settings.format().render(&view, &Default::default()).ok()?.body)
}
