//! Where replicas keep what they share.

mod memory;
mod redis;

use std::{pin::Pin, sync::Arc, time::Duration};

use tower_faultline_core::BoxError;

pub use self::memory::MemoryStore;
pub(crate) use self::redis::RedisStore;

const TIMEOUT: Duration = Duration::from_secs(2);

/// The storage through which replicas share their state: a map whose values can expire. Implement
/// it to use something other than Redis.
///
/// It needs to know nothing about breakers. The time that an entry has left is the only clock that
/// replicas share, so it must be right to within some milliseconds. The fleet drops a call that
/// takes more than 2 s.
pub trait Store: Send + Sync + 'static {
    /// Reads each of `keys`, in order, with the time that it has left. An absent key gives `None`.
    fn get(
        &self,
        keys: &[String],
    ) -> impl Future<Output = Result<Vec<Option<Entry>>, BoxError>> + Send;

    /// Atomically replaces the entry of `key` if its value is `expected`, and returns whether it was.
    ///
    /// In both arguments, `None` means that the key is absent.
    fn swap(
        &self,
        key: &str,
        expected: Option<&[u8]>,
        new: Option<&Entry>,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send;
}

/// A value in a [`Store`], and the time until it expires.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    value: Vec<u8>,
    expires_in: Option<Duration>,
}

impl Entry {
    /// An entry that lasts for `expires_in`, or for ever if that is `None`.
    pub fn new(value: impl Into<Vec<u8>>, expires_in: Option<Duration>) -> Self {
        Self { value: value.into(), expires_in }
    }

    /// The stored bytes.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The time that it has left, if it expires.
    pub fn expires_in(&self) -> Option<Duration> {
        self.expires_in
    }
}

type Reply<'a, T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send + 'a>>;

/// [`Store`], in a form that can be a trait object.
trait DynStore: Send + Sync {
    fn get<'a>(&'a self, keys: &'a [String]) -> Reply<'a, Vec<Option<Entry>>>;
    fn swap<'a>(
        &'a self,
        key: &'a str,
        expected: Option<&'a [u8]>,
        new: Option<&'a Entry>,
    ) -> Reply<'a, bool>;
}

impl<S: Store> DynStore for S {
    fn get<'a>(&'a self, keys: &'a [String]) -> Reply<'a, Vec<Option<Entry>>> {
        Box::pin(Store::get(self, keys))
    }

    fn swap<'a>(
        &'a self,
        key: &'a str,
        expected: Option<&'a [u8]>,
        new: Option<&'a Entry>,
    ) -> Reply<'a, bool> {
        Box::pin(Store::swap(self, key, expected, new))
    }
}

/// Any store, with a time limit on each call.
#[derive(Clone)]
pub(crate) struct BoundedStore(Arc<dyn DynStore>);

impl BoundedStore {
    pub(crate) fn new(store: impl Store) -> Self {
        Self(Arc::new(store))
    }

    pub(crate) async fn get(&self, keys: &[String]) -> Result<Vec<Option<Entry>>, BoxError> {
        let entries = in_time(self.0.get(keys)).await?;
        if entries.len() != keys.len() {
            return Err(format!("{} entries came for {} keys", entries.len(), keys.len()).into());
        }
        Ok(entries)
    }

    pub(crate) async fn get_one(&self, key: &str) -> Result<Option<Entry>, BoxError> {
        Ok(self.get(&[key.to_owned()]).await?.pop().flatten())
    }

    pub(crate) async fn swap(
        &self,
        key: &str,
        expected: Option<&[u8]>,
        new: Option<&Entry>,
    ) -> Result<bool, BoxError> {
        in_time(self.0.swap(key, expected, new)).await
    }
}

async fn in_time<T>(reply: Reply<'_, T>) -> Result<T, BoxError> {
    tokio::time::timeout(TIMEOUT, reply).await.map_err(|_| format!("no answer in {TIMEOUT:?}"))?
}
