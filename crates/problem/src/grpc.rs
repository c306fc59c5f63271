//! A fault as a gRPC status.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tower_faultline_core::{
    Fault,
    chain::http2,
    headers::{self, Grpc},
    kind,
    text::shorten,
};

use crate::FaultView;

pub(crate) const STATUS: HeaderName = HeaderName::from_static("grpc-status");
pub(crate) const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");

/// Spaces too, since HTTP drops them at either end of a value.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b' ');
/// Clients cap their metadata at 8 KiB, and a character takes up to twelve bytes.
const MAX_MESSAGE_CHARS: usize = 512;

pub(crate) fn content_type(flavour: Grpc) -> HeaderValue {
    HeaderValue::from_static(match flavour {
        Grpc::Native => "application/grpc",
        Grpc::Web => "application/grpc-web",
        Grpc::WebText => "application/grpc-web-text",
    })
}

/// Sets `grpc-status` and `grpc-message`.
pub(crate) fn write_status(map: &mut HeaderMap, fault: &Fault, view: &FaultView<'_>) {
    headers::set(map, STATUS, headers::number(code(fault).into()));
    let message = shorten(view.message_or_title(), MAX_MESSAGE_CHARS);
    if let Ok(message) = utf8_percent_encode(&message, ESCAPED).to_string().try_into() {
        headers::set(map, MESSAGE, message);
    }
}

fn code(fault: &Fault) -> u8 {
    if let Some(code) = fault.notes().reset_code {
        return of_stream_reset(code);
    }
    let status = fault.status();
    let relayed = fault.notes().bare || fault.upstream_status().is_some();
    kind::row(fault.kind(), status)
        .grpc
        .unwrap_or_else(|| if relayed { of_http_reply(status) } else { of_own_status(status) })
}

/// What a gRPC client makes of a RST_STREAM, by gRPC's HTTP/2 protocol. Only a call that was not
/// processed gets `UNAVAILABLE`, which invites a retry.
fn of_stream_reset(code: u32) -> u8 {
    match code {
        http2::REFUSED_STREAM => 14,
        http2::CANCEL => 1,
        http2::ENHANCE_YOUR_CALM => 8,
        http2::INADEQUATE_SECURITY => 7,
        _ => 13,
    }
}

/// What a gRPC client makes of a plain HTTP reply, by gRPC's own table.
fn of_http_reply(status: StatusCode) -> u8 {
    match status.as_u16() {
        400 => 13,
        401 => 16,
        403 => 7,
        404 => 12,
        408 => 4,
        413 => 8,
        429 | 502..=504 => 14,
        _ => 2,
    }
}

/// What an application means by a status, by the table of `google.rpc.Code`.
fn of_own_status(status: StatusCode) -> u8 {
    match status.as_u16() {
        400 | 415 | 422 => 3,
        401 => 16,
        403 => 7,
        404 | 410 => 5,
        408 | 504 => 4,
        409 => 10,
        413 | 429 => 8,
        416 => 11,
        499 => 1,
        500 => 2,
        ..500 => 9,
        501 => 12,
        502 | 503 => 14,
        _ => 2,
    }
}

/// Follows the length-prefixed messages of a body, to know whether it stands between two.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Framing {
    /// The bytes seen of the current five-byte prefix.
    prefix: u8,
    /// The length so far while in the prefix, and the bytes left after it.
    length: u32,
}

impl Framing {
    pub(crate) fn feed(&mut self, mut data: &[u8]) {
        while let Some((&byte, rest)) = data.split_first() {
            if self.prefix == 0 && self.length > 0 {
                let skipped = data.len().min(self.length as usize);
                self.length -= skipped as u32;
                data = &data[skipped..];
                continue;
            }
            if self.prefix > 0 {
                self.length = self.length << 8 | u32::from(byte);
            }
            self.prefix = (self.prefix + 1) % 5;
            data = rest;
        }
    }

    pub(crate) fn is_between_messages(self) -> bool {
        self.prefix == 0 && self.length == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_end_of_a_message_is_between_messages() {
        let body = [&[1, 0, 0, 1, 2][..], &[7; 258], &[0; 5], &[0, 0, 0, 0, 1, 9]].concat();
        for cut in 0..=body.len() {
            for chunk in [1, 3, body.len()] {
                let mut framing = Framing::default();
                body[..cut].chunks(chunk).for_each(|data| framing.feed(data));
                assert_eq!(framing.is_between_messages(), [0, 263, 268, 274].contains(&cut));
            }
        }
    }
}
