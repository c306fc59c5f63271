//! An upstream's table.

use std::collections::BTreeMap;

use http::HeaderName;
use serde::{Deserialize, Deserializer, de::Error as _};
use tower_faultline_core::config::{Span, kib, positive};

use crate::{
    AnyCase, Breaker, ConfigError, Endpoints, OnError, Preset, Reason, RetryPolicy, StreamPolicy,
    UpstreamLayerBuilder as Builder,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    endpoints: Option<Endpoints>,
    timeout: Option<Span>,
    body_idle_timeout: Option<Span>,
    on_error: Option<OnError>,
    preset: Option<Preset>,
    breaker: Option<Breaker>,
    stream: Option<StreamPolicy>,
    retry: Option<RetryPolicy>,
    #[serde(default)]
    capabilities: Vec<String>,
    #[serde(default)]
    errors_in_success: bool,
    #[serde(default)]
    preserve_headers: Vec<String>,
    #[serde(default)]
    drop_headers: Vec<String>,
    max_error_body_kb: Option<usize>,
    error_body_timeout: Option<Span>,
    max_message_chars: Option<usize>,
    keep_members: Option<bool>,
    conceal_5xx: Option<bool>,
    preserve_host: Option<bool>,
    #[serde(default)]
    reasons: BTreeMap<String, Reason>,
}

fn patterns<'a>(
    setting: &'static str,
    patterns: &'a [String],
) -> Result<Vec<&'a str>, ConfigError> {
    let check = |pattern: &'a String| {
        let name = pattern.trim().strip_suffix('*').unwrap_or(pattern.trim());
        let valid =
            pattern.trim() == "*" || (!name.contains('*') && name.parse::<HeaderName>().is_ok());
        let problem = || format!("{pattern:?} is not a header name, or a prefix that ends in `*`");
        valid.then_some(&**pattern).ok_or_else(|| ConfigError::new(setting, problem()))
    };
    patterns.iter().map(check).collect()
}

/// Calls `setter` with each of `values`.
fn set<T>(
    builder: &mut Builder,
    values: impl IntoIterator<Item = T>,
    setter: impl Fn(Builder, T) -> Builder,
) {
    *builder = values.into_iter().fold(std::mem::take(builder), setter);
}

impl Table {
    fn into_builder(self) -> Result<Builder, ConfigError> {
        if self.max_message_chars == Some(0) {
            return Err(ConfigError::new("max_message_chars", "must be at least 1"));
        }
        if self.reasons.keys().any(|sign| sign.trim().is_empty()) {
            return Err(ConfigError::new("reasons", "an empty key would match every error"));
        }
        let mut builder = Builder::default()
            .capabilities(self.capabilities)
            .errors_in_success(self.errors_in_success);
        let b = &mut builder;
        set(b, self.endpoints, Builder::endpoints);
        set(b, positive("timeout", self.timeout)?, Builder::timeout);
        set(b, positive("body_idle_timeout", self.body_idle_timeout)?, Builder::body_idle_timeout);
        set(b, self.on_error, Builder::on_error);
        set(b, self.preset, Builder::preset);
        set(b, self.breaker, Builder::breaker);
        set(b, self.stream, Builder::stream);
        set(b, self.retry, Builder::retry);
        set(b, patterns("preserve_headers", &self.preserve_headers)?, Builder::preserve_header);
        set(b, patterns("drop_headers", &self.drop_headers)?, Builder::drop_header);
        set(b, kib("max_error_body_kb", self.max_error_body_kb)?, Builder::max_error_body_bytes);
        set(
            b,
            positive("error_body_timeout", self.error_body_timeout)?,
            Builder::error_body_timeout,
        );
        set(b, self.max_message_chars, Builder::max_message_chars);
        set(b, self.keep_members, Builder::keep_members);
        set(b, self.conceal_5xx, Builder::conceal_5xx);
        set(b, self.preserve_host, Builder::preserve_host);
        set(b, self.reasons, |builder, (sign, reason)| builder.reason_for(sign, reason));
        Ok(builder)
    }
}

impl<'de> Deserialize<'de> for Builder {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        AnyCase::<Table>::deserialize(deserializer)?.0.into_builder().map_err(D::Error::custom)
    }
}
