//! The endpoints of one upstream.

use std::{
    borrow::Cow,
    fmt,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use arc_swap::{ArcSwap, Guard};
use http::{
    Uri,
    uri::{Authority, PathAndQuery, Scheme},
};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer, de::Error as _};
use tower_faultline_breaker::{Breaker, BreakerState};
use tower_faultline_core::{ConfigError, Fault, redact, text::endpoint_name};

/// The addresses of one upstream, which take calls in turn. Clones share the set.
///
/// ```
/// # use tower_faultline_failover::Endpoints;
/// let endpoints = Endpoints::new(["http://10.0.0.1:8080", "http://10.0.0.2:8080"])?;
/// endpoints.replace(["https://billing.internal/v2"])?; // at any time
///
/// assert!(Endpoints::new(["10.0.0.1:8080"]).is_err());
/// # Ok::<(), tower_faultline_core::ConfigError>(())
/// ```
#[derive(Clone, Default)]
pub struct Endpoints(Arc<Shared>);

#[derive(Default)]
struct Shared {
    list: ArcSwap<Vec<Arc<Endpoint>>>,
    turn: AtomicUsize,
}

pub(super) struct Endpoint {
    /// The host and port.
    pub(super) name: Arc<str>,
    pub(super) scheme: Scheme,
    authority: Authority,
    pub(super) base_path: String,
    /// Made at the first call, when the layer's settings are known.
    pub(super) breaker: OnceLock<Breaker>,
    /// The upstream's breaker, which judges this endpoint while it is the only one.
    pub(super) borrowed: OnceLock<Breaker>,
}

