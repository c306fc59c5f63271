//! What is remembered of every request, in case it fails.
//!
//! It is moved with each future and body, so it is small, and making it allocates nothing.

use http::{HeaderName, HeaderValue, Method, Request, Uri, uri::PathAndQuery};
use http_body::Body;

use super::{
    headers::Grpc,
    scope::{self, Scope},
    trace_id,
};

const ROOM: usize = 85;

/// A request's method, path, trace id and protocol, and where it was seen.
#[derive(Clone)]
pub struct Glimpse {
    pub(crate) method: Method,
    text: Text,
    grpc: Option<Grpc>,
    pub(crate) matched: Option<bool>,
    pub(crate) bodiless: bool,
    pub(crate) outer: Scope,
}

/// The path, and the value of the header that has the trace id.
#[derive(Clone)]
enum Text {
    /// The path and then the id. A copy does not pin the connection's read buffer.
    Copied {
        path: u8,
        end: u8,
        bytes: [u8; ROOM],
    },
    Shared {
        path: PathAndQuery,
        id: Option<HeaderValue>,
        is_traceparent: bool,
    },
}

/// The best source of a trace id so far. A lower rank is better.
struct Found<'a> {
    rank: u8,
    id: &'a [u8],
    value: &'a HeaderValue,
}

const TRACEPARENT: u8 = 3;

impl Glimpse {
    /// `own_id` is the configured trace header, which is read before the usual ones.
    #[inline(always)]
    pub fn of<B: Body>(request: &Request<B>, own_id: Option<&HeaderName>) -> Self {
        let (uri, matched) = (request.uri(), None);
        #[cfg(feature = "axum")]
        let (uri, matched) = match request.extensions().get::<axum::extract::OriginalUri>() {
            Some(original) => (
                &original.0,
                Some(request.extensions().get::<axum::extract::MatchedPath>().is_some()),
            ),
            None => (uri, matched),
        };
        let (mut grpc, mut found) = (None, None);
        // One pass over a request's few headers is cheaper than hashing four names.
        for (name, value) in request.headers() {
            match name.as_str() {
                "content-type" => grpc = Grpc::of(value.as_bytes()),
                "x-trace-id" => consider(&mut found, 1, value),
                "x-request-id" => consider(&mut found, 2, value),
                "traceparent" => consider(&mut found, TRACEPARENT, value),
                _ => {}
            }
        }
        if let Some(name) = own_id.filter(|name| *name != "traceparent") {
            request.headers().get_all(name).iter().for_each(|value| consider(&mut found, 0, value));
        }
        Self {
            method: request.method().clone(),
            text: Text::new(uri, found),
            grpc,
            matched,
            bodiless: request.body().is_end_stream(),
            outer: scope::current(),
        }
    }

    /// The flavour of gRPC, if it is gRPC.
    #[inline]
    pub fn grpc(&self) -> Option<Grpc> {
        self.grpc
    }

    pub(crate) fn path(&self) -> &str {
        match &self.text {
            Text::Copied { path, bytes, .. } => {
                str::from_utf8(&bytes[..usize::from(*path)]).unwrap_or_default()
            }
            Text::Shared { path, .. } => path.path(),
        }
    }

    /// The trace id that came with the request.
    pub(crate) fn given_id(&self) -> Option<&[u8]> {
        match &self.text {
            Text::Copied { path, end, bytes } => {
                (path < end).then(|| &bytes[usize::from(*path)..usize::from(*end)])
            }
            Text::Shared { id, is_traceparent: true, .. } => {
                trace_id::of_traceparent(id.as_ref()?.as_bytes())
            }
            Text::Shared { id, .. } => id.as_ref().map(HeaderValue::as_bytes),
        }
    }
}

fn consider<'a>(best: &mut Option<Found<'a>>, rank: u8, value: &'a HeaderValue) {
    let read = if rank == TRACEPARENT { trace_id::of_traceparent } else { trace_id::valid };
    if best.as_ref().is_none_or(|best| rank < best.rank)
        && let Some(id) = read(value.as_bytes())
    {
        *best = Some(Found { rank, id, value });
    }
}

impl Text {
    #[inline(always)]
    fn new(uri: &Uri, found: Option<Found<'_>>) -> Self {
        let (path, id) = (uri.path().as_bytes(), found.as_ref().map_or(&[][..], |found| found.id));
        let end = path.len() + id.len();
        if end > ROOM {
            return Self::shared(uri, found);
        }
        let mut bytes = [0; ROOM];
        bytes[..path.len()].copy_from_slice(path);
        if !id.is_empty() {
            bytes[path.len()..end].copy_from_slice(id);
        }
        Self::Copied { path: path.len() as u8, end: end as u8, bytes }
    }

    #[cold]
    fn shared(uri: &Uri, found: Option<Found<'_>>) -> Self {
        Self::Shared {
            path: uri.path_and_query().cloned().unwrap_or_else(|| PathAndQuery::from_static("/")),
            is_traceparent: found.as_ref().is_some_and(|found| found.rank == TRACEPARENT),
            id: found.map(|found| found.value.clone()),
        }
    }
}

crate::opaque_debug!(Glimpse);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_and_an_id_of_any_length_come_back_whole() {
        let trace = "4bf92f3577b34da6a3ce929d0e0e4737";
        let (long, parent) = ("i".repeat(128), format!("00-{trace}-00f067aa0ba902b8-01"));
        for (name, value, id) in [
            ("x-other", "7", None),
            ("x-request-id", "7", Some("7")),
            ("x-trace-id", &*long, Some(&*long)),
            ("traceparent", &*parent, Some(trace)),
        ] {
            for path in (0..2 * ROOM).map(|length| format!("/{}", "p".repeat(length))) {
                let request =
                    Request::get(format!("{path}?key=1")).header(name, value).body(String::new());
                let glimpse = Glimpse::of(&request.unwrap(), None);
                assert_eq!((glimpse.path(), glimpse.given_id()), (&*path, id.map(str::as_bytes)));
            }
        }
    }
}
