//! Replicas, and a store that can fail.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use tower_faultline::{
    BoxError, Breaker, BreakerBuilder, BreakerState, BreakerVerdict,
    fleet::{Entry, Fleet, MemoryStore, Store},
};

pub(crate) const RECORD: &str = "faultline:{v1}:breaker:api";

/// `FLEET_SEED` picks another run of the random tests.
pub(crate) fn seed() -> u64 {
    std::env::var("FLEET_SEED").map_or(1, |seed| seed.parse().unwrap())
}

pub(crate) async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Health {
    #[default]
    Well,
    Down,
    Frozen,
    ReadOnly,
}

/// One replica's way to the store.
#[derive(Clone)]
pub(crate) struct Link(MemoryStore, Arc<Mutex<Health>>);

impl Link {
    pub(crate) fn set(&self, health: Health) {
        *self.1.lock().unwrap() = health;
    }

    async fn reach(&self, to_write: bool) -> Result<(), BoxError> {
        let health = *self.1.lock().unwrap();
        match health {
            Health::Frozen => std::future::pending().await,
            Health::Down => Err("down".into()),
            Health::ReadOnly if to_write => Err("read-only".into()),
            _ => Ok(()),
        }
    }
}

impl Store for Link {
    async fn get(&self, keys: &[String]) -> Result<Vec<Option<Entry>>, BoxError> {
        self.reach(false).await?;
        self.0.get(keys).await
    }

    async fn swap(
        &self,
        key: &str,
        old: Option<&[u8]>,
        new: Option<&Entry>,
    ) -> Result<bool, BoxError> {
        self.reach(true).await?;
        self.0.swap(key, old, new).await
    }
}

pub(crate) async fn stored(store: &MemoryStore, key: &str) -> Option<Entry> {
    store.get(&[key.to_owned()]).await.unwrap().remove(0)
}

pub(crate) async fn put(store: &MemoryStore, key: &str, new: Option<Entry>) {
    let old = stored(store, key).await;
    assert!(store.swap(key, old.as_ref().map(Entry::value), new.as_ref()).await.unwrap());
}

pub(crate) struct Replica {
    pub(crate) breaker: Breaker,
    pub(crate) fleet: Fleet,
    pub(crate) link: Link,
}

impl Replica {
    pub(crate) fn new(store: &MemoryStore) -> Self {
        Self::with(store, 2, Breaker::builder())
    }

    pub(crate) fn with(store: &MemoryStore, quorum: u32, breaker: BreakerBuilder) -> Self {
        let link = Link(store.clone(), Arc::default());
        let fleet = Fleet::builder().store(link.clone()).quorum(quorum).build().unwrap();
        let breaker = breaker.name("api").build().unwrap();
        fleet.join(&breaker).unwrap();
        Self { breaker, fleet, link }
    }

    /// Makes a call, and returns whether it reached the upstream.
    pub(crate) fn call(&self, succeeds: bool) -> bool {
        call(&self.breaker, succeeds)
    }

    pub(crate) fn trip(&self) {
        trip(&self.breaker);
    }

    pub(crate) fn state(&self) -> BreakerState {
        self.breaker.state()
    }
}

pub(crate) fn call(breaker: &Breaker, succeeds: bool) -> bool {
    let verdict = if succeeds { BreakerVerdict::Success } else { BreakerVerdict::Failure };
    breaker.permit().map(|permit| permit.record(verdict)).is_ok()
}

pub(crate) fn trip(breaker: &Breaker) {
    (0..5).for_each(|_| assert!(call(breaker, false)));
}

pub(crate) fn replicas<const N: usize>(store: &MemoryStore) -> [Replica; N] {
    std::array::from_fn(|_| Replica::new(store))
}

/// Trips the first two, and gives the rest a second to hear of it. The wait ends 29 s later.
pub(crate) async fn start_outage(replicas: &[Replica]) {
    replicas[..2].iter().for_each(Replica::trip);
    pass(1.0).await;
    replicas.iter().for_each(|one| assert_eq!(one.state(), BreakerState::Open));
}

/// Calls each replica ten times a second, and returns how many calls reached the upstream.
pub(crate) async fn traffic<'a>(
    replicas: impl IntoIterator<Item = &'a Replica> + Clone,
    seconds: u32,
    succeeds: bool,
) -> usize {
    let mut reached = 0;
    for _ in 0..seconds * 10 {
        reached += replicas.clone().into_iter().filter(|one| one.call(succeeds)).count();
        pass(0.1).await;
    }
    reached
}
