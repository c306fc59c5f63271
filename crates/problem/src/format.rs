//! The formats. A new one is a file, and a row of the table below.

mod anthropic;
mod custom;
mod envelope;
mod flat;
mod html;
pub(crate) mod jsonrpc;
mod markup;
mod members;
mod openai;
mod problem;
mod stream;
mod xml;

use bytes::Bytes;
use http::HeaderValue;
use serde_json::Value;
use tower_faultline_core::Fault;

pub use self::{
    custom::{CustomFormat, Formatted, Formatter},
    html::HtmlTemplate,
};
pub(crate) use self::{html::content_security_policy, stream::error_object};
use crate::{FaultView, request_ids::Ids};

/// Room for most documents.
const CAPACITY: usize = 320;

macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident = $name:literal, $type:literal, $schema:expr, $write:expr;)*) => {
        /// The format in which an error's body is written.
        #[derive(Clone, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub enum Format {
            $($(#[$doc])* $variant,)*
            /// A format of your own. See [`Format::custom`].
            Custom(CustomFormat),
        }

        tower_faultline_core::named_values!(Format, "format", { $($name => Format::$variant,)* });

        impl Format {
            /// The content type, which is empty where there is none or only the formatter knows it.
            pub(crate) fn content_type(&self) -> &'static str {
                match self {
                    $(Self::$variant => $type,)*
                    Self::Custom(_) => "",
                }
            }

            /// Returns the JSON Schema (draft 2020-12) of a built-in JSON format, or `None` for any
            /// other format. The schema holds at every detail level.
            pub fn json_schema(&self) -> Option<Value> {
                let schema: Option<&str> = match self {
                    $(Self::$variant => $schema,)*
                    Self::Custom(_) => None,
                };
                serde_json::from_str(schema?).ok()
            }

            /// Only the user's own format can fail.
            pub(crate) fn render(&self, view: &FaultView<'_>, ids: &Ids) -> Result<Rendered, Fault> {
                match self {
                    $(Self::$variant => {
                        let write: fn(&mut Vec<u8>, &FaultView<'_>, &Ids) = $write;
                        let mut body = Vec::with_capacity(CAPACITY);
                        write(&mut body, view, ids);
                        let content_type = const { HeaderValue::from_static($type) };
                        Ok(Rendered { content_type, body: body.into() })
                    })*
                    Self::Custom(custom) => custom.render(view),
                }
            }
        }
    };
}

macro_rules! schema {
    ($name:literal) => {
        Some(include_str!(concat!("../schemas/", $name, ".json")))
    };
}

// variant = name, content type, schema, writer;
formats! {
    /// RFC 9457 problem details.
    #[default]
    Problem = "problem", "application/problem+json", schema!("problem"),
        |out, view, _| problem::write(out, view);
    /// `{"error": KIND, "status": 502, "message": …}`
    Flat = "flat", "application/json", schema!("flat"), |out, view, _| flat::write(out, view);
    /// `{"error": {"message", "type", "code", "param", "status"}}`, as OpenAI's SDKs expect.
    OpenAi = "openai", "application/json", schema!("openai"), |out, view, _| openai::write(out, view);
    /// `{"error": {"message", "type", "code", "param", "trace_id"}}`
    Envelope = "envelope", "application/json", schema!("envelope"),
        |out, view, _| envelope::write(out, view);
    /// `{"type": "error", "error": {"type", "message"}, "request_id"}`, as Anthropic's SDKs expect.
    Anthropic = "anthropic", "application/json", schema!("anthropic"),
        |out, view, _| anthropic::write(out, view);
    /// A JSON-RPC 2.0 error with the request's id, as MCP clients expect.
    JsonRpc = "jsonrpc", "application/json", schema!("jsonrpc"), jsonrpc::write;
    /// The message alone, as plain text.
    Text = "text", "text/plain; charset=utf-8", None,
        |out, view, _| out.extend_from_slice(view.message_or_title().as_bytes());
    /// No body.
    Empty = "empty", "", None, |_, _, _| {};
    /// A small HTML page.
    Html = "html", "text/html; charset=utf-8", None, |out, view, _| html::write(out, view);
    /// RFC 9457 problem details in XML.
    Xml = "xml", "application/problem+xml", None, |out, view, _| xml::write(out, view);
}

pub(crate) struct Rendered {
    /// Empty where there is none.
    pub(crate) content_type: HeaderValue,
    pub(crate) body: Bytes,
}
