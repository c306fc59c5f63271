use std::sync::Arc;

use tower_faultline_problem::settings::Settings;

use super::Parts;
use crate::{
    FaultLayer, Preset, StreamPolicy,
    layers::{HeaderLimitLayer, ProblemLayer, ProblemLayerBuilder, SseLayer},
};

/// Builds a [`FaultLayer`]. What is not set is inherited from the layers around it.
///
/// It is also the `errors` table of a config file, to which hooks can then be added.
///
/// ```
/// use tower_faultline::{Detail, FaultLayer, FaultLayerBuilder, Format};
///
/// let from_file: FaultLayerBuilder = toml::from_str("format = 'openai'\ndetail = 'minimal'")?;
/// assert_eq!(from_file, FaultLayer::builder().format(Format::OpenAi).detail(Detail::Minimal));
/// # Ok::<(), toml::de::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FaultLayerBuilder {
    pub(super) settings: Settings,
    pub(super) preset: Option<Preset>,
    pub(super) stream: Option<StreamPolicy>,
    pub(super) max_request_headers_bytes: Option<usize>,
}

impl FaultLayerBuilder {
    /// Takes another gateway's errors as the defaults. Explicit settings win, in any order.
    #[must_use]
    pub fn preset(mut self, preset: Preset) -> Self {
        self.preset = Some(preset);
        self
    }

    tower_faultline_problem::rendering_setters!();

    /// Sets the protocol and limits of the event streams that the application makes itself. An
    /// upstream's belong on its [`UpstreamLayer`](crate::UpstreamLayer), where the breaker sees them.
    #[must_use]
    pub fn stream(mut self, policy: impl Into<StreamPolicy>) -> Self {
        self.stream = Some(policy.into());
        self
    }

    /// Answers 431 where a request's header names plus values are larger. There is no limit by default.
    #[must_use]
    pub fn max_request_headers_bytes(mut self, bytes: usize) -> Self {
        self.max_request_headers_bytes = Some(bytes);
        self
    }

    /// Makes the layer.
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
    /// Starts to build a [`ProblemLayer`] with this preset's format and wording.
    pub fn problem_layer(self) -> ProblemLayerBuilder {
        ProblemLayerBuilder::with_settings(self.rendering())
    }
}