impl Endpoints {
    /// Creates a set of `http` or `https` URLs. If a URL has a path, it is put in front of each
    /// request's path.
    ///
    /// # Errors
    ///
    /// It fails if one of them is not such a URL, or has credentials or a query.
    pub fn new(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, ConfigError> {
        let endpoints = Self::default();
        endpoints.replace(urls)?;
        Ok(endpoints)
    }

    /// Replaces the set. An endpoint that stays keeps its breaker, and calls in flight go on.
    ///
    /// A lone endpoint uses the upstream's own breaker. So when it is replaced, or another is
    /// added, that breaker is reset, unless it is forced.
    ///
    /// # Errors
    ///
    /// It fails as [`new`](Self::new) does, and the set is then unchanged.
    pub fn replace(
        &self,
        urls: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<(), ConfigError> {
        let old = self.0.list.load();
        let entry = |url: &str| {
            let new = Endpoint::parse(url)?;
            let kept = old.iter().find(|old| old.to_string() == new.to_string());
            Ok(kept.cloned().unwrap_or_else(|| Arc::new(new)))
        };
        let list: Vec<_> =
            urls.into_iter().map(|url| entry(url.as_ref())).collect::<Result<_, ConfigError>>()?;
        let list = Arc::new(list);
        match (&self.0.list.swap(list.clone())[..], &list[..]) {
            ([only], [same]) if Arc::ptr_eq(same, only) => {}
            ([only], _) => only.give_back_breaker(),
            _ => {}
        }
        Ok(())
    }

    /// The URLs now in the set.
    pub fn urls(&self) -> Vec<String> {
        self.list().iter().map(ToString::to_string).collect()
    }

    /// Returns the URL and breaker of each endpoint that has its own breaker. An endpoint gets one
    /// at its first call.
    pub fn breakers(&self) -> Vec<(String, Breaker)> {
        let with_breaker =
            |one: &Arc<Endpoint>| Some((one.to_string(), one.breaker.get()?.clone()));
        self.list().iter().filter_map(with_breaker).collect()
    }

    /// Each endpoint's URL, host and port, and the breaker that judges it, made now if need be.
    #[doc(hidden)]
    pub fn breakers_under(&self, shared: &Breaker) -> Vec<(String, Arc<str>, Breaker)> {
        let list = self.list();
        let entry = |one: &Arc<Endpoint>| {
            let breaker = match list.len() {
                1 => one.borrowed.get_or_init(|| shared.clone()),
                _ => one.breaker.get_or_init(|| shared.fork(one.name.clone())),
            };
            (one.to_string(), one.name.clone(), breaker.clone())
        };
        list.iter().map(entry).collect()
    }

    pub(super) fn list(&self) -> Guard<Arc<Vec<Arc<Endpoint>>>> {
        self.0.list.load()
    }

    /// Takes `count` turns, and returns the first.
    pub(super) fn take_turns(&self, count: usize) -> usize {
        self.0.turn.fetch_add(count, Relaxed)
    }
}

/// `url` without whatever may be its credentials or its query, however badly it is formed.
fn quotable(url: &str) -> String {
    let head = url.split(['?', '#']).next().unwrap_or_default();
    let scheme = head.find("://").and_then(|at| head.get(..at + 3)).unwrap_or_default();
    let shown = match url.rfind('@') {
        // The scheme is left out where it could be part of a password.
        Some(at) if ["http://", "https://"].contains(&scheme) => {
            format!("{scheme}[redacted]{}", head.get(at..).unwrap_or_default())
        }
        Some(at) => format!("[redacted]{}", head.get(at..).unwrap_or_default()),
        None => head.to_owned(),
    };
    redact(&shown).into_owned()
}

impl Endpoint {
    fn parse(url: &str) -> Result<Self, ConfigError> {
        let refuse =
            |why: &str| ConfigError::new("endpoints", format!("{:?} {why}", quotable(url)));
        let example = "is not a URL such as \"http://127.0.0.1:9000\" or \"https://api.example\"";
        let uri: Uri = url.trim().parse().map_err(|_| refuse(example))?;
        let (scheme, authority) =
            uri.scheme().zip(uri.authority()).ok_or_else(|| refuse(example))?;
        if ![Scheme::HTTP, Scheme::HTTPS].contains(scheme) || authority.host().is_empty() {
            return Err(refuse(example));
        }
        if authority.as_str().contains('@') || uri.query().is_some() {
            return Err(refuse("has credentials or a query, which belong on the request"));
        }
        if authority.as_str() != authority.host() && authority.port_u16().is_none() {
            return Err(refuse("has a port that is not a number up to 65535"));
        }
        Ok(Self {
            name: endpoint_name(authority.as_str(), *scheme == Scheme::HTTPS).into(),
            scheme: scheme.clone(),
            authority: authority.clone(),
            base_path: uri.path().trim_end_matches('/').to_owned(),
            breaker: OnceLock::new(),
            borrowed: OnceLock::new(),
        })
    }

    /// Takes its own failures off the upstream's breaker, which would refuse calls to all.
    fn give_back_breaker(&self) {
        let Some(shared) = self.borrowed.get() else { return };
        match shared.state() {
            BreakerState::ForcedOpen | BreakerState::ForcedClosed => return,
            BreakerState::Closed => {}
            _ => {
                let wait = shared.refusal().and_then(|refusal| refusal.retry_after());
                let own = self.breaker.get_or_init(|| shared.fork(self.name.clone()));
                own.open_for(wait.unwrap_or_default());
            }
        }
        shared.reset();
    }

    /// `uri`, at this endpoint.
    pub(super) fn locate(&self, uri: Uri) -> Result<Uri, Fault> {
        let invalid = |error: http::Error| Fault::bad_request().with_cause(error);
        let mut parts = uri.into_parts();
        let path = parts.path_and_query.take().unwrap_or(PathAndQuery::from_static("/"));
        parts.path_and_query = Some(match &*self.base_path {
            "" => path,
            _ if climbs(path.path()) => {
                return Err(Fault::bad_request().with_message("the path has a `..` segment"));
            }
            base => {
                PathAndQuery::try_from(format!("{base}{path}")).map_err(|e| invalid(e.into()))?
            }
        });
        (parts.scheme, parts.authority) = (Some(self.scheme.clone()), Some(self.authority.clone()));
        Uri::from_parts(parts).map_err(|error| invalid(error.into()))
    }
}

/// Whether a server could take `path` to lead out of the one in front of it. Some decode before
/// they resolve, some take `\` for `/`, and some ignore what follows a `;`.
fn climbs(path: &str) -> bool {
    let path: Cow<'_, [u8]> = percent_decode_str(path).into();
    path.split(|byte| b"/\\".contains(byte))
        .any(|segment| segment == b".." || segment.starts_with(b"..;"))
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", self.scheme, self.authority, self.base_path)
    }
}

impl PartialEq for Endpoints {
    fn eq(&self, other: &Self) -> bool {
        self.urls() == other.urls()
    }
}

impl fmt::Debug for Endpoints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.urls().iter().map(|url| redact(url))).finish()
    }
}

impl<'de> Deserialize<'de> for Endpoints {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(Vec::<String>::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
