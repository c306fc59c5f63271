//! The `errors` table.

use std::sync::Arc;

use http::{HeaderName, StatusCode};
use serde::{Deserialize, Deserializer, de::Error as _};
use tower_faultline_core::{
    config::{Span, kib, parse_text, positive, same_name},
    headers::describes_body,
};
use tower_faultline_problem::settings::Settings;

use crate::{
    AnyCase, ConfigError, Detail, FaultLayerBuilder, Format, HtmlTemplate, Preset, StreamPolicy,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    preset: Option<Preset>,
    format: Option<FormatName>,
    detail: Option<Detail>,
    type_base: Option<String>,
    build_id: Option<String>,
    trace_header: Option<String>,
    always_send_trace_id: Option<bool>,
    rewrite_all: Option<bool>,
    negotiate: Option<bool>,
    html_template: Option<String>,
    proxy_status: Option<String>,
    jsonrpc_keep_status: Option<bool>,
    max_jsonrpc_kb: Option<usize>,
    max_error_body_kb: Option<usize>,
    error_body_timeout: Option<Span>,
    handler_timeout: Option<Span>,
    #[serde(default)]
    keep_headers: Vec<String>,
    max_request_headers_kb: Option<usize>,
    stream: Option<StreamPolicy>,
    rejection_status: Option<u16>,
    report_own_errors: Option<bool>,
    publish_5xx_text: Option<bool>,
    dependency_errors_as_bad_gateway: Option<bool>,
    log_limit: Option<u32>,
}

/// ProxAI's `json` is `None`, since several formats are JSON and only its preset says which.
struct FormatName(Option<Format>);

impl<'de> Deserialize<'de> for FormatName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_text(deserializer, r#"the name of a format, such as "problem""#, |name| {
            (!same_name(name, "json")).then(|| name.parse::<Format>()).transpose().map(Self)
        })
    }
}

fn header_name(setting: &'static str, name: &str) -> Result<HeaderName, ConfigError> {
    name.trim()
        .parse()
        .map_err(|_| ConfigError::new(setting, format!("{name:?} is not a header name")))
}

fn trace_header(name: &str) -> Result<HeaderName, ConfigError> {
    let name = header_name("trace_header", name)?;
    if describes_body(&name) {
        return Err(ConfigError::new("trace_header", format!("{name:?} describes the body")));
    }
    Ok(name)
}

fn type_base(base: String) -> Result<Arc<str>, ConfigError> {
    if base.contains(|letter: char| !letter.is_ascii_graphic() || "\"<>\\^`{|}".contains(letter)) {
        return Err(ConfigError::new("type_base", format!("{base:?} is not the start of a URI")));
    }
    Ok(base.into())
}

fn proxy_name(name: String) -> Result<Arc<str>, ConfigError> {
    if name.trim().is_empty() {
        return Err(ConfigError::new("proxy_status", "must be this proxy's name"));
    }
    Ok(name.into())
}

fn rejection_status(status: u16) -> Result<StatusCode, ConfigError> {
    let problem =
        || ConfigError::new("rejection_status", format!("{status} is not from 400 to 499"));
    StatusCode::from_u16(status).ok().filter(StatusCode::is_client_error).ok_or_else(problem)
}

impl Table {
    fn into_builder(self) -> Result<FaultLayerBuilder, ConfigError> {
        let format = match self.format {
            Some(FormatName(None)) if self.preset == Some(Preset::ProxAi) => Some(Format::OpenAi),
            Some(FormatName(None)) => {
                let problem = r#""json" needs `preset = "proxai"`, and then means "openai""#;
                return Err(ConfigError::new("format", problem));
            }
            known => known.and_then(|name| name.0),
        };
        let keep_headers = self.keep_headers.iter().map(|name| header_name("keep_headers", name));
        let settings = Settings {
            format,
            detail: self.detail,
            type_base: self.type_base.map(type_base).transpose()?,
            build_id: self.build_id.map(Into::into),
            trace_header: self.trace_header.as_deref().map(trace_header).transpose()?,
            always_send_trace_id: self.always_send_trace_id,
            rewrite_all: self.rewrite_all,
            negotiate: self.negotiate,
            html_template: self.html_template.as_deref().map(HtmlTemplate::new).transpose()?,
            proxy_status: self.proxy_status.map(proxy_name).transpose()?,
            jsonrpc_keep_status: self.jsonrpc_keep_status,
            max_jsonrpc_bytes: kib("max_jsonrpc_kb", self.max_jsonrpc_kb)?,
            max_error_body_bytes: kib("max_error_body_kb", self.max_error_body_kb)?,
            error_body_timeout: positive("error_body_timeout", self.error_body_timeout)?,
            handler_timeout: positive("handler_timeout", self.handler_timeout)?,
            keep_headers: keep_headers.collect::<Result<_, _>>()?,
            rejection_status: self.rejection_status.map(rejection_status).transpose()?,
            report_own_errors: self.report_own_errors,
            publish_5xx_text: self.publish_5xx_text,
            dependency_errors_as_bad_gateway: self.dependency_errors_as_bad_gateway,
            log_limit: self.log_limit.map(Into::into),
            ..Settings::default()
        };
        Ok(FaultLayerBuilder {
            settings,
            preset: self.preset,
            stream: self.stream,
            max_request_headers_bytes: kib("max_request_headers_kb", self.max_request_headers_kb)?,
        })
    }
}

impl<'de> Deserialize<'de> for FaultLayerBuilder {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        AnyCase::<Table>::deserialize(deserializer)?.0.into_builder().map_err(D::Error::custom)
    }
}
