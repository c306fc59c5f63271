//! What a layer keeps of a request until it knows whether that needs an [`Exchange`].

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Request, header};
use http_body::Body;
use tower_faultline_core::{
    RequestInfo,
    plumbing::{
        Glimpse,
        rpc::{self, IdWatch},
    },
};

use super::exchange::Exchange;
use crate::{Format, settings::Settings};

/// What every request needs, for as long as its response body lives.
pub(super) struct Opening {
    pub(super) settings: Arc<Settings>,
    pub(super) glimpse: Glimpse,
}

/// What only some settings need.
#[derive(Default)]
pub(super) struct Extras {
    accept: Option<HeaderValue>,
    ids: Option<IdWatch>,
    pub(super) kept: Option<Box<HeaderMap>>,
}

impl Opening {
    #[inline(always)]
    pub(super) fn new<B: Body>(settings: &Arc<Settings>, request: &Request<B>) -> Self {
        Self {
            glimpse: Glimpse::of(request, settings.trace_header.as_ref()),
            settings: settings.clone(),
        }
    }

    #[inline(never)]
    pub(super) fn into_exchange(self, extras: Extras) -> Exchange {
        let (Self { settings, glimpse }, Extras { accept, ids, kept }) = (self, extras);
        Exchange { settings, request: RequestInfo::new(glimpse, kept), accept, ids }
    }
}

impl Extras {
    #[inline(always)]
    pub(super) fn new<B: Body + 'static>(settings: &Settings, request: &mut Request<B>) -> Self {
        let max_bytes = || settings.max_jsonrpc_bytes.unwrap_or(rpc::DEFAULT_MAX_BYTES);
        Self {
            accept: settings.negotiate.filter(|on| *on).and_then(|_| accept(request.headers())),
            ids: match settings.format {
                Some(Format::JsonRpc) => IdWatch::attach(request, max_bytes()),
                _ => None,
            },
            kept: match settings.keep_headers.is_empty() {
                true => None,
                false => kept(settings, request.headers()),
            },
        }
    }
}

fn kept(settings: &Settings, headers: &HeaderMap) -> Option<Box<HeaderMap>> {
    let mut kept: Option<Box<HeaderMap>> = None;
    for (name, value) in headers.iter().filter(|(name, _)| settings.keep_headers.contains(name)) {
        // It cannot outgrow the map that it is copied from.
        let _ = kept.get_or_insert_default().try_append(name.clone(), value.clone());
    }
    kept
}

fn accept(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut values = headers.get_all(header::ACCEPT).iter().peekable();
    let first = values.next()?;
    if values.peek().is_none() {
        return Some(first.clone());
    }
    let all: Vec<&[u8]> = std::iter::once(first).chain(values).map(HeaderValue::as_bytes).collect();
    HeaderValue::from_bytes(&all.join(&b',')).ok()
}
