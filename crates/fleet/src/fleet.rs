//! The handle.

use std::{
    fmt,
    hash::{BuildHasher, RandomState},
    sync::{Arc, Mutex},
};

use tokio::{
    runtime::Handle,
    sync::{mpsc, oneshot},
};
use tower_faultline_core::{BoxError, ConfigError, panic::lock};

use crate::{
    Entry, FleetBuilder, Joinable,
    protocol::Replica,
    roster::{Keys, Roster},
    store::BoundedStore,
    task::{ATTEMPTS, SyncRequest, Task},
};

/// One replica's link to the other replicas of its service. Its clones are the same replica.
///
/// Each replica judges its own calls. Once a [quorum](FleetBuilder::quorum) of them have tripped on
/// the same upstream or endpoint, they all refuse it, and one at a time probes it for the rest.
///
/// A background task talks to the store, so no call waits for it. While the store is unreachable,
/// the breakers work alone. Dropping the handle does not stop the sharing; [`leave`](Self::leave) does.
///
/// ```
/// use tower_faultline_breaker::{Breaker, BreakerState};
/// use tower_faultline_fleet::{Fleet, MemoryStore};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), tower_faultline_core::BoxError> {
/// let store = MemoryStore::new();
/// let (replica, operator) = (Fleet::builder().store(store.clone()), Fleet::builder().store(store));
/// operator.build()?.force_open("database").await?;
///
/// let (fleet, breaker) = (replica.build()?, Breaker::builder().name("database").build()?);
/// fleet.join(&breaker)?;
/// fleet.sync().await;
/// assert_eq!(breaker.state(), BreakerState::ForcedOpen);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Fleet(Arc<Shared>);

struct Shared {
    store: BoundedStore,
    replica: Replica,
    roster: Arc<Roster>,
    task: Mutex<Option<mpsc::Sender<SyncRequest>>>,
}

impl Fleet {
    /// Returns a builder, on which you choose Redis or another store.
    pub fn builder() -> FleetBuilder {
        FleetBuilder::default()
    }

    pub(crate) fn new(store: BoundedStore, keys: Keys, quorum: usize) -> Self {
        // The operating system seeds this, so replicas that start together still differ.
        let replica = Replica { id: RandomState::new().hash_one(0), quorum };
        Self(Arc::new(Shared {
            store,
            replica,
            roster: Arc::new(Roster::new(keys)),
            task: Mutex::default(),
        }))
    }

    /// Shares the breakers of an `UpstreamLayer`, each endpoint's included, or one named `Breaker`.
    ///
    /// Replicas match their breakers by the upstream's name. Joining a name again replaces what was
    /// joined under it, which suits a program that reloads its configuration.
    ///
    /// # Errors
    ///
    /// It fails outside a Tokio runtime, and for a breaker that is absent, keyed, unnamed or
    /// already joined under another name.
    pub fn join(&self, upstream: &impl Joinable) -> Result<(), ConfigError> {
        let runtime = Handle::try_current()
            .map_err(|_| ConfigError::new("fleet", "`join` must be called in a Tokio runtime"))?;
        let Shared { store, replica, roster, task } = &*self.0;
        roster.add(upstream.upstream()?)?;
        let mut task = lock(task);
        if task.as_ref().is_none_or(mpsc::Sender::is_closed) {
            let (sender, requests) = mpsc::channel(16);
            runtime.spawn(Task::new(store.clone(), *replica, roster.clone()).run(requests));
            *task = Some(sender);
        }
        Ok(())
    }

    /// Stops sharing the upstream called `name`. Its breakers carry on alone.
    pub fn leave(&self, name: &str) {
        self.0.roster.remove(name);
    }

    /// Exchanges state with the store now, and returns whether the store answered.
    ///
    /// The task does this about five times a second anyway. Await it once at start-up, under a timeout,
    /// so that the first calls already know what is open. It returns `false` before any `join`.
    pub async fn sync(&self) -> bool {
        let Some(task) = lock(&self.0.task).clone() else { return false };
        let (request, reply) = oneshot::channel();
        task.send(request).await.is_ok() && reply.await.unwrap_or(false)
    }

    /// Makes every replica refuse all calls to `target`, until [`unforce`](Self::unforce).
    ///
    /// The target is an upstream's name, such as `api`, or one of its endpoints, such as
    /// `api/10.0.0.1:8080`.
    ///
    /// # Errors
    ///
    /// This method and the next two fail if the store does not answer.
    pub async fn force_open(&self, target: &str) -> Result<(), BoxError> {
        self.force(target, Some("open")).await
    }

    /// Makes every replica admit all calls to `target`, until [`unforce`](Self::unforce).
    pub async fn force_closed(&self, target: &str) -> Result<(), BoxError> {
        self.force(target, Some("closed")).await
    }

    /// Ends the forced state of `target`. Its breakers start again from closed.
    pub async fn unforce(&self, target: &str) -> Result<(), BoxError> {
        self.force(target, None).await
    }

    async fn force(&self, target: &str, state: Option<&str>) -> Result<(), BoxError> {
        let (store, key) = (&self.0.store, self.0.roster.keys.force(target));
        let new = state.map(|state| Entry::new(state, None));
        for _ in 0..ATTEMPTS {
            let old = store.get_one(&key).await?;
            if store.swap(&key, old.as_ref().map(Entry::value), new.as_ref()).await? {
                return Ok(());
            }
        }
        Err(format!("someone else keeps changing the forced state of {target:?}").into())
    }
}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fleet")
            .field("prefix", &self.0.roster.keys.prefix())
            .field("quorum", &self.0.replica.quorum)
            .finish_non_exhaustive()
    }
}
