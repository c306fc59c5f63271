//! The config file. The `errors` and upstream tables are the library's own types.

use std::{collections::BTreeMap, path::Path};

use serde::Deserialize;
use tower_faultline::{AnyCase, BoxError, FaultLayerBuilder, UpstreamLayerBuilder};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(default)]
    pub(crate) listener: Vec<AnyCase<Listener>>,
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub(crate) prefix: String,
    pub(crate) errors: Option<FaultLayerBuilder>,
    pub(crate) upstream: Option<String>,
    pub(crate) failover: Option<Vec<String>>,
    pub(crate) requires: Option<Vec<String>>,
    pub(crate) repeat_non_idempotent: Option<bool>,
    pub(crate) forward_credentials: Option<bool>,
    pub(crate) merge: Option<Vec<String>>,
    pub(crate) error_keys: Option<bool>,
}

pub(crate) fn read(path: &Path) -> Result<Config, BoxError> {
    let AnyCase::<Config>(config) = toml::from_str(&decode(std::fs::read(path)?)?)?;
    if config.listener.is_empty() {
        return Err("there is no `[[listener]]` with an `address`".into());
    }
    Ok(config)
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
