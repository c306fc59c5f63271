//! What each error type of hyper, reqwest, rustls, h2 and tower tells us.
//!
//! Text is matched only where no type exists, or where its crate's feature is off.

use std::{io, ops::ControlFlow};

use http::StatusCode;

use super::{Context, KnownUpload, Link, http2};
use crate::{Blame, Fault, Kind};

#[derive(Default)]
pub(super) struct Evidence {
    /// The most specific kind that a link named. Outer links win.
    kind: Option<Kind>,
    /// An HTTP client or connection is in the chain.
    transport: bool,
    /// It happened before a connection was ready, so nothing was sent.
    connecting: bool,
    unsent: bool,
    /// It happened while a body was read.
    reading: bool,
    /// It came out of an axum body, which outside a response is the client's upload.
    axum_body: bool,
    upload: bool,
    /// It happened on this machine, whatever wraps it.
    local: bool,
    closed_early: bool,
    blame: Option<Blame>,
    reset_code: Option<u32>,
    status: Option<StatusCode>,
    endpoint: Option<String>,
}

/// What the errors of reqwest 0.12 and 0.13 have in common.
#[cfg(any(feature = "reqwest", feature = "reqwest-012"))]
macro_rules! examine_reqwest {
    ($evidence:ident, $error:ident) => {
        $evidence.local |= $error.is_builder();
        $evidence.transport = true;
        $evidence.status = $evidence.status.or($error.status());
        if $error.is_timeout() {
            $evidence.found(Kind::Timeout);
        } else if std::error::Error::source($error).is_some_and(|why| why.is::<serde_json::Error>())
        {
            $evidence.found(Kind::UpstreamProtocolError);
        } else {
            $evidence.reading |= $error.is_decode();
        }
        let url = $error.url();
        if let Some((host, port)) = url.and_then(|u| u.host_str().zip(u.port_or_known_default())) {
            $evidence.endpoint = Some(format!("{host}:{port}"));
        }
    };
}

/// Whether `text` is that of a rustls error. To name the type would cost six crates.
fn is_of_tls(text: &str) -> bool {
    const STARTS: &[&str] = &[
        "received fatal alert",
        "received corrupt message",
        "received unexpected",
        "invalid peer certificate",
        "invalid certificate revocation list",
        "cannot decrypt peer's message",
        "peer misbehaved",
        "peer is incompatible",
        "peer doesn't support",
        "peer sent",
        "presented server name",
        "encrypted client hello failure",
        "handshake not complete",
        // What a certificate verifier of the user's own returns.
        "unexpected error: ",
        "other error: ",
    ];
    STARTS.iter().any(|start| text.starts_with(start))
}

impl Evidence {
    /// Breaks where the rest of the chain would mislead.
    pub(super) fn examine(&mut self, link: Link<'_>, text: &str) -> ControlFlow<()> {
        if let Some(error) = link.downcast_ref::<hyper::Error>() {
            return self.hyper(error, text);
        } else if let Some(error) = link.downcast_ref::<io::Error>() {
            self.io(error);
        } else if link.is::<tower::timeout::error::Elapsed>()
            || link.is::<tokio::time::error::Elapsed>()
        {
            self.found(Kind::Timeout);
        } else if link.is::<tower::load_shed::error::Overloaded>() {
            self.unsent = true;
            self.found(Kind::Overloaded);
        } else if link.is::<http_body_util::LengthLimitError>() {
            self.upload = true;
        } else if !self.optional(link) {
            self.text(text);
        }
        ControlFlow::Continue(())
    }

    fn found(&mut self, kind: Kind) {
        self.kind.get_or_insert(kind);
    }

