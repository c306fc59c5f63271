//! Lets hyper's client read a reply that came while it was still writing the request.
//!
//! Its HTTP/1 loop reads, writes and flushes in turn, and ends at the first error. A server that
//! answers 413 and closes makes the next write fail, so the answer in the socket is never read.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use hyper::rt::{Read, ReadBuf, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use tower_faultline_core::BoxFuture;
use tower_service::Service;

use crate::timer::Timer;

/// Wraps a hyper-util connector, so that a reply which arrives during an upload is not lost.
///
/// An upstream that refuses a large upload often answers 413 and closes the connection. hyper's
/// HTTP/1 client may then stop at its failed write, so that the caller gets a 502. With this
/// connector it reads the 413.
///
/// With TLS, wrap the TCP connector, and give the result to the TLS one.
///
/// ```
/// use hyper_util::client::legacy::connect::HttpConnector;
/// use tower_faultline_classify::EarlyReplyConnector;
///
/// let connector = EarlyReplyConnector::new(HttpConnector::new()); // for `Client::builder(..).build`
/// ```
#[derive(Clone, Debug)]
pub struct EarlyReplyConnector<C>(C);

impl<C> EarlyReplyConnector<C> {
    /// Wraps `connector`.
    pub fn new(connector: C) -> Self {
        Self(connector)
    }
}

impl<C: Service<T, Future: Send + 'static>, T> Service<T> for EarlyReplyConnector<C> {
    type Response = EarlyReplyStream<C::Response>;
    type Error = C::Error;
    type Future = BoxFuture<Result<Self::Response, C::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), C::Error>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, target: T) -> Self::Future {
        let connecting = self.0.call(target);
        Box::pin(async { Ok(EarlyReplyStream { io: connecting.await?, hung_up: None }) })
    }
}

/// The connection of an [`EarlyReplyConnector`]. It keeps a failed write back until all that the
/// peer sent has been read.
#[derive(Debug)]
pub struct EarlyReplyStream<T> {
    io: T,
    /// A client that reads only once it has written, as in a TLS handshake, must not wait for ever.
    hung_up: Option<(io::ErrorKind, Timer)>,
}

impl<T: Unpin> EarlyReplyStream<T> {
    fn write<N>(
        &mut self,
        cx: &mut Context<'_>,
        write: impl FnOnce(Pin<&mut T>, &mut Context<'_>) -> Poll<io::Result<N>>,
    ) -> Poll<io::Result<N>> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset};
        if let Some((kind, patience)) = &mut self.hung_up {
            return patience.poll_elapsed(cx).map(|()| Err((*kind).into()));
        }
        match ready!(write(Pin::new(&mut self.io), cx)) {
            Err(error) if matches!(error.kind(), BrokenPipe | ConnectionReset) => {
                self.hung_up = Some((error.kind(), Timer::new(Some(Duration::from_secs(1)))));
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            written => Poll::Ready(written),
        }
    }
}

impl<T: Read + Unpin> Read for EarlyReplyStream<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut into: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        let Some((kind, _)) = self.hung_up else {
            return Pin::new(&mut self.io).poll_read(cx, into);
        };
        // A cursor does not tell how much was read into it, and so whether this is the end.
        let mut bytes = [0; 4096];
        let mut read = ReadBuf::new(&mut bytes[..into.remaining().min(4096)]);
        ready!(Pin::new(&mut self.io).poll_read(cx, read.unfilled()))?;
        into.put_slice(read.filled());
        Poll::Ready(if read.filled().is_empty() { Err(kind.into()) } else { Ok(()) })
    }
}

impl<T: Write + Unpin> Write for EarlyReplyStream<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(cx, |io, cx| io.poll_write(cx, data))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(cx, |io, cx| io.poll_write_vectored(cx, data))
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().write(cx, Write::poll_flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

impl<T: Connection> Connection for EarlyReplyStream<T> {
    fn connected(&self) -> Connected {
        self.io.connected()
    }
}
