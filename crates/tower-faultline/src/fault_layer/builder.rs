use std::sync::Arc;

use tower_faultline_problem::settings::Settings;

use super::Parts;
use crate::{
    FaultLayer, Preset, StreamPolicy,
    layers::{HeaderLimitLayer, ProblemLayer, ProblemLayerBuilder, SseLayer},
};

/// Builds a [`FaultLayer`].
///
/// You can also deserialize it from the `errors` table of a config file, and then add hooks.
///
/// ```
/// use tower_faultline::{Detail, FaultLayer, FaultLayerBuilder, Format};
///
/// let from_file: FaultLayerBuilder = toml::from_str("format = 'openai'\ndetail = 'minimal'")?;
/// assert_eq!(from_file, FaultLayer::builder().format(Format::OpenAi).detail(Detail::Minimal));
/// # Ok::<(), toml::de::Error>(())
/// ```
///
/// # Nested layers
///
/// Where one layer is inside another, their settings combine like this:
///
/// | settings | rule |
/// | --- | --- |
/// | `format`, `preset`, `log_limit` and all that are not listed below | The layer nearest the route that sets it wins, so an inner layer inherits what it does not set. |
/// | `detail` | The strictest level that any of the layers sets wins. |
/// | `classifier`, `on_fault` | Those of all the layers run, innermost first. |
/// | `error_handler`, `not_found_handler` | They are asked innermost first, until one answers. |
/// | `max_request_headers_bytes`, `max_error_body_bytes`, `max_jsonrpc_bytes`, `error_body_timeout`, `handler_timeout` | An inner layer does not inherit them. It applies its own value, or the default. |
/// | `only_when`, `keep_header` | An inner layer does not inherit them, so set them on each layer that needs them. |
/// | `stream` | Each layer applies its own timeouts. Only the innermost protocol is followed. |
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FaultLayerBuilder {
    pub(super) settings: Settings,
    pub(super) preset: Option<Preset>,
    pub(super) stream: Option<StreamPolicy>,
    pub(super) max_request_headers_bytes: Option<usize>,
}

impl FaultLayerBuilder {
    /// Uses another gateway's error format and wording as the defaults. A setting that you make
    /// yourself wins, whether it comes before or after this one.
    #[must_use]
    pub fn preset(mut self, preset: Preset) -> Self {
        self.preset = Some(preset);
        self
    }

    tower_faultline_problem::rendering_setters!();

    /// Sets the protocol and timeouts of the streams that your own handlers produce.
    ///
    /// For an upstream's streams, use
    /// [`UpstreamLayerBuilder::stream`](crate::UpstreamLayerBuilder::stream), so that the breaker
    /// sees their failures.
    #[must_use]
    pub fn stream(mut self, policy: impl Into<StreamPolicy>) -> Self {
        self.stream = Some(policy.into());
        self
    }

    /// Answers 431 to a request whose header names and values add up to more than `bytes`. There is
    /// no limit by default.
    #[must_use]
    pub fn max_request_headers_bytes(mut self, bytes: usize) -> Self {
        self.max_request_headers_bytes = Some(bytes);
        self
    }

    /// Builds the layer.
    pub fn build(self) -> FaultLayer {
        let defaults = self.preset.map(Preset::rendering).unwrap_or_default();
        super::FaultLayer(Arc::new(Parts {
            problem: ProblemLayer::with_settings(self.settings.within(&defaults)),
            sse: self.stream.map_or_else(SseLayer::new, SseLayer::with_policy),
            limit: HeaderLimitLayer::new(self.max_request_headers_bytes.unwrap_or(usize::MAX)),
        }))
    }
}

impl Preset {
    /// Returns a builder for a [`ProblemLayer`] that has this preset's format and wording.
    pub fn problem_layer(self) -> ProblemLayerBuilder {
        ProblemLayerBuilder::with_settings(self.rendering())
    }
}