    fn hyper(&mut self, error: &hyper::Error, text: &str) -> ControlFlow<()> {
        self.transport = true;
        if error.is_user() {
            // Beneath it is the upload's own error, which looks just like an upstream's.
            self.upload = error.is_body_write_aborted() || text.contains("Body stream");
            self.local = !self.upload && !text.contains("dispatch task");
            return ControlFlow::Break(());
        } else if error.is_timeout() {
            self.found(Kind::Timeout);
        } else if error.is_parse() || text.contains("unexpected message") {
            self.found(Kind::UpstreamProtocolError);
        } else if error.is_canceled() || error.is_closed() {
            // hyper cancels only a request that it has not started to write.
            self.unsent = true;
            self.closed_early = true;
        } else if error.is_incomplete_message() {
            self.found(Kind::ConnectionReset);
        }
        self.reading |= text.starts_with("error reading a body");
        ControlFlow::Continue(())
    }

    fn io(&mut self, error: &io::Error) {
        use io::ErrorKind as Io;
        match error.kind() {
            Io::ConnectionRefused => {
                self.unsent = true;
                self.found(Kind::ConnectionRefused);
            }
            Io::ConnectionReset | Io::ConnectionAborted => self.found(Kind::ConnectionReset),
            Io::TimedOut => self.found(Kind::Timeout),
            Io::HostUnreachable | Io::NetworkUnreachable | Io::NetworkDown => self.transport = true,
            // Files and pipes give these too.
            Io::UnexpectedEof | Io::BrokenPipe | Io::NotConnected => self.closed_early = true,
            Io::NotFound | Io::PermissionDenied | Io::StorageFull | Io::IsADirectory => {
                self.local |= !self.transport;
            }
            // tokio-rustls gives a TLS error this kind, and h2 keeps only its text.
            Io::InvalidData if is_of_tls(&error.to_string()) => self.tls(),
            _ => {}
        }
    }

    /// Whether `link` is of a type that an enabled feature knows.
    #[allow(unused_variables, reason = "with no feature, no type is known")]
    fn optional(&mut self, link: Link<'_>) -> bool {
        #[cfg(feature = "axum")]
        if link.is::<axum::Error>() {
            self.axum_body |= !self.transport;
            return true;
        }
        #[cfg(feature = "hyper-util")]
        if let Some(error) = link.downcast_ref::<hyper_util::client::legacy::Error>() {
            self.transport = true;
            self.connecting |= error.is_connect();
            self.local |= error.to_string().starts_with("client error (User");
            return true;
        }
        #[cfg(feature = "reqwest")]
        if let Some(error) = link.downcast_ref::<reqwest::Error>() {
            if error.is_dns() {
                self.found(Kind::DnsFailure);
            }
            examine_reqwest!(self, error);
            return true;
        }
        #[cfg(feature = "reqwest-012")]
        if let Some(error) = link.downcast_ref::<reqwest_012::Error>() {
            examine_reqwest!(self, error);
            return true;
        }
        #[cfg(feature = "native-tls")]
        if link.is::<native_tls::Error>() {
            self.tls();
            return true;
        }
        #[cfg(feature = "h2")]
        if let Some(error) = link.downcast_ref::<h2::Error>() {
            match error.get_io() {
                Some(io) => self.io(io),
                None => self.h2(
                    error.is_remote(),
                    error.is_library(),
                    error.is_reset(),
                    error.reason().map(u32::from),
                ),
            }
            return true;
        }
        false
    }

    fn tls(&mut self) {
        // A local error in setting up TLS has no client around it.
        if self.transport {
            self.found(Kind::TlsHandshakeFailure);
        }
    }

