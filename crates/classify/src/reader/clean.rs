//! Making an upstream's words safe to show: redacted, without its address, and bounded.

use std::borrow::Cow;

use serde_json::Value;
use tower_faultline_core::{Code, Fault, redaction::upstream_text, text::shorten};

const MAX_NAME_CHARS: usize = 256;

pub(super) struct Cleaner {
    /// The ways to write the endpoint, in lower case, longest first.
    addresses: Vec<String>,
    max_message_chars: usize,
}

impl Cleaner {
    pub(super) fn new(endpoint: Option<&str>, max_message_chars: usize) -> Self {
        let endpoint = endpoint.unwrap_or_default();
        let host = endpoint.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
        let host = host.map_or(endpoint, |(host, _)| host);
        // A host such as `api` is also a word.
        let addresses = [endpoint, host, host.trim_matches(['[', ']'])]
            .into_iter()
            .filter(|address| address.contains(['.', ':']))
            .map(str::to_ascii_lowercase);
        Self { addresses: addresses.collect(), max_message_chars }
    }

    /// `fault` with these members.
    pub(super) fn describe(
        &self,
        mut fault: Fault,
        message: Option<&str>,
        code: Option<&Code>,
        param: Option<&str>,
    ) -> Fault {
        let is_said =
            |message: &String| !message.is_empty() || fault.message() != fault.kind().message();
        if let Some(message) = message.map(|message| self.message(message)).filter(is_said) {
            fault = fault.with_message(message);
        }
        match code {
            Some(Code::Text(code)) => fault = fault.with_code(self.name(code)),
            Some(code) => fault = fault.with_code(code.clone()),
            None => {}
        }
        match param {
            Some(param) => fault.with_param(self.name(param)),
            None => fault,
        }
    }

    /// The fault of a user's reader, any member of which may quote the upstream.
    pub(super) fn fault(&self, read: Fault) -> Fault {
        let message = read.message().filter(|message| Some(*message) != read.kind().message());
        let mut fault = self.describe(read.clone(), message, read.code(), read.param());
        let title = self.name(read.title());
        if title != read.title() {
            fault = fault.with_title(title);
        }
        for (name, value) in read.extensions() {
            let mut value = value.clone();
            self.member(name, &mut value);
            fault = fault.with_extension(name.to_owned(), value);
        }
        fault
    }

    pub(super) fn name(&self, text: &str) -> String {
        shorten(&self.text(text).replace(['\n', '\t'], " "), MAX_NAME_CHARS).into_owned()
    }

    pub(super) fn value(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.text(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.value(item)),
            Value::Object(object) => object.iter_mut().for_each(|(name, v)| self.member(name, v)),
            _ => {}
        }
    }

    fn member(&self, name: &str, value: &mut Value) {
        self.value(value);
        // Some values are known as secrets only by their name.
        if value.is_string()
            && matches!(upstream_text(&format!("\"{name}\":{value}")), Cow::Owned(_))
        {
            *value = "[redacted]".into();
        }
    }

    /// Cut last, because half a key is not recognised.
    fn message(&self, text: &str) -> String {
        shorten(self.text(text).trim(), self.max_message_chars).into_owned()
    }

    fn text(&self, text: &str) -> String {
        self.mask(&text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', ""))
    }

    fn mask(&self, text: &str) -> String {
        self.addresses
            .iter()
            .fold(upstream_text(text).into_owned(), |text, address| conceal(&text, address))
    }
}

/// An upstream's text with its keys redacted, and without the address of `endpoint`.
#[doc(hidden)]
pub fn without_secrets(text: &str, endpoint: Option<&str>) -> String {
    Cleaner::new(endpoint, usize::MAX).mask(text)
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
