//! Finding the fault in an error body that the application wrote itself.

use std::{error::Error, fmt};

use http::{StatusCode, response::Parts};
use serde::de::IgnoredAny;
use tower_faultline_classify::{
    Reader,
    peek::{End, Peeked},
};
use tower_faultline_core::{Fault, Kind, headers, redaction::own_text, rejection, text::shorten};

use crate::settings::Settings;

/// The fault that the body stands for, unless the response is to stay as it is.
pub(super) fn read(settings: &Settings, head: &Parts, body: &Peeked) -> Option<Fault> {
    let reader = Reader { max_bytes: settings.max_error_body_bytes(), ..Reader::default() };
    let text = reader.decode_text(&head.headers, &body.data);
    let untyped_prose = headers::content_type(&head.headers).is_empty()
        && text.as_deref().is_some_and(|text| is_prose(text, body));
    if untyped_prose || headers::has_type(&head.headers, "text/plain") {
        return Some(of_text(head.status, &text.unwrap_or_default()));
    }
    if settings.rewrite_all != Some(true) {
        return None;
    }
    let read = reader.read_reply(
        head.status,
        &head.headers,
        &body.data,
        matches!(body.end, End::Complete),
        None,
    );
    let said = read.message().filter(|said| {
        read.kind() == Kind::UpstreamError && Some(*said) != Kind::UpstreamError.message()
    });
    let mut fault = of_text(head.status, said.unwrap_or_default());
    if let Some(errors) = read.extension("errors").filter(|_| head.status.is_client_error()) {
        fault = fault.with_extension("errors", errors.clone());
    }
    let fault = read.code().cloned().into_iter().fold(fault, Fault::with_code);
    Some(read.param().map(str::to_owned).into_iter().fold(fault, Fault::with_param))
}

/// A JSON document or a page is the application's own wire, even where it lacks a content type.
fn is_prose(text: &str, body: &Peeked) -> bool {
    match text.trim_start().as_bytes() {
        [b'{' | b'[', ..] => {
            matches!(body.end, End::Complete) && serde_json::from_str::<IgnoredAny>(text).is_err()
        }
        [b'<', ..] => !text.contains("</"),
        _ => true,
    }
}

fn of_text(status: StatusCode, text: &str) -> Fault {
    let (fault, text) = (rejection::from_text(status, text), text.trim());
    // tower-http's `CatchPanicLayer` writes the second.
    let is_handlers =
        !rejection::is_rejection(text.as_bytes()) && !text.starts_with("Service panicked");
    match status.is_server_error() && is_handlers && !text.is_empty() {
        true => fault.with_cause(HandlersText(text.to_owned())),
        false => fault,
    }
}

/// Makes the text of a handler's 5xx its public message.
pub(super) fn publish(fault: Fault) -> Fault {
    match fault.source().and_then(|cause| cause.downcast_ref::<HandlersText>()) {
        Some(HandlersText(text)) if fault.message() == fault.kind().message() => {
            let message = shorten(&own_text(text), 1024).into_owned();
            fault.with_message(message)
        }
        _ => fault,
    }
}

/// The one kind of cause that `publish_5xx_text` may show.
#[derive(Debug)]
struct HandlersText(String);

impl fmt::Display for HandlersText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for HandlersText {}
