//! One breaker per key, in bounded memory.

use std::{
    borrow::Borrow,
    collections::{HashMap, VecDeque},
    fmt,
    hash::Hash,
    sync::{
        Arc, PoisonError, RwLock, RwLockReadGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use tower_faultline_core::ConfigError;

use crate::{Breaker, observer::Identity};

const MAX_KEYS: usize = 1024;

/// Keeps a separate breaker for each host, tenant, model or other key. Its clones share them.
///
/// ```
/// # use tower_faultline_breaker::{Breaker, KeyedBreakers};
/// let models = KeyedBreakers::<String>::new(Breaker::new());
/// models.get("large").force_open();
/// assert!(models.get("large").permit().is_err());
/// assert!(models.get("small").permit().is_ok());
/// ```
///
/// The number of keys is limited. At the limit, a new key replaces a closed breaker that has not
/// been used lately. A breaker that is open, forced or in use is not replaced, unless nobody has
/// probed it for `open_for` after its wait ended. If none can be replaced, the new key gets a
/// breaker that is not kept, so its calls pass.
pub struct KeyedBreakers<K>(Arc<Shared<K>>);

struct Shared<K> {
    pattern: Breaker,
    max_keys: usize,
    table: RwLock<Table<K>>,
}

struct Table<K> {
    entries: HashMap<K, Entry>,
    /// Every key, in the order in which they are considered for eviction.
    queue: VecDeque<K>,
}

struct Entry {
    breaker: Breaker,
    /// It has been asked for since it was last considered.
    recent: AtomicBool,
}

impl Entry {
    fn take_handle(&self) -> Breaker {
        if !self.recent.load(Relaxed) {
            self.recent.store(true, Relaxed);
        }
        self.breaker.clone()
    }
}

impl<K: Hash + Eq + Clone + Send + Sync + 'static> KeyedBreakers<K> {
    /// Keeps up to 1,024 breakers, each with the settings, name and hooks of `pattern`.
    pub fn new(pattern: Breaker) -> Self {
        Self::bounded(pattern, MAX_KEYS)
    }

    /// Keeps up to `max_keys` breakers, and is otherwise like [`new`](Self::new).
    pub fn with_max_keys(pattern: Breaker, max_keys: usize) -> Result<Self, ConfigError> {
        match max_keys {
            0 => Err(ConfigError::new("max_keys", "must be at least 1")),
            _ => Ok(Self::bounded(pattern, max_keys)),
        }
    }

    fn bounded(pattern: Breaker, max_keys: usize) -> Self {
        let table = RwLock::new(Table { entries: HashMap::new(), queue: VecDeque::new() });
        Self(Arc::new(Shared { pattern, max_keys, table }))
    }

    /// Returns the breaker of `key`, and creates it if there is none.
    pub fn get<Q>(&self, key: &Q) -> Breaker
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let known = self.read().entries.get(key).map(Entry::take_handle);
        known.unwrap_or_else(|| self.insert(key.to_owned()))
    }

    /// The keys that are kept now, with their breakers, in no particular order.
    pub fn entries(&self) -> Vec<(K, Breaker)> {
        let table = self.read();
        table.entries.iter().map(|(key, entry)| (key.clone(), entry.breaker.clone())).collect()
    }

    #[cold]
    fn insert(&self, key: K) -> Breaker {
        let mut table = self.0.table.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = table.entries.get(&key) {
            return entry.take_handle();
        }
        let identity = Identity { endpoint: None, key: Some(Arc::new(key.clone())) };
        let breaker = self.0.pattern.fork_as(identity);
        if table.entries.len() < self.0.max_keys || table.evict() {
            table.queue.push_back(key.clone());
            table.entries.insert(key, Entry { breaker: breaker.clone(), recent: false.into() });
        }
        breaker
    }
}

impl<K> KeyedBreakers<K> {
    fn read(&self) -> RwLockReadGuard<'_, Table<K>> {
        self.0.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn shape(&self) -> (&Breaker, usize) {
        (&self.0.pattern, self.0.max_keys)
    }

    pub(crate) fn set_default_name(&self, name: &Arc<str>) {
        self.0.pattern.set_default_name(name.clone());
        self.0.pattern.0.host.withdraw_if_unused();
        for entry in self.read().entries.values() {
            entry.breaker.set_default_name(name.clone());
        }
    }
}

impl<K: Hash + Eq> Table<K> {
    /// Makes room for one key, if any can go. The second lap finds those that were only recent.
    fn evict(&mut self) -> bool {
        for _ in 0..self.queue.len().saturating_mul(2) {
            let Some(key) = self.queue.pop_front() else { break };
            let stays = self.entries.get_mut(&key).is_some_and(|Entry { breaker, recent }| {
                // With no other handle, and the table locked, nothing can open it after this look.
                std::mem::take(recent.get_mut())
                    || Arc::get_mut(&mut breaker.0).is_none_or(|machine| !machine.is_spare())
            });
            if !stays {
                self.entries.remove(&key);
                return true;
            }
            self.queue.push_back(key);
        }
        false
    }
}

impl<K> Clone for KeyedBreakers<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Hash + Eq + Clone + Send + Sync + 'static> Default for KeyedBreakers<K> {
    fn default() -> Self {
        Self::new(Breaker::new())
    }
}

// A key may be a credential.
impl<K> fmt::Debug for KeyedBreakers<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedBreakers")
            .field("pattern", &self.0.pattern)
            .field("max_keys", &self.0.max_keys)
            .finish_non_exhaustive()
    }
}
