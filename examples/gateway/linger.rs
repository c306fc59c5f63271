//! Closes a client's connection gently, as nginx does.
//!
//! Closing a socket with an upload unread sends a reset. A client that is still writing then gets
//! an error from its socket, and not our 413.

use std::{
    io::{self, IoSlice},
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::{TcpListener, TcpStream},
    time::timeout,
};

/// How long the rest of an upload is thrown away, at most.
const LONGEST: Duration = Duration::from_secs(5);
/// A client that sends nothing for this long has finished.
const QUIET: Duration = Duration::from_millis(200);

pub(crate) struct Listener(pub(crate) TcpListener);

impl axum::serve::Listener for Listener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let (socket, address) = axum::serve::Listener::accept(&mut self.0).await;
        drop(socket.set_nodelay(true));
        (Connection { open: Some(socket), closing: None }, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

pub(crate) struct Connection {
    open: Option<TcpStream>,
    closing: Option<BoxFuture<'static, ()>>,
}

impl Connection {
    fn socket(self: Pin<&mut Self>) -> io::Result<Pin<&mut TcpStream>> {
        self.get_mut().open.as_mut().map(Pin::new).ok_or(io::ErrorKind::NotConnected.into())
    }
}

async fn close(mut socket: TcpStream) {
    let mut unwanted = vec![0; 16 * 1024];
    let _ = socket.shutdown().await;
    let drain =
        async { while let Ok(Ok(1..)) = timeout(QUIET, socket.read(&mut unwanted)).await {} };
    let _ = timeout(LONGEST, drain).await;
}

impl AsyncRead for Connection {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // Once it is closing, a reader sees the end.
        self.socket().map_or(Poll::Ready(Ok(())), |socket| socket.poll_read(cx, into))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.poll_write(cx, data)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.poll_write_vectored(cx, data)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(socket) = self.open.take() {
            self.closing = Some(close(socket).boxed());
        }
        if let Some(closing) = &mut self.closing {
            std::task::ready!(closing.poll_unpin(cx));
            self.closing = None;
        }
        Poll::Ready(Ok(()))
    }
}
