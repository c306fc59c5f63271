//! The settings, and the `[fleet]` table of a config file.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Deserializer};
use tower_faultline_core::{AnyCase, ConfigError};

use crate::{
    Fleet, Store,
    roster::Keys,
    store::{BoundedStore, RedisStore},
};

const MAX_QUORUM: u32 = 100;

/// Builds a [`Fleet`]. You can also deserialize it from the `[fleet]` table of a config file, whose
/// keys have the names of these methods.
///
/// ```
/// # use tower_faultline_fleet::FleetBuilder;
/// let table = "redis = 'redis://127.0.0.1:6379'\nquorum = 3";
/// let fleet = toml::from_str::<FleetBuilder>(table)?.build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct FleetBuilder {
    source: Option<Source>,
    quorum: Option<u32>,
    prefix: Option<Arc<str>>,
}

#[derive(Clone)]
enum Source {
    Redis(String),
    Other(BoundedStore),
}

impl FleetBuilder {
    /// Shares through the Redis or Valkey at `url`, such as `redis://:password@host:6379`.
    ///
    /// Use `rediss://` for TLS. For a cluster, give any one of its nodes.
    pub fn redis(self, url: impl Into<String>) -> Self {
        Self { source: Some(Source::Redis(url.into())), ..self }
    }

    /// Shares through another store, in place of Redis.
    pub fn store(self, store: impl Store) -> Self {
        Self { source: Some(Source::Other(BoundedStore::new(store))), ..self }
    }

    /// Sets on how many replicas a breaker must open before all replicas refuse that upstream, from
    /// 1 to 100. The default is 2.
    pub fn quorum(self, replicas: u32) -> Self {
        Self { quorum: Some(replicas), ..self }
    }

    /// Sets the prefix of every key in the store, so that several fleets can use one store. The
    /// default is `faultline`.
    pub fn prefix(self, prefix: impl Into<Arc<str>>) -> Self {
        Self { prefix: Some(prefix.into()), ..self }
    }

    /// Makes one replica's handle to the fleet. It does not connect yet.
    ///
    /// # Errors
    ///
    /// The error names a setting that is missing or makes no sense.
    pub fn build(self) -> Result<Fleet, ConfigError> {
        let quorum = self.quorum.unwrap_or(2);
        if !(1..=MAX_QUORUM).contains(&quorum) {
            return Err(ConfigError::new("quorum", format!("must be from 1 to {MAX_QUORUM}")));
        }
        let keys = Keys::new(self.prefix.unwrap_or_else(|| "faultline".into()))?;
        let store = match self.source {
            Some(Source::Redis(url)) => BoundedStore::new(RedisStore::new(&url)?),
            Some(Source::Other(store)) => store,
            None => {
                let problem = r#"a fleet needs a URL, such as "redis://127.0.0.1:6379""#;
                return Err(ConfigError::new("redis", problem));
            }
        };
        Ok(Fleet::new(store, keys, quorum as usize))
    }
}

// The URL may hold a password.
impl fmt::Debug for FleetBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FleetBuilder")
            .field("quorum", &self.quorum)
            .field("prefix", &self.prefix)
            .finish_non_exhaustive()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a `redis` URL")]
struct Table {
    redis: Option<String>,
    quorum: Option<u32>,
    prefix: Option<String>,
}

impl<'de> Deserialize<'de> for FleetBuilder {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let AnyCase(Table { redis, quorum, prefix }) = AnyCase::deserialize(deserializer)?;
        Ok(Self { source: redis.map(Source::Redis), quorum, prefix: prefix.map(Into::into) })
    }
}
