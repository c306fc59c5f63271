//! A store within one process.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::time::Instant;
use tower_faultline_core::{BoxError, panic::lock};

use super::{Entry, Store};

/// A [`Store`] in memory, for tests. Its clones share their entries, and it follows Tokio's clock.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<Entries>>);

/// Each value, and when it expires.
type Entries = HashMap<String, (Vec<u8>, Option<Instant>)>;

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn unexpired(&self, now: Instant) -> MutexGuard<'_, Entries> {
        let mut entries = lock(&self.0);
        entries.retain(|_, (_, expiry)| expiry.is_none_or(|expiry| expiry > now));
        entries
    }
}

impl Store for MemoryStore {
    async fn get(&self, keys: &[String]) -> Result<Vec<Option<Entry>>, BoxError> {
        let now = Instant::now();
        let entries = self.unexpired(now);
        let read = |key| {
            let (value, expiry) = entries.get(key)?;
            Some(Entry::new(value.clone(), expiry.map(|expiry| expiry - now)))
        };
        Ok(keys.iter().map(read).collect())
    }

    async fn swap(
        &self,
        key: &str,
        expected: Option<&[u8]>,
        new: Option<&Entry>,
    ) -> Result<bool, BoxError> {
        let now = Instant::now();
        let mut entries = self.unexpired(now);
        if entries.get(key).map(|(value, _)| &value[..]) != expected {
            return Ok(false);
        }
        match new {
            Some(new) => {
                let expiry = new.expires_in.and_then(|left| now.checked_add(left));
                entries.insert(key.to_owned(), (new.value.clone(), expiry))
            }
            None => entries.remove(key),
        };
        Ok(true)
    }
}
