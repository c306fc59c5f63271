//! The error page, and the user's own.

use std::{borrow::Cow, sync::Arc};

use http::HeaderValue;
use tower_faultline_core::{ConfigError, config::unknown_name};

use super::markup::escape;
use crate::FaultView;

const STYLE: &str = include_str!("page.css");

/// Holds the SHA-256 of `page.css`.
const OWN_POLICY: &str = "default-src 'none'; base-uri 'none'; form-action 'none'; \
    style-src 'sha256-SlZuEXdVwYWQ9hf1lgmYpwDFWujMX3+MNs+S4buDIQc='";
const TEMPLATE_POLICY: &str = "default-src 'none'; base-uri 'none'; form-action 'none'; \
    style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src 'self'";

type Fill = for<'a> fn(&FaultView<'a>) -> Option<Cow<'a, str>>;

const PLACEHOLDERS: &[(&str, Fill)] = &[
    ("status", |view| Some(view.status().as_str().to_owned().into())),
    ("title", |view| Some(view.title().into())),
    ("message", |view| Some(view.message_or_title().into())),
    ("kind", |view| Some(view.kind().as_str().into())),
    ("code", |view| view.code_text()),
    ("instance", |view| view.instance_reference()),
    ("trace_id", |view| view.trace_id().map(Cow::from)),
];

/// Your own error page.
///
/// `{{status}}`, `{{title}}`, `{{message}}`, `{{kind}}`, `{{code}}`, `{{instance}}` and
/// `{{trace_id}}` are filled in, escaped for an element or a quoted attribute. What the detail
/// level hides is empty. The page may use styles, images and fonts of its own origin, and no script.
///
/// ```
/// # use tower_faultline_problem::HtmlTemplate;
/// assert!(HtmlTemplate::new("<h1>{{title}}</h1><p>{{message}}</p>").is_ok());
/// assert!(HtmlTemplate::new("<h1>{{titel}}</h1>").is_err());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HtmlTemplate(Arc<[(String, Option<usize>)]>);

impl HtmlTemplate {
    /// Parses the text of a template.
    ///
    /// # Errors
    ///
    /// It fails if a placeholder is unknown or not closed, or if the text has neither markup nor
    /// placeholders, as a file name would.
    pub fn new(template: &str) -> Result<Self, ConfigError> {
        if !template.contains(['<', '{']) {
            let problem = format!("{template:?} must be the page's text, and not a file name");
            return Err(ConfigError::new("html_template", problem));
        }
        let (mut pieces, mut rest) = (Vec::new(), template);
        while let Some((text, after)) = rest.split_once("{{") {
            let unclosed = || ConfigError::new("html_template", "a `{{` has no `}}`");
            let (name, after) = after.split_once("}}").ok_or_else(unclosed)?;
            let names: Vec<&str> = PLACEHOLDERS.iter().map(|(name, _)| *name).collect();
            let index = names.iter().position(|known| *known == name.trim());
            let index = index.ok_or_else(|| unknown_name("html_template", name, &names))?;
            pieces.push((text.to_owned(), Some(index)));
            rest = after;
        }
        pieces.push((rest.to_owned(), None));
        Ok(Self(pieces.into()))
    }
}

pub(crate) fn content_security_policy(view: &FaultView<'_>) -> HeaderValue {
    match view.settings.html_template {
        Some(_) => const { HeaderValue::from_static(TEMPLATE_POLICY) },
        None => const { HeaderValue::from_static(OWN_POLICY) },
    }
}

pub(super) fn write(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let Some(HtmlTemplate(pieces)) = &view.settings.html_template else {
        return write_own(out, view);
    };
    for (text, placeholder) in pieces.iter() {
        out.extend_from_slice(text.as_bytes());
        escape(out, &placeholder.and_then(|index| PLACEHOLDERS[index].1(view)).unwrap_or_default());
    }
}

fn write_own(out: &mut Vec<u8>, view: &FaultView<'_>) {
    let mut put = |markup: &str, text: &str| {
        out.extend_from_slice(markup.as_bytes());
        escape(out, text);
    };
    let status = view.status();
    put("<!DOCTYPE html><html lang=\"en\"><head><meta charset=\"utf-8\">", "");
    put("<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">", "");
    put("<title>", status.as_str());
    put(" ", view.title());
    put(&format!("</title><style>{STYLE}</style></head><body><main><h1><span>"), status.as_str());
    put("</span> ", view.title());
    put("</h1>", "");
    if let Some(message) = view.message() {
        put("<p>", message);
        put("</p>", "");
    }
    put("<dl>", "");
    let (code, cause) = (view.code_text(), view.cause());
    for (label, value) in [
        ("Kind", Some(view.kind().as_str())),
        ("Code", code.as_deref()),
        ("Parameter", view.param()),
        ("Path", view.instance()),
        ("Trace id", view.trace_id()),
        ("Destination", view.upstream()),
        ("Endpoint", view.endpoint()),
        ("Cause", cause.as_deref()),
    ] {
        if let Some(value) = value {
            put("<dt>", label);
            put("</dt><dd>", value);
            put("</dd>", "");
        }
    }
    put("</dl></main></body></html>\n", "");
}
