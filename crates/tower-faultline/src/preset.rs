//! The errors of other gateways, as defaults.

mod dvara;

use tower_faultline_problem::settings::{Dialect, Settings};

pub use self::dvara::{DvaraCodes, DvaraMcpCodes};
use crate::{Format, OnError};

/// Imitates the errors of another gateway, so that a client written for it keeps working.
///
/// Set it on both layers. [`FaultLayer`](crate::FaultLayer) takes the format and the wording from
/// it, and [`UpstreamLayer`](crate::UpstreamLayer) takes its [`OnError`].
///
/// ```
/// use tower_faultline::{FaultLayer, Preset, UpstreamLayer};
///
/// let errors = FaultLayer::builder().preset(Preset::Vrata).build();
/// let billing = UpstreamLayer::builder("billing").preset(Preset::Vrata).build();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preset {
    /// Uses [`Format::Flat`], and forwards an upstream's errors unchanged.
    Vrata,
    /// Uses [`Format::Text`], and rewrites an upstream's errors in that format.
    ProxAi,
    /// Sends errors with no body, and turns an upstream's error into a 500.
    KrakenD,
    /// Uses [`Format::Envelope`] with Dvara's messages and statuses, and sends a trace id on every
    /// response. An upstream's error or timeout becomes a 502. Its codes are [`DvaraCodes`].
    Dvara,
    /// Uses [`Format::Envelope`] with the type `mcp_error`. An upstream's error or timeout becomes
    /// a 502. Its codes are [`DvaraMcpCodes`].
    DvaraMcp,
    /// Uses [`Format::Problem`] with a `type` for each status, and forwards an upstream's errors
    /// unchanged.
    Zuplo,
}

tower_faultline_core::named_values!(Preset, "preset", {
    "vrata" => Preset::Vrata,
    "proxai" => Preset::ProxAi,
    "krakend" => Preset::KrakenD,
    "dvara" => Preset::Dvara,
    "dvara-mcp" => Preset::DvaraMcp,
    "zuplo" => Preset::Zuplo,
});

/// Set, and not left out, so that a route's preset does not inherit the words of its listener's.
const PLAIN: Dialect =
    Dialect { name: "plain", reword: |_| None, envelope: None, type_by_status: None };
const ZUPLO: Dialect = Dialect {
    name: "zuplo",
    type_by_status: Some("https://httpproblems.com/http-status/"),
    ..PLAIN
};

impl Preset {
    fn row(self) -> (Format, &'static Dialect, OnError) {
        match self {
            Self::Vrata => (Format::Flat, &PLAIN, OnError::PassThrough),
            Self::ProxAi => (Format::Text, &PLAIN, OnError::Normalize),
            Self::KrakenD => (Format::Empty, &PLAIN, OnError::Hide),
            Self::Dvara => (Format::Envelope, &dvara::DIALECT, OnError::BadGateway),
            Self::DvaraMcp => (Format::Envelope, &dvara::MCP_DIALECT, OnError::BadGateway),
            Self::Zuplo => (Format::Problem, &ZUPLO, OnError::PassThrough),
        }
    }

    pub(crate) fn rendering(self) -> Settings {
        let (format, dialect, _) = self.row();
        Settings {
            format: Some(format),
            dialect: Some(dialect),
            always_send_trace_id: (self == Self::Dvara).then_some(true),
            ..Settings::default()
        }
    }

    pub(crate) fn on_error(self) -> OnError {
        self.row().2
    }

    pub(crate) fn timeout_is_bad_gateway(self) -> bool {
        matches!(self, Self::Dvara | Self::DvaraMcp)
    }
}