    /// `code` is the HTTP/2 error code of a RST_STREAM, if it is a `reset`, or else of a GOAWAY.
    fn h2(&mut self, remote: bool, library: bool, reset: bool, code: Option<u32>) {
        self.transport = true;
        if remote {
            self.found(Kind::ConnectionReset);
            self.reset_code = code.filter(|_| reset);
            // h2 gives a GOAWAY only to the streams above its last id, which were never processed.
            self.unsent |= !self.reading && (!reset || code == Some(http2::REFUSED_STREAM));
            self.blame = match (reset, code) {
                // The caller's own deadline has passed, or its request was malformed.
                (true, Some(http2::CANCEL | http2::PROTOCOL_ERROR)) => Some(Blame::Client),
                // Healthy servers retire connections, and our pool was still using this one.
                (false, Some(http2::NO_ERROR)) => Some(Blame::Local),
                _ => None,
            };
        } else if library {
            self.found(Kind::UpstreamProtocolError);
        } else {
            // hyper resets the stream itself when the request body fails, and drops that error.
            self.upload |= reset;
        }
    }

    fn text(&mut self, text: &str) {
        if text.starts_with("dns error") {
            self.unsent = true;
            self.found(Kind::DnsFailure);
        } else if let Some(phase) = text.strip_prefix("client error (") {
            self.transport = true;
            self.connecting |= phase == "Connect)";
            self.local |= phase.starts_with("User");
        } else if text.starts_with("error sending request") {
            self.transport = true;
        } else if text.starts_with("error decoding response body") {
            self.transport = true;
            self.reading = true;
        } else if text.starts_with("data was not received within")
            || (self.transport && text == "operation timed out")
        {
            self.found(Kind::Timeout);
        } else if let Some(rest) = (text.strip_prefix("stream error "))
            .or_else(|| text.strip_prefix("connection error "))
            .filter(|_| self.transport)
        {
            self.h2(
                rest.starts_with("received"),
                rest.starts_with("detected"),
                text.starts_with("stream"),
                http2::code_in(rest),
            );
        }
    }

    pub(super) fn is_upload(&self, context: Context) -> bool {
        !context.body
            && (self.upload || (self.axum_body && (self.transport || self.kind.is_some())))
    }

    /// The verdict in place of the upload's fault, where `known` rules that out.
    pub(super) fn verdict_given(mut self, known: KnownUpload) -> Option<Fault> {
        let cleared = known == KnownUpload::Absent || (self.reading && !self.upload);
        (cleared && self.is_upload(Context::HANDLER)).then(|| {
            // A body that the application itself sent, or a limit that it set.
            self.local |= self.upload;
            self.verdict(Context::HANDLER)
        })
    }

    pub(super) fn verdict(self, context: Context) -> Fault {
        let upstream = self.transport || context.upstream;
        let kind = match self.kind {
            _ if self.local => Kind::InternalError,
            _ if self.status.is_some() => Kind::UpstreamError,
            Some(kind @ (Kind::Timeout | Kind::Overloaded)) => kind,
            // A stream may dial another upstream half-way.
            Some(kind) if self.connecting || self.unsent => kind,
            Some(_) if self.reading || context.body => Kind::UpstreamResponseBodyReadError,
            Some(kind) => kind,
            None if !upstream => Kind::InternalError,
            // Only a handshake reads before the connection is ready.
            None if self.connecting && self.closed_early => Kind::TlsHandshakeFailure,
            None if self.reading || context.body => Kind::UpstreamResponseBodyReadError,
            None if self.closed_early => Kind::ConnectionReset,
            None => Kind::UpstreamRequestError,
        };
        let mut fault = Fault::new(kind);
        if self.unsent || self.connecting {
            fault = fault.with_unsent(true);
        }
        if let Some(blame) =
            self.upload.then_some(Blame::Client).or(self.blame).filter(|_| !self.local)
        {
            fault = fault.with_blame(blame);
        }
        fault.notes_mut().reset_code = self.reset_code;
        if let Some(status) = self.status {
            // These are about our own credentials, and not our caller's.
            let shown = match status.as_u16() {
                401 | 403 | 407 => StatusCode::BAD_GATEWAY,
                _ => status,
            };
            fault = fault.with_status(shown).with_upstream_status(status);
        }
        match self.endpoint {
            Some(endpoint) => fault.with_endpoint(endpoint),
            None => fault,
        }
    }
}
