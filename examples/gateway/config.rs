//! The config file. The `errors` and upstream tables are the library's own types.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    time::Duration,
};

use serde::{Deserialize, Deserializer, de::Error};
use tower_faultline::{
    AnyCase, BoxError, FailoverOn, FaultLayerBuilder, UpstreamLayerBuilder, fleet::FleetBuilder,
    redact,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(default)]
    pub(crate) listener: Vec<AnyCase<Listener>>,
    #[serde(default)]
    pub(crate) client: AnyCase<Client>,
    pub(crate) fleet: Option<FleetBuilder>,
    #[serde(default)]
    pub(crate) upstream: BTreeMap<String, UpstreamLayerBuilder>,
    #[serde(default)]
    pub(crate) route: Vec<AnyCase<Route>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listener {
    pub(crate) address: String,
    #[serde(default)]
    pub(crate) errors: FaultLayerBuilder,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Client {
    /// Covers the name look-up, TCP and TLS. There is no limit by default.
    #[serde(deserialize_with = "duration")]
    pub(crate) connect_timeout: Option<Duration>,
    /// A request that is sent just as the upstream closes an idle connection is lost, and a POST
    /// cannot be repeated. So set this below the upstream's own limit. The default is 90 s.
    #[serde(deserialize_with = "duration")]
    pub(crate) pool_idle_timeout: Option<Duration>,
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    const EXPECTED: &str = r#"expected a duration above zero with its unit, such as "30s""#;
    let text = String::deserialize(deserializer).map_err(|_| D::Error::custom(EXPECTED))?;
    match humantime::parse_duration(text.trim()) {
        // To humantime, "5M" is five months.
        Ok(time) if !time.is_zero() && !text.contains(char::is_uppercase) => Ok(Some(time)),
        _ => Err(D::Error::custom(EXPECTED)),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub(crate) prefix: String,
    pub(crate) errors: Option<FaultLayerBuilder>,
    pub(crate) upstream: Option<String>,
    pub(crate) failover: Option<Vec<String>>,
    pub(crate) failover_on: Option<Vec<FailoverOn>>,
    pub(crate) max_replay_kb: Option<usize>,
    pub(crate) requires: Option<Vec<String>>,
    pub(crate) repeat_non_idempotent: Option<bool>,
    pub(crate) forward_credentials: Option<bool>,
    pub(crate) merge: Option<Vec<String>>,
    pub(crate) error_keys: Option<bool>,
}

pub(crate) fn read(path: &Path) -> Result<Config, BoxError> {
    let text = decode(std::fs::read(path)?)?;
    let AnyCase::<Config>(config) =
        toml::from_str(&text).map_err(|error| explain(&error, &text))?;
    if config.listener.is_empty() {
        return Err("there is no `[[listener]]` with an `address`".into());
    }
    let mut seen = BTreeSet::new();
    for AnyCase(Listener { address, .. }) in &config.listener {
        let host_and_port = address
            .rsplit_once(':')
            .filter(|(host, _)| !host.is_empty() && !host.contains(['/', ' ']));
        let Some(port) = host_and_port.and_then(|(_, port)| port.parse::<u16>().ok()) else {
            return Err(format!("the `address` {address:?} is not like \"127.0.0.1:8080\"").into());
        };
        if port != 0 && !seen.insert(address) {
            return Err(format!("two listeners have the `address` {address:?}").into());
        }
    }
    Ok(config)
}

/// toml's own message quotes the line, so it is not used for one that may hold a password.
fn explain(error: &toml::de::Error, text: &str) -> String {
    let whole = error.to_string();
    if !whole.contains('@') && !whole.contains("pass=") {
        return whole;
    }
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    format!("line {}: {}", before.split('\n').count(), redact(error.message()))
}

/// UTF-8, or the UTF-16 that Windows tools write.
fn decode(bytes: Vec<u8>) -> Result<String, BoxError> {
    let utf16 = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16(
            &units.chunks_exact(2).map(|two| unit([two[0], two[1]])).collect::<Vec<u16>>(),
        )
    };
    Ok(match &bytes[..] {
        [0xFF, 0xFE, units @ ..] => utf16(units, u16::from_le_bytes)?,
        [0xFE, 0xFF, units @ ..] => utf16(units, u16::from_be_bytes)?,
        [0xEF, 0xBB, 0xBF, text @ ..] | text => {
            std::str::from_utf8(text).map(str::to_owned).map_err(|error| {
                let line = text[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
                format!("line {line} is not UTF-8, which the file must be saved as")
            })?
        }
    })
}
