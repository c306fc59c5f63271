//! Sending one request several times, from a bounded buffer that fills as the body streams.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker, ready},
};

use bytes::Bytes;
use http::{HeaderMap, Request, request::Parts};
use http_body::{Body, Frame, SizeHint};
use tower_faultline_core::{BoxBody, BoxError, body::rewrap, panic::lock};

pub(crate) const DEFAULT_MAX_BYTES: usize = 1024 * 1024;

pub(crate) struct Replay<B> {
    head: Parts,
    body: Source<B>,
}

enum Source<B> {
    /// It is wholly in memory.
    Copied(B),
    Empty,
    Recorded(Arc<Mutex<Tape>>),
    /// Its type cannot be wrapped, so it is sent once.
    Once(Option<B>),
}

struct Tape {
    source: BoxBody,
    length: SizeHint,
    max_bytes: usize,
    /// A copy, since the frames themselves may pin much larger buffers.
    data: Vec<u8>,
    trailers: Option<HeaderMap>,
    ended: bool,
    /// Something has been read that is not on the tape.
    spoiled: bool,
    /// The one attempt that may read. An earlier one can live on in its connection's task.
    reader: usize,
    waker: Option<Waker>,
}

impl<B: Body + 'static> Replay<B> {
    pub(crate) fn new(request: Request<B>, max_bytes: usize) -> Self {
        let (head, mut body) = request.into_parts();
        let body = if rewrap::is_boxed::<B>() && body.is_end_stream() {
            Source::Empty
        } else if let Some(source) = rewrap::take(&mut body) {
            Source::Recorded(Arc::new(Mutex::new(Tape {
                length: source.size_hint(),
                source,
                max_bytes,
                data: Vec::new(),
                trailers: None,
                ended: false,
                spoiled: false,
                reader: 0,
                waker: None,
            })))
        } else if let Some(copy) = rewrap::copy(&body) {
            Source::Copied(copy)
        } else {
            Source::Once(Some(body))
        };
        Self { head, body }
    }

    /// Whether [`next`](Self::next) would now give a request.
    pub(crate) fn has_next(&self) -> bool {
        match &self.body {
            Source::Copied(_) | Source::Empty => true,
            Source::Once(body) => body.is_some(),
            Source::Recorded(tape) => !lock(tape).spoiled,
        }
    }

    /// The request, unless its body cannot be sent again. Earlier attempts can read no further.
    pub(crate) fn next(&mut self) -> Option<Request<B>> {
        let body = match &mut self.body {
            Source::Copied(body) => rewrap::copy(body)?,
            Source::Empty => rewrap::make(BoxBody::default())?,
            Source::Once(body) => body.take()?,
            Source::Recorded(shared) => {
                let mut tape = lock(shared);
                if tape.spoiled {
                    return None;
                }
                tape.reader += 1;
                tape.waker.take().into_iter().for_each(Waker::wake);
                let (reader, tape) = (tape.reader, shared.clone());
                rewrap::make(Playback { tape, reader, sent: 0, sent_trailers: false })?
            }
        };
        Some(Request::from_parts(self.head.clone(), body))
    }
}

impl Tape {
    fn record(&mut self, frame: &Frame<Bytes>) {
        let Some(data) = frame.data_ref() else {
            self.trailers = frame.trailers_ref().cloned();
            return;
        };
        let known = usize::try_from(self.length.lower()).unwrap_or(usize::MAX);
        if self.spoiled || known.max(self.data.len() + data.len()) > self.max_bytes {
            self.spoiled = true;
            self.data = Vec::new();
        } else {
            self.data.extend_from_slice(data);
        }
    }
}

struct Playback {
    tape: Arc<Mutex<Tape>>,
    reader: usize,
    sent: u64,
    sent_trailers: bool,
}

impl Playback {
    fn is_behind(&self, tape: &Tape) -> bool {
        self.sent < tape.data.len() as u64 || (tape.trailers.is_some() && !self.sent_trailers)
    }
}

impl Body for Playback {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        let mut tape = lock(&this.tape);
        if tape.reader != this.reader {
            return Poll::Ready(Some(Err("a later attempt has taken the request body".into())));
        }
        let frame = if this.sent < tape.data.len() as u64 {
            Frame::data(Bytes::copy_from_slice(&tape.data[this.sent as usize..]))
        } else if let Some(trailers) = tape.trailers.as_ref().filter(|_| !this.sent_trailers) {
            Frame::trailers(trailers.clone())
        } else if tape.ended {
            return Poll::Ready(None);
        } else {
            tape.waker = Some(cx.waker().clone());
            match ready!(Pin::new(&mut tape.source).poll_frame(cx)) {
                Some(Ok(frame)) => {
                    tape.record(&frame);
                    frame
                }
                Some(Err(error)) => {
                    tape.spoiled = true;
                    return Poll::Ready(Some(Err(error)));
                }
                None => {
                    tape.ended = true;
                    return Poll::Ready(None);
                }
            }
        };
        this.sent += frame.data_ref().map_or(0, |data| data.len() as u64);
        this.sent_trailers |= frame.is_trailers();
        Poll::Ready(Some(Ok(frame)))
    }

    fn is_end_stream(&self) -> bool {
        let tape = lock(&self.tape);
        tape.reader == self.reader
            && !self.is_behind(&tape)
            && (tape.ended || tape.source.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        let length = lock(&self.tape).length.exact();
        length.map_or_else(SizeHint::new, |all| SizeHint::with_exact(all.saturating_sub(self.sent)))
    }
}
