//! Making an upstream's words safe to show: redacted, without its address, and bounded.

use std::borrow::Cow;

use serde_json::Value;
use tower_faultline_core::{Code, Fault, redaction::upstream_text, text::shorten};

use super::{
    shape::RawCode,
    signs::{self, COLON, CONTROL, DOT},
    text::without_colours,
};

const MAX_NAME_CHARS: usize = 256;

pub(super) struct Cleaner<'a> {
    endpoint: &'a str,
    max_message_chars: usize,
}

impl<'a> Cleaner<'a> {
    pub(super) fn new(endpoint: Option<&'a str>, max_message_chars: usize) -> Self {
        Self { endpoint: endpoint.unwrap_or_default(), max_message_chars }
    }

    /// The fault of a user's reader, any member of which may quote the upstream.
    pub(super) fn fault(&self, read: &Fault) -> Fault {
        let mut fault = read.clone();
        if let Some(message) = read.message().filter(|own| Some(*own) != read.kind().message()) {
            fault = fault.with_message(self.message(message));
        }
        if let Some(Code::Text(code)) = read.code() {
            fault = fault.with_code(self.name(code));
        }
        if let Some(param) = read.param() {
            fault = fault.with_param(self.name(param));
        }
        let title = self.name(read.title());
        if title != read.title() {
            fault = fault.with_title(title);
        }
        for (name, value) in read.extensions() {
            let mut value = value.clone();
            self.value(&mut value);
            self.hide_by_name(name, &mut value);
            fault = fault.with_extension(name.to_owned(), value);
        }
        fault
    }

    /// It is cut last, because half a key is not recognised.
    pub(super) fn message(&self, text: &str) -> String {
        self.cut(self.text(text, false))
    }

    /// A message that is clean already, within the limit.
    pub(super) fn cut(&self, text: Cow<'_, str>) -> String {
        shorten(text.trim_ascii(), self.max_message_chars).into_owned()
    }

    pub(super) fn name(&self, text: &str) -> String {
        shorten(&self.text(text, true), MAX_NAME_CHARS).into_owned()
    }

    pub(super) fn code(&self, code: RawCode<'_>) -> Code {
        match code {
            RawCode::Text(code) => self.name(code).into(),
            RawCode::Number(code) => code.into(),
        }
    }

    pub(super) fn value(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.text(text, false).into_owned(),
            Value::Array(items) => items.iter_mut().for_each(|item| self.value(item)),
            Value::Object(object) => object.iter_mut().for_each(|(name, value)| {
                self.value(value);
                self.hide_by_name(name, value);
            }),
            _ => {}
        }
    }

    /// Some values are known as secrets only by the name of their member.
    pub(super) fn hide_by_name(&self, name: &str, value: &mut Value) {
        let member = value.is_string().then(|| format!("\"{name}\":{value}"));
        if member.is_some_and(|member| upstream_text(&member) != member) {
            *value = "[redacted]".into();
        }
    }

    fn text<'t>(&self, text: &'t str, one_line: bool) -> Cow<'t, str> {
        let signs = signs::of(text);
        if signs & CONTROL == 0 {
            return self.mask(text, signs);
        }
        let printable = |c: char| match c {
            '\n' | '\t' => Some(if one_line { ' ' } else { c }),
            _ => (!c.is_control()).then_some(c),
        };
        let text: String = without_colours(text).chars().filter_map(printable).collect();
        self.mask(&text, signs::of(&text)).into_owned().into()
    }

    fn mask<'t>(&self, text: &'t str, signs: u8) -> Cow<'t, str> {
        let text = upstream_text(text);
        // A host such as `api` is also a word, so only an address with one of these is concealed.
        if signs & (DOT | COLON) == 0 {
            return text;
        }
        let host = self.endpoint.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
        let host = host.map_or(self.endpoint, |(host, _)| host);
        let bare_host = host.trim_matches(['[', ']']);
        if !text.to_ascii_lowercase().contains(&bare_host.to_ascii_lowercase()) {
            return text;
        }
        ([self.endpoint, host, bare_host].into_iter())
            .filter(|address| address.contains(['.', ':']))
            .fold(text, |text, address| conceal(&text, &address.to_ascii_lowercase()).into())
    }
}

/// An upstream's text with its keys redacted, and without the address of `endpoint`.
#[doc(hidden)]
pub fn without_secrets(text: &str, endpoint: Option<&str>) -> String {
    Cleaner::new(endpoint, usize::MAX).mask(text, signs::of(text)).into_owned()
}

/// Replaces `address` wherever it is not part of a longer one.
fn conceal(text: &str, address: &str) -> String {
    let (mut out, mut copied) = (String::with_capacity(text.len()), 0);
    for (start, _) in text.to_ascii_lowercase().match_indices(address) {
        let end = start + address.len();
        let word = |c: char| c.is_ascii_alphanumeric();
        let after = text[end..].strip_prefix('.').unwrap_or(&text[end..]);
        if !text[..start].ends_with(word) && !after.starts_with(word) {
            out.extend([&text[copied..start], "[upstream]"]);
            copied = end;
        }
    }
    out + &text[copied..]
}
