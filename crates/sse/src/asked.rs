//! What a request says about the stream that it expects.

use std::{
    pin::{Pin, pin},
    sync::{Arc, OnceLock},
    task::{Context, Poll, Waker, ready},
};

use bytes::{Buf, Bytes};
use http::{Method, Request, header::ACCEPT};
use http_body::{Body, Frame, SizeHint};
use memchr::memchr2;
use tower_faultline_core::{BoxBody, BoxError, body::rewrap, headers};
use tower_faultline_problem::request_ids::{self, IdWatch};

use crate::{Protocol, media::Label};

/// The first revision of MCP in which a client does not resume a stream.
const MCP_WITHOUT_RESUMPTION: &[u8] = b"2026-07-28";
/// Where Ollama streams unless it is told not to.
const OLLAMA_PATHS: &[&str] =
    &["/api/chat", "/api/generate", "/api/pull", "/api/push", "/api/create"];

#[derive(Clone, Default)]
pub(crate) struct Asked {
    /// The URL or `accept` asks for a stream.
    by_head: bool,
    /// The body's `stream` member, once that has passed.
    by_body: Option<Arc<OnceLock<bool>>>,
    ids: Option<IdWatch>,
    without_resumption: bool,
}

impl Asked {
    pub(crate) fn of<B: Body + 'static>(request: &mut Request<B>, protocol: &Protocol) -> Self {
        let (uri, is_post) = (request.uri(), request.method() == Method::POST);
        // The SDKs of OpenAI, Anthropic and Ollama accept only JSON, even for a stream.
        let accepts_only_a_stream = headers::get(request.headers(), ACCEPT).is_some_and(|accept| {
            let accept = accept.as_bytes();
            !accept.contains(&b',') && Label::of(accept) == Label::Stream(protocol.framing())
        });
        let by_url = match protocol {
            Protocol::Gemini => uri.query().is_some_and(|q| q.split('&').any(|it| it == "alt=sse")),
            Protocol::Ollama => is_post && OLLAMA_PATHS.iter().any(|it| uri.path().ends_with(it)),
            _ => false,
        };
        let by_head =
            by_url || (accepts_only_a_stream && (is_post || request.method() == Method::GET));
        let mut asked = Self { by_head, ..Self::default() };
        match protocol {
            Protocol::Mcp => {
                let revision = request.headers().get("mcp-protocol-version");
                asked.without_resumption =
                    revision.is_some_and(|date| date.as_bytes() >= MCP_WITHOUT_RESUMPTION);
                asked.ids = IdWatch::attach(request, request_ids::DEFAULT_MAX_BYTES);
            }
            Protocol::Gemini => {}
            _ if is_post => asked.by_body = watch(request.body_mut()),
            _ => {}
        }
        asked
    }

    /// Whether the client is known to expect a stream, or in MCP, an answer.
    pub(crate) fn expects_stream(&self) -> bool {
        match &self.ids {
            Some(watch) => !watch.ids().ids.is_empty(),
            None => self.by_body.as_ref().and_then(|it| it.get().copied()).unwrap_or(self.by_head),
        }
    }

    pub(crate) fn ids(&self) -> Option<IdWatch> {
        self.ids.clone()
    }

    pub(crate) fn may_resume(&self) -> bool {
        !self.without_resumption
    }
}

fn watch<B: Body + 'static>(body: &mut B) -> Option<Arc<OnceLock<bool>>> {
    if body.is_end_stream() {
        return None;
    }
    if let Some(copy) = rewrap::copy(body) {
        let frame = pin!(copy).poll_frame(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(Some(Ok(frame))) = frame else { return None };
        return Some(Arc::new(Scanner::default().feed(frame.data_ref()?.chunk())?.into()));
    }
    let found = Arc::<OnceLock<bool>>::default();
    rewrap::wrap(body, |body| Tap { body, scanner: Scanner::default(), found: found.clone() })
        .then_some(found)
}

struct Tap {
    body: BoxBody,
    scanner: Scanner,
    found: Arc<OnceLock<bool>>,
}

impl Body for Tap {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Self { body, scanner, found } = self.get_mut();
        let frame = ready!(Pin::new(body).poll_frame(cx));
        if let (None, Some(Ok(frame))) = (found.get(), &frame) {
            if let Some(stream) = frame.data_ref().and_then(|data| scanner.feed(data)) {
                let _ = found.set(stream);
            }
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Finds the top-level `stream` member of a JSON object, and keeps none of the bytes.
#[derive(Default)]
pub(crate) struct Scanner {
    depth: usize,
    place: Place,
}

#[derive(Clone, Copy, Default)]
enum Place {
    #[default]
    Outside,
    /// In a top-level string that so far has this many letters of the name.
    Name(usize),
    Text,
    Escape,
    AfterName,
    BeforeValue,
}

impl Scanner {
    const NAME: &[u8] = b"stream";

    /// Returns whether the member is true, once that is known.
    pub(crate) fn feed(&mut self, mut bytes: &[u8]) -> Option<bool> {
        use Place::*;
        while let Some((&byte, rest)) = bytes.split_first() {
            bytes = rest;
            self.place = match (self.place, byte) {
                (Escape, _) => Text,
                (Name(letters), b'"') if letters == Self::NAME.len() => AfterName,
                (Name(_) | Text, b'"') => Outside,
                (Name(_) | Text, b'\\') => Escape,
                (Name(letters), _) if Self::NAME.get(letters) == Some(&byte) => Name(letters + 1),
                (Name(_) | Text, _) => {
                    bytes = &bytes[memchr2(b'"', b'\\', bytes).unwrap_or(bytes.len())..];
                    Text
                }
                (place, _) if byte.is_ascii_whitespace() => place,
                (BeforeValue, _) => return Some(byte == b't'),
                (AfterName, b':') => BeforeValue,
                (_, _) if self.depth == 0 && byte != b'{' => return Some(false),
                (_, b'"') if self.depth == 1 => Name(0),
                (_, b'"') => Text,
                (_, b'{' | b'[') => {
                    self.depth += 1;
                    Outside
                }
                (_, _) => {
                    self.depth -= usize::from(matches!(byte, b'}' | b']'));
                    Outside
                }
            };
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_top_level_member_counts_however_the_body_is_cut() {
        for (body, expected) in [
            (r#"{"stream":true}"#, Some(true)),
            (" {\"a\":[1,{\"b\":\"]}\\\\\"}],\n \"stream\" : true}", Some(true)),
            (r#"{"model":"stream","stream":true}"#, Some(true)),
            (r#"{"input":{"stream":true},"stream":false}"#, Some(false)),
            (r#"{"stream":null}"#, Some(false)),
            (r#"{"stream":"true"}"#, Some(false)),
            (r#"{"input":{"stream":true}}"#, None),
            (r#"{"text":"\"stream\":true","streams":true,"upstream":true}"#, None),
            (r#"--form {"stream":true}"#, Some(false)),
        ] {
            for size in 1..=body.len() {
                let mut scanner = Scanner::default();
                let found = body.as_bytes().chunks(size).find_map(|chunk| scanner.feed(chunk));
                assert_eq!(found, expected, "{body} in {size}s");
            }
        }
    }
}
