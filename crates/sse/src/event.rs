//! Reading and writing one event.

use std::{borrow::Cow, fmt, iter};

use memchr::memchr2;

use crate::framing::BOM;

/// One server-sent event, as a [`CustomProtocol`](crate::CustomProtocol) reads or writes it.
///
/// In a stream of JSON lines, each line is the data of an event that has no name.
#[derive(Clone, PartialEq, Eq)]
pub struct StreamEvent<'a> {
    name: Cow<'a, str>,
    data: Cow<'a, str>,
}

impl<'a> StreamEvent<'a> {
    /// Creates an event with no name. Each line of `data` is sent as a `data:` line.
    pub fn new(data: impl Into<Cow<'a, str>>) -> Self {
        Self { name: Cow::Borrowed(""), data: data.into() }
    }

    /// Sets the name. Line breaks in it are not sent.
    #[must_use]
    pub fn with_name(mut self, name: impl Into<Cow<'a, str>>) -> Self {
        self.name = name.into();
        self
    }

    /// The `event:` field, or `message` if there is none.
    pub fn name(&self) -> &str {
        if self.name.is_empty() { "message" } else { &self.name }
    }

    /// The `data:` lines, joined by line feeds.
    pub fn data(&self) -> &str {
        &self.data
    }

    pub(crate) fn is_keep_alive(&self) -> bool {
        matches!(self.name(), "ping" | "keepalive" | "keep-alive" | "heartbeat")
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        if !self.name.is_empty() {
            out.extend_from_slice(b"event: ");
            out.extend(self.name.bytes().filter(|byte| !b"\r\n".contains(byte)));
            out.push(b'\n');
        }
        for line in self.data.replace("\r\n", "\n").split(['\r', '\n']) {
            out.extend_from_slice(b"data: ");
            out.extend_from_slice(line.as_bytes());
            out.push(b'\n');
        }
        out.push(b'\n');
    }

    pub(crate) fn write_line(&self, out: &mut Vec<u8>) {
        out.extend(self.data.bytes().map(|byte| if b"\r\n".contains(&byte) { b' ' } else { byte }));
        out.push(b'\n');
    }
}

impl fmt::Debug for StreamEvent<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamEvent").field("name", &self.name()).finish_non_exhaustive()
    }
}

/// The lines up to a blank one, or one JSON line.
#[derive(Default)]
pub(crate) struct Block<'a> {
    pub(crate) bytes: &'a [u8],
    /// Clients dispatch nothing for a block with no `data:` line.
    pub(crate) event: Option<StreamEvent<'a>>,
    /// Such a block may have a name all the same, and some servers end their streams with one.
    pub(crate) name_only: Option<StreamEvent<'a>>,
    pub(crate) id: Option<&'a [u8]>,
    /// JSON that stands where fields should.
    pub(crate) document: Option<&'a [u8]>,
    /// The value of a field named `error`, which no client reads.
    pub(crate) error_field: Option<&'a [u8]>,
}

impl<'a> Block<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Self {
        let (mut name, mut id, mut document, mut error_field) = (&b""[..], None, None, None);
        let mut data: Option<Cow<'a, str>> = None;
        for (line, onward) in lines(bytes) {
            let (field, value) = match line.iter().position(|&byte| byte == b':') {
                Some(colon) => (&line[..colon], &line[colon + 1..]),
                None => (line, &b""[..]),
            };
            let value = value.strip_prefix(b" ").unwrap_or(value);
            match (field, &mut data) {
                (b"event", _) => name = value,
                (b"id", _) if !value.contains(&0) => id = Some(value),
                (b"error", _) if !value.is_empty() => error_field = Some(value),
                (b"data", None) => data = Some(text(value)),
                (b"data", Some(data)) => data.to_mut().extend(["\n", &text(value)]),
                _ if matches!(field.trim_ascii_start().first(), Some(b'{' | b'[')) => {
                    document = document.or(Some(onward));
                }
                _ => {}
            }
        }
        let document = document.filter(|_| data.is_none());
        let named = |data| StreamEvent { name: text(name), data };
        let name_only = (data.is_none() && !name.is_empty()).then(|| named("".into()));
        Self { bytes, event: data.map(named), name_only, id, document, error_field }
    }

    pub(crate) fn of_line(bytes: &'a [u8]) -> Self {
        let line = bytes.strip_prefix(BOM).unwrap_or(bytes).trim_ascii();
        let event = (!line.is_empty()).then(|| StreamEvent::new(text(line)));
        Self { bytes, event, ..Self::default() }
    }

    pub(crate) fn event_or_name(&self) -> Option<&StreamEvent<'a>> {
        self.event.as_ref().or(self.name_only.as_ref())
    }
}

/// Each line, and the same with all that follows it.
fn lines(mut rest: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    iter::from_fn(move || {
        // Any line can be the first of a block, since comments go out ahead of their event.
        let onward = rest.strip_prefix(BOM).unwrap_or(rest);
        let end = memchr2(b'\n', b'\r', onward).unwrap_or(onward.len());
        rest = onward.get(end + 1..).unwrap_or_default();
        (!onward.is_empty()).then(|| (&onward[..end], onward))
    })
}

fn text(bytes: &[u8]) -> Cow<'_, str> {
    // The strict check is several times faster on valid text.
    std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}
