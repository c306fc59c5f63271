//! Which breakers have joined, and their keys in the store.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex},
};

use tower_faultline_breaker::Breaker;
use tower_faultline_core::{ConfigError, panic::lock};

/// What [`Fleet::join`](crate::Fleet::join) takes: an `UpstreamLayer`, or a named `Breaker`.
///
/// It is not meant to be implemented outside this library, and its methods are not API.
pub trait Joinable {
    #[doc(hidden)]
    fn upstream(&self) -> Result<Upstream, ConfigError>;
}

impl Joinable for Breaker {
    fn upstream(&self) -> Result<Upstream, ConfigError> {
        let name = self.shared_name().ok_or_else(|| {
            ConfigError::new("fleet", "a breaker needs a `name` to join, and cannot be a keyed one")
        })?;
        Ok(Upstream::new(name, self.clone(), |_| Vec::new()))
    }
}

/// An endpoint's URL, its host and port, and its breaker.
type Endpoint = (String, Arc<str>, Breaker);
type ListEndpoints = dyn Fn(&Breaker) -> Vec<Endpoint> + Send + Sync;

/// An upstream's breaker, and a way to find those of its endpoints, which may change at any time.
pub struct Upstream {
    name: Arc<str>,
    breaker: Breaker,
    endpoints: Box<ListEndpoints>,
}

impl Upstream {
    /// `endpoints` is given `breaker`.
    pub fn new(
        name: Arc<str>,
        breaker: Breaker,
        endpoints: impl Fn(&Breaker) -> Vec<Endpoint> + Send + Sync + 'static,
    ) -> Self {
        Self { name, breaker, endpoints: Box::new(endpoints) }
    }
}

impl fmt::Debug for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Names the keys. The version is also a Redis Cluster hash tag, so one command can read them all.
pub(crate) struct Keys(Arc<str>);

impl Keys {
    pub(crate) fn new(prefix: Arc<str>) -> Result<Self, ConfigError> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/".contains(&byte);
        if prefix.is_empty() || prefix.len() > 100 || !prefix.bytes().all(allowed) {
            let problem = "must be 1 to 100 ASCII letters, digits or characters of `-_.:/`";
            return Err(ConfigError::new("prefix", problem));
        }
        Ok(Self(prefix))
    }

    pub(crate) fn prefix(&self) -> &str {
        &self.0
    }

    pub(crate) fn force(&self, target: &str) -> String {
        format!("{}:{{v1}}:force:{target}", self.0)
    }

    fn record(&self, target: &str) -> String {
        format!("{}:{{v1}}:breaker:{target}", self.0)
    }
}

/// One breaker, and the keys that can force it, the upstream's first.
pub(crate) struct Listing {
    pub(crate) breaker: Breaker,
    pub(crate) force_keys: Vec<String>,
}

pub(crate) struct Roster {
    pub(crate) keys: Keys,
    upstreams: Mutex<BTreeMap<Arc<str>, Upstream>>,
}

impl Roster {
    pub(crate) fn new(keys: Keys) -> Self {
        Self { keys, upstreams: Mutex::default() }
    }

    pub(crate) fn add(&self, new: Upstream) -> Result<(), ConfigError> {
        let mut upstreams = lock(&self.upstreams);
        let same = |old: &&Upstream| old.name != new.name && old.breaker.ptr_eq(&new.breaker);
        if let Some(old) = upstreams.values().find(same) {
            let problem =
                format!("{:?} and {:?} need a breaker each, to both join", old.name, new.name);
            return Err(ConfigError::new("fleet", problem));
        }
        upstreams.insert(new.name.clone(), new);
        Ok(())
    }

    pub(crate) fn remove(&self, name: &str) {
        lock(&self.upstreams).remove(name);
    }

    pub(crate) fn is_empty(&self) -> bool {
        lock(&self.upstreams).is_empty()
    }

    /// Every breaker as of now, by the key of its record.
    ///
    /// A lone endpoint is judged by its upstream's breaker, but has an endpoint's key. So replicas
    /// agree while their lists differ, and a new endpoint does not inherit an old one's outage.
    pub(crate) fn list(&self) -> BTreeMap<String, Listing> {
        let mut all = BTreeMap::new();
        for Upstream { name, breaker, endpoints } in lock(&self.upstreams).values() {
            let (endpoints, force_all) = (endpoints(breaker), self.keys.force(name));
            if !endpoints.iter().any(|(_, _, own)| own.ptr_eq(breaker)) {
                let listing =
                    Listing { breaker: breaker.clone(), force_keys: vec![force_all.clone()] };
                all.insert(self.keys.record(name), listing);
            }
            for (url, address, breaker) in endpoints {
                let target = format!("{name}/{address}");
                let mut key = self.keys.record(&target) + &path_suffix(&url);
                // An endpoint that is listed twice has two breakers.
                while all.contains_key(&key) {
                    key.push('+');
                }
                let force_keys = vec![force_all.clone(), self.keys.force(&target)];
                all.insert(key, Listing { breaker, force_keys });
            }
        }
        all
    }
}

/// Tells apart the endpoints of one host. A path may hold a credential, so this is its FNV-1a hash.
fn path_suffix(url: &str) -> String {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    let path = url.splitn(4, '/').nth(3);
    path.map(|path| format!("#{:08x}", path.bytes().fold(0x811c_9dc5, step))).unwrap_or_default()
}
