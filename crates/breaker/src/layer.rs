//! The Tower layer.

mod admission;
mod body;
mod future;
mod gate;
mod pace;
mod service;
mod watch;

use std::{fmt, hash::Hash, sync::Arc};

use http::{Request, request::Parts};
use tower_faultline_core::{Fault, RequestInfo};
use tower_layer::Layer;

pub use self::{
    admission::Refusal,
    body::BreakerBody,
    future::BreakerFuture,
    gate::{Admit, Admitted, Gate, Rewrite},
    service::BreakerService,
    watch::{Call, Watch},
};
use crate::{
    Breaker, BreakerOpen, KeyedBreakers,
    machine::{Refused, WAIT_FOR_PROBES},
};

/// Puts a [`Breaker`] in front of an HTTP service. A call is counted when its response body ends,
/// so a 200 that breaks half-way is a failure.
///
/// While the breaker is open, the reply is a 503 `circuit_open` with `Retry-After`. An error from
/// the inner service becomes a reply too. All services that the layer makes share its state.
///
/// ```
/// use http::{Request, Response};
/// use tower::{Layer, ServiceExt, service_fn};
/// use tower_faultline_breaker::{Breaker, BreakerLayer};
/// use tower_faultline_core::BoxBody;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let upstream = service_fn(|_: Request<BoxBody>| async {
///     Response::builder().status(500).body(BoxBody::default())
/// });
/// let service = BreakerLayer::new(Breaker::new()).layer(upstream);
///
/// for expected in [500, 500, 500, 500, 500, 503] {
///     let Ok(response) = service.clone().oneshot(Request::default()).await;
///     assert_eq!(response.status(), expected);
/// }
/// # }
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct BreakerLayer(Source);

#[derive(Clone, Debug, PartialEq)]
enum Source {
    One(Breaker),
    Keyed(Keyed),
}

impl BreakerLayer {
    /// Guards every request with `breaker`. Keep a clone of it as a handle.
    pub fn new(breaker: Breaker) -> Self {
        Self(Source::One(breaker))
    }

    /// Guards each request with the breaker of its key.
    ///
    /// The key is not known until the request is, so this waits for the inner service to be ready
    /// even where it then refuses.
    ///
    /// ```
    /// # use tower_faultline_breaker::{Breaker, BreakerLayer, KeyedBreakers};
    /// let per_host = BreakerLayer::keyed(KeyedBreakers::new(Breaker::new()), |request| {
    ///     request.uri.authority().cloned()
    /// });
    /// ```
    pub fn keyed<K>(
        breakers: KeyedBreakers<K>,
        key: impl Fn(&Parts) -> K + Send + Sync + 'static,
    ) -> Self
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
    {
        Self(Source::Keyed(Keyed(Arc::new((breakers, key)))))
    }

    /// Names its breakers, unless they have a name.
    #[doc(hidden)]
    pub fn set_default_name(&self, name: Arc<str>) {
        match &self.0 {
            Source::One(breaker) => breaker.set_default_name(name),
            Source::Keyed(keyed) => keyed.0.set_default_name(&name),
        }
    }

    /// Its breaker, if it has just one.
    #[doc(hidden)]
    #[inline]
    pub fn breaker(&self) -> Option<&Breaker> {
        match &self.0 {
            Source::One(breaker) => Some(breaker),
            Source::Keyed(_) => None,
        }
    }
}

impl Admit for BreakerLayer {
    #[inline]
    fn refuses(&self) -> bool {
        self.breaker().is_some_and(|breaker| breaker.0.refusal().is_some())
    }

    fn refusal(&self) -> Option<Fault> {
        Some(self.breaker()?.refusal()?.into_fault())
    }

    fn busy(&self) -> Fault {
        let busy = Refused { wait: Some(WAIT_FOR_PROBES) };
        self.breaker()
            .map_or_else(|| BreakerOpen(busy).into(), |one| one.explain(busy).into_fault())
    }

    #[inline]
    fn admit<B>(&self, request: &mut Request<B>) -> Result<Admitted, Fault> {
        match &self.0 {
            Source::One(breaker) => breaker.admit(),
            Source::Keyed(keyed) => {
                RequestInfo::lend_head(request, |head| keyed.0.select(head)).admit()
            }
        }
        .map_err(Refusal::into_fault)
    }
}

impl From<Breaker> for BreakerLayer {
    fn from(breaker: Breaker) -> Self {
        Self::new(breaker)
    }
}

impl<S> Layer<S> for BreakerLayer {
    type Service = BreakerService<S>;

    fn layer(&self, inner: S) -> BreakerService<S> {
        BreakerService { inner, layer: self.clone(), gate: Gate::default() }
    }
}

/// Keyed breakers and their key function, without the key's type.
#[derive(Clone)]
struct Keyed(Arc<dyn Select>);

trait Select: Send + Sync {
    fn select(&self, request: &Parts) -> Breaker;
    fn set_default_name(&self, name: &Arc<str>);
    fn shape(&self) -> (&Breaker, usize);
}

impl<K, F> Select for (KeyedBreakers<K>, F)
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    F: Fn(&Parts) -> K + Send + Sync,
{
    fn select(&self, request: &Parts) -> Breaker {
        self.0.get(&(self.1)(request))
    }

    fn set_default_name(&self, name: &Arc<str>) {
        self.0.set_default_name(name);
    }

    fn shape(&self) -> (&Breaker, usize) {
        self.0.shape()
    }
}

impl PartialEq for Keyed {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Keyed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (pattern, max_keys) = self.0.shape();
        f.debug_struct("Keyed").field("pattern", pattern).field("max_keys", &max_keys).finish()
    }
}
