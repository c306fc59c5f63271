//! The `breaker` table of a config file.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer,
    de::{Error, IntoDeserializer, Unexpected, Visitor},
};
use tower_faultline_core::{AnyCase, config::Span};

use super::BreakerBuilder;
use crate::Breaker;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    name: Option<String>,
    consecutive_failures: Option<OrOff<u32>>,
    failure_rate: Option<OrOff<f64>>,
    window_calls: Option<u32>,
    window_time: Option<Span>,
    minimum_calls: Option<u32>,
    slow_call_after: Option<Span>,
    slow_call_rate: Option<f64>,
    open_for: Option<Span>,
    open_growth: Option<f64>,
    max_open_for: Option<Span>,
    jitter: Option<f64>,
    probes: Option<u32>,
    probe_timeout: Option<Span>,
    count_429: Option<bool>,
    max_retry_after: Option<Span>,
}

impl<'de> Deserialize<'de> for BreakerBuilder {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let AnyCase::<Table>(table) = AnyCase::deserialize(deserializer)?;
        let duration = |span: Option<Span>| span.map(|span| span.0);
        let builder = Self {
            name: table.name.map(Into::into),
            consecutive_failures: table.consecutive_failures.map(|rule| rule.0),
            failure_rate: table.failure_rate.map(|rule| rule.0),
            window_calls: table.window_calls,
            window_time: duration(table.window_time),
            minimum_calls: table.minimum_calls,
            slow_call_after: duration(table.slow_call_after),
            slow_call_rate: table.slow_call_rate,
            open_for: duration(table.open_for),
            open_growth: table.open_growth,
            max_open_for: duration(table.max_open_for),
            jitter: table.jitter,
            probes: table.probes,
            probe_timeout: duration(table.probe_timeout),
            count_429: table.count_429.unwrap_or(false),
            max_retry_after: duration(table.max_retry_after),
            listener: None,
            judge: None,
        };
        builder.check().map_err(D::Error::custom)?;
        Ok(builder)
    }
}

impl<'de> Deserialize<'de> for Breaker {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BreakerBuilder::deserialize(deserializer)?.build().map_err(D::Error::custom)
    }
}

/// A number, or `false`, since TOML has no null.
struct OrOff<T>(Option<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrOff<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrFalse(PhantomData)).map(Self)
    }
}

struct NumberOrFalse<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for NumberOrFalse<T> {
    type Value = Option<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or false to turn the rule off")
    }

    fn visit_bool<E: Error>(self, on: bool) -> Result<Option<T>, E> {
        if on { Err(E::invalid_value(Unexpected::Bool(on), &self)) } else { Ok(None) }
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Option<T>, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Option<T>, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Option<T>, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }
}
