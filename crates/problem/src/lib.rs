//! Problem details: the layer that decides what a client sees of a fault, and every format.
//!
//! Most programs use it through `tower-faultline`'s `FaultLayer`.

mod builder;
mod format;
mod grpc;
mod hooks;
mod layer;
mod negotiate;
#[cfg(feature = "utoipa")]
mod openapi;
mod proxy_status;
mod settings;
mod view;

pub use builder::ProblemLayerBuilder;
pub use format::{CustomFormat, Format, Formatted, Formatter, HtmlTemplate};
pub use layer::{ProblemBody, ProblemFuture, ProblemLayer, ProblemService};
pub use view::FaultView;

/// What `tower-faultline` needs in order to compose this layer. It is not public API.
#[doc(hidden)]
pub mod plumbing {
    pub use crate::{
        hooks::{error_handler, not_found_handler},
        negotiate::choose,
        settings::{Dialect, Settings},
    };

    /// The body alone, for the benchmark.
    pub fn render(
        fault: &tower_faultline_core::Fault,
        request: &tower_faultline_core::RequestInfo,
        settings: &Settings,
    ) -> Option<bytes::Bytes> {
        let detail = settings.detail.unwrap_or_default();
        let view = crate::FaultView::new(fault, request, settings, detail);
        Some(settings.format().render(&view, &Default::default()).ok()?.body)
    }
}
