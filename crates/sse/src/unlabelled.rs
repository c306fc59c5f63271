//! A 200 that may be a stream, or stand in place of one, though its content type says otherwise.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::response::Parts;
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;
use tower_faultline_core::{BoxBody, Fault, FaultBody, Kind, headers};

use crate::{
    Protocol,
    framing::Framing,
    media,
    policy::DEFAULT_PROMOTE_TIMEOUT,
    reader::EventReader,
    sniff::{Found, Sniffer},
    source::{Source, Step},
    stream::Settings,
};

const MAX_BYTES: usize = 64 * 1024;
/// All that has come is judged anew after each frame, so their number is limited too.
const MAX_FRAMES: usize = 256;

pub(crate) enum Verdict {
    Stream(Framing),
    Failed(Fault),
    Other,
}

/// Reads just enough to tell what the body is. Also returns how long that took.
pub(crate) async fn examine(
    head: &mut Parts,
    source: &mut Source,
    sniffer: Sniffer,
    settings: &Settings,
) -> (Verdict, Duration) {
    // Of encoded bodies, only one that is labelled as a page comes here.
    if headers::is_encoded(&head.headers) {
        return (Verdict::Failed(page()), Duration::ZERO);
    }
    let policy = &settings.policy;
    let limits = [policy.first_content_timeout, policy.idle_timeout, policy.total_timeout];
    let limit = policy.promote_timeout.unwrap_or(DEFAULT_PROMOTE_TIMEOUT);
    let limit = limits.into_iter().flatten().fold(limit, Duration::min);

    let (start, mut frames) = (Instant::now(), 0);
    let found = source.look_ahead(Some(limit), |step, read| {
        frames += 1;
        let stops = !matches!(step, Step::Data(_)) || read.len() > MAX_BYTES || frames > MAX_FRAMES;
        sniffer
            .judge(read)
            .or_else(|| stops.then(|| sniffer.presume(read, matches!(step, Step::End))))
    });
    let found = found.await.unwrap_or_else(|| sniffer.presume(source.ahead(), false));
    let verdict = match found {
        Found::Stream(framing) => {
            media::relabel(&mut head.headers, framing);
            Verdict::Stream(framing)
        }
        Found::Page => Verdict::Failed(page()),
        // In MCP, an error document is an answer.
        Found::Document if policy.protocol != Some(Protocol::Mcp) => {
            let reader = EventReader::new(&settings.reader, head.extensions.get());
            let error = reader.error_in_document(&head.headers, source.ahead());
            error.map_or(Verdict::Other, Verdict::Failed)
        }
        Found::Document | Found::Other => Verdict::Other,
    };
    (verdict, start.elapsed())
}

fn page() -> Fault {
    Fault::new(Kind::UpstreamProtocolError)
        .with_message("upstream sent an HTML page instead of a stream")
}

/// The body as it would have been, had nobody looked at it.
pub(crate) fn replay<R>(source: Source) -> FaultBody<R> {
    FaultBody::boxed(BoxBody::new(Replay(source)))
}

struct Replay(Source);

impl Body for Replay {
    type Data = Bytes;
    type Error = Fault;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let Self(source) = self.get_mut();
        Poll::Ready(match ready!(source.poll(cx)) {
            Step::Data(data) => Some(Ok(Frame::data(data))),
            Step::End => {
                source.close();
                source.trailers.take().map(Frame::trailers).map(Ok)
            }
            Step::Broke(fault) => Some(Err(fault)),
        })
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}
