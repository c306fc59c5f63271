//! Faults for error responses that have only a status and some text, such as axum's rejections.

mod known;
mod router;
mod wording;

use std::fmt;

use http::StatusCode;

pub(crate) use self::known::of_error;
pub use self::router::{Route, is_axum_body, may_be_axums, original_uri};
use self::{known::JSON_SYNTAX, wording::Complaint};
use crate::{Fault, FieldError, field::pointer_of, redaction::own_text, text::shorten};

const MAX_MESSAGE_CHARS: usize = 1024;
const MAX_ORIGINAL_CHARS: usize = 16 * 1024;

/// The extractor that refused a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Extractor {
    /// `Json`, or axum-extra's `JsonDeserializer`.
    Json,
    /// `Query`.
    Query,
    /// `Form` or `RawForm`.
    Form,
    /// `Path` or `RawPathParams`.
    Path,
    /// `Multipart`, or one of its fields.
    Multipart,
    /// Any extractor that read a body which was too large, broken or not valid text.
    Body,
    /// axum-extra's `TypedHeader`, `Host` or `Scheme`.
    Header,
    /// `Extension`, `MatchedPath` or `NestedPath`, which the router did not supply.
    Extension,
    /// `WebSocketUpgrade`.
    WebSocket,
    /// axum-extra's `Protobuf`.
    Protobuf,
}

/// The reply that axum would have sent when an extractor refused a request. A hook gets it from
/// [`Fault::rejection`].
#[derive(Clone, PartialEq, Eq)]
pub struct Rejection {
    extractor: Extractor,
    status: StatusCode,
    text: Box<str>,
}

impl Rejection {
    /// The extractor that refused the request.
    pub fn extractor(&self) -> Extractor {
        self.extractor
    }

    /// The status that axum would have sent.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The text that axum would have sent. It may quote the request and name Rust types, so do not
    /// log it.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl fmt::Debug for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rejection")
            .field("extractor", &self.extractor)
            .field("status", &self.status)
            .finish_non_exhaustive()
    }
}

/// Whether `text` is one of axum's rejections.
pub fn is_rejection(text: &[u8]) -> bool {
    known::row(text).is_some()
}

/// The application's own text, fit to be a message.
pub fn public_text(text: &str) -> String {
    // Cut after redaction, since half a key no longer has a key's shape.
    shorten(&own_text(text), MAX_MESSAGE_CHARS).into_owned()
}

/// The text of a 4xx is its message. The text of a 5xx is its private cause.
pub fn from_text(status: StatusCode, text: &str) -> Fault {
    let row = known::row(text.trim().as_bytes());
    build(status, text, row.filter(|row| row.fits(status)).map(|row| row.extractor))
}

fn build(status: StatusCode, original: &str, extractor: Option<Extractor>) -> Fault {
    let rejection = extractor.map(|extractor| Rejection {
        extractor,
        status,
        text: shorten(original, MAX_ORIGINAL_CHARS).into(),
    });
    let fault = Fault::from_status(status).noting(|notes| notes.bare = true).rejected(rejection);
    let text = original.trim();
    match extractor {
        _ if text.is_empty() => fault,
        _ if !status.is_client_error() => fault.with_cause(text),
        Some(extractor) => explain(fault, extractor, text),
        None => fault.with_message(public_text(text)),
    }
}

/// Sets the message of a rejection, and the field where its text names one.
fn explain(fault: Fault, extractor: Extractor, text: &str) -> Fault {
    let text = &*wording::without_rust_types(text);
    let after_prefix = text.split_once(": ").map_or("", |(_, rest)| rest);
    let deserializing = text.starts_with("Failed to deserialize ");
    let fault = fault.with_message(public_text(text));
    let complaint = match extractor {
        Extractor::Json if text.starts_with(JSON_SYNTAX) => {
            return fault.with_code("invalid_request").noting(|notes| notes.not_json = true);
        }
        Extractor::Json | Extractor::Query | Extractor::Form if deserializing => {
            Complaint::of_serde(after_prefix)
        }
        Extractor::Path => Complaint::of_path(after_prefix),
        Extractor::Header => Complaint::of_header(text),
        _ => return fault,
    };
    let (name, detail) = (public_text(&complaint.field), public_text(&complaint.sentence()));
    let fault = match extractor {
        Extractor::Json => fault.with_code("validation_error").with_message(detail.clone()),
        _ => fault,
    };
    let field = match extractor {
        _ if name.is_empty() => return fault,
        Extractor::Header => FieldError::header(&*name, detail),
        Extractor::Json => FieldError::pointer(pointer_of(&name), detail),
        _ if text.starts_with("Failed to deserialize form body") => {
            FieldError::pointer(pointer_of(&name), detail)
        }
        _ => FieldError::parameter(&*name, detail),
    };
    fault.with_param(name).with_invalid_field(field)
}

/// Names the parameter of a `Path` that is one value or a tuple, for which axum gives no name.
///
/// `route` is the request's matched path, such as `/orders/{id}`.
pub fn name_path_parameter(fault: Fault, route: &str) -> Fault {
    let unnamed = fault.rejection().filter(|rejection| {
        rejection.extractor == Extractor::Path
            // A handler may begin a text of its own with "Invalid URL".
            && rejection.text.starts_with("Invalid URL: Cannot parse ")
            && fault.param().is_none()
    });
    let Some(text) = unnamed.map(|rejection| wording::without_rust_types(&rejection.text)) else {
        return fault;
    };
    let mut complaint = Complaint::of_path(text.split_once(": ").map_or("", |(_, rest)| rest));
    let route = route.replace("{{", "");
    let names: Vec<&str> =
        route.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0)).collect();
    let Some(name) =
        complaint.index.or((names.len() == 1).then_some(0)).and_then(|at| names.get(at))
    else {
        return fault;
    };
    complaint.field = name.trim_start_matches('*').into();
    let field = FieldError::parameter(&*complaint.field, public_text(&complaint.sentence()));
    fault.with_invalid_field(field)
}
