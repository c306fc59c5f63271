//! Tells from its first bytes what a 200 is, when its content type does not say that it is a stream.

use serde::de::IgnoredAny;

use crate::{
    framing::{BOM, Framing},
    media::Label,
};

const EVENT_STARTS: &[&str] = &["event:", "data: ", "data:{", "data:[", "error: {"];
/// Lines that may open an event stream, but that other text may begin with too.
const PRELUDES: &[&str] = &[":", "id:", "retry:"];
const PAGE_STARTS: &[&str] = &["<!doctype html", "<html", "<head", "<body"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Found {
    Stream(Framing),
    Page,
    /// One whole JSON object, which may be an error.
    Document,
    Other,
}

#[derive(Clone, Copy)]
pub(crate) struct Sniffer {
    pub(crate) label: Label,
    /// The protocol's.
    pub(crate) framing: Framing,
    pub(crate) expects_stream: bool,
}

impl Sniffer {
    /// Returns `None` if it takes more bytes to tell.
    pub(crate) fn judge(self, start: &[u8]) -> Option<Found> {
        if BOM.starts_with(start) {
            return None;
        }
        let text = start.strip_prefix(BOM).unwrap_or(start).trim_ascii_start();
        if has_event(text)? {
            return Some(Found::Stream(Framing::Events));
        }
        match text.first() {
            _ if !self.expects_stream => Some(Found::Other),
            Some(b'{') => self.judge_json(text),
            Some(b'[') => Some(Found::Other),
            _ if self.label == Label::Html || starts_with_any(text, PAGE_STARTS)? => {
                Some(Found::Page)
            }
            _ => Some(Found::Other),
        }
    }

    fn judge_json(self, text: &[u8]) -> Option<Found> {
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        values.next()?.ok()?;
        let is_line =
            self.framing == Framing::Lines && !text[..values.byte_offset()].contains(&b'\n');
        Some(if is_line { Found::Stream(Framing::Lines) } else { Found::Document })
    }

    /// What to take a body for that has ended, broken or stalled before it could be told.
    pub(crate) fn presume(self, start: &[u8], ended: bool) -> Found {
        let first = start.trim_ascii_start().first();
        match (self.label, first) {
            _ if !self.expects_stream => Found::Other,
            (Label::Html, None) if ended => Found::Page,
            (_, Some(b'{')) if self.framing == Framing::Events => Found::Other,
            (Label::Missing | Label::Html, _) | (_, Some(b':')) => Found::Stream(self.framing),
            _ => Found::Other,
        }
    }
}

fn has_event(text: &[u8]) -> Option<bool> {
    let mut lines = text.split(|byte| b"\r\n".contains(byte)).peekable();
    while let Some(line) = lines.next() {
        let is_whole = lines.peek().is_some();
        match (starts_with_any(line, EVENT_STARTS), starts_with_any(line, PRELUDES)) {
            (Some(true), _) => return Some(true),
            (_, Some(true)) => {}
            (None, _) | (_, None) if line.is_empty() || !is_whole => {}
            _ => return Some(false),
        }
    }
    None
}

/// Returns `None` if `text` is too short to tell.
fn starts_with_any(text: &[u8], starts: &[&str]) -> Option<bool> {
    let agrees =
        |start: &&&str| text.iter().zip(start.bytes()).all(|(a, b)| a.eq_ignore_ascii_case(&b));
    match starts.iter().filter(agrees).map(|start| start.len()).min() {
        Some(length) => (length <= text.len()).then_some(true),
        None => Some(false),
    }
}
