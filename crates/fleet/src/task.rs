//! The background task, which carries the protocol's reads and writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::{mpsc, oneshot},
    time::{sleep, timeout},
};
use tower_faultline_breaker::BreakerState;
use tower_faultline_core::{BoxError, metrics, redact};

use crate::{
    Entry,
    protocol::{Member, POLL, Record, Replica},
    roster::{Listing, Roster},
    store::BoundedStore,
};

/// How often a write is tried in one round, while other replicas get there first.
pub(crate) const ATTEMPTS: usize = 4;
/// The pause after a round in which the store failed.
const RETRY: Duration = Duration::from_millis(500);

/// Asks for a round now, and is told whether the store answered.
pub(crate) type SyncRequest = oneshot::Sender<bool>;

pub(crate) struct Task {
    store: BoundedStore,
    replica: Replica,
    roster: Arc<Roster>,
    /// Each breaker by the key of its record, with the keys that can force it.
    members: BTreeMap<String, (Member, Vec<String>)>,
    /// The keys whose values have been logged as unreadable.
    unreadable: BTreeSet<String>,
    connected: Option<bool>,
}

impl Task {
    pub(crate) fn new(store: BoundedStore, replica: Replica, roster: Arc<Roster>) -> Self {
        let (members, unreadable) = Default::default();
        Self { store, replica, roster, members, unreadable, connected: None }
    }

    /// Runs until nothing is joined, and no handle is left that could join anything.
    pub(crate) async fn run(mut self, mut requests: mpsc::Receiver<SyncRequest>) {
        let mut request: Option<SyncRequest> = None;
        loop {
            self.update_members();
            let result = self.round().await;
            let connected = result.is_ok();
            if !connected {
                self.members.values().for_each(|(member, _)| member.store_failed());
            }
            self.note_connection(result);
            if let Some(request) = request.take() {
                let _ = request.send(connected);
            }
            let shortest = self.members.values().map(|(member, _)| member.pause).min();
            let pause = if connected { shortest.unwrap_or(POLL) } else { RETRY };
            match timeout(pause, requests.recv()).await {
                Ok(None) if self.roster.is_empty() => return,
                Ok(None) => sleep(pause).await,
                Ok(next) => request = next,
                Err(_) => {}
            }
        }
    }

    fn update_members(&mut self) {
        let listed = self.roster.list();
        self.members.retain(|key, (member, _)| {
            listed.get(key).is_some_and(|listing| listing.breaker.ptr_eq(&member.breaker))
        });
        for (key, Listing { breaker, force_keys }) in listed {
            let new = || (Member::new(breaker, self.replica), force_keys);
            self.members.entry(key).or_insert_with(new);
        }
    }

    /// Reads every key at once, and then takes each member through its step.
    async fn round(&mut self) -> Result<(), BoxError> {
        let keys = self.members.iter().flat_map(|(key, (_, forces))| forces.iter().chain([key]));
        let keys: Vec<String> = keys.collect::<BTreeSet<_>>().into_iter().cloned().collect();
        let entries = self.store.get(&keys).await?;
        let found: BTreeMap<&String, Entry> =
            keys.iter().zip(entries).filter_map(|(key, entry)| Some((key, entry?))).collect();

        self.unreadable.retain(|key| found.contains_key(key));
        for (key, (member, force_keys)) in &mut self.members {
            let forced = force_keys
                .iter()
                .find_map(|key| read(key, found.get(key), forced_state, &mut self.unreadable));
            let mut entry = found.get(key).cloned();
            for _ in 0..ATTEMPTS {
                let record = read(key, entry.as_ref(), record, &mut self.unreadable);
                let Some(next) = member.step(&record.unwrap_or_default(), forced) else { break };
                let new = next.lifetime().map(|left| Entry::new(next.encode(), Some(left)));
                let old = entry.as_ref().map(Entry::value);
                let swapped = self.store.swap(key, old, new.as_ref()).await?;
                entry = if swapped { new } else { self.store.get_one(key).await? };
            }
        }
        Ok(())
    }

    fn note_connection(&mut self, result: Result<(), BoxError>) {
        let connected = Some(result.is_ok());
        if self.connected == connected {
            return;
        }
        self.set_connected(connected);
        let fleet = self.roster.keys.prefix();
        match result {
            Ok(()) => tracing::info!(target: "tower_faultline", fleet, "fleet store connected"),
            Err(error) => tracing::warn!(
                target: "tower_faultline",
                fleet,
                "exception.message" = &*redact(&error.to_string()),
                "fleet store unavailable, so breakers work alone"
            ),
        }
    }

    fn set_connected(&mut self, connected: Option<bool>) {
        let level = |connected| f64::from(connected == Some(true));
        let change = level(connected) - level(std::mem::replace(&mut self.connected, connected));
        metrics::adjust(
            "faultline_fleet_connected",
            &[("fleet", self.roster.keys.prefix())],
            change,
        );
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.set_connected(None);
    }
}

/// Parses an entry. One that cannot be read counts as absent, and is logged once.
fn read<T>(
    key: &String,
    entry: Option<&Entry>,
    parse: fn(&Entry) -> Option<T>,
    logged: &mut BTreeSet<String>,
) -> Option<T> {
    let parsed = parse(entry?);
    if parsed.is_some() {
        logged.remove(key);
    } else if logged.insert(key.clone()) {
        tracing::warn!(target: "tower_faultline", key, "ignoring an unreadable fleet value");
    }
    parsed
}

fn record(entry: &Entry) -> Option<Record> {
    Some(Record::decode(entry.value())?.aged(entry.expires_in()?))
}

fn forced_state(entry: &Entry) -> Option<BreakerState> {
    match &entry.value().trim_ascii().to_ascii_lowercase()[..] {
        b"open" => Some(BreakerState::ForcedOpen),
        b"closed" => Some(BreakerState::ForcedClosed),
        _ => None,
    }
}
