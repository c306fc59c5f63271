//! A store that fails, forgets, or holds nonsense.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, SharedString, Unit};
use tower_faultline::{
    BreakerState::*,
    fleet::{Entry, MemoryStore},
};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_replica_without_its_store_judges_alone_and_shares_again_later() {
    for health in [Health::Down, Health::Frozen] {
        let all = replicas::<3>(&MemoryStore::new());
        start_outage(&all).await;
        all.iter().for_each(|one| one.link.set(health));
        pass(3.0).await;
        assert_eq!(all.each_ref().map(Replica::state), [Open, Open, Closed]);
        assert!(!all[2].fleet.sync().await);
        assert!(all[2].fleet.force_open("api").await.is_err());
        all.iter().for_each(|one| one.link.set(Health::Well));
        pass(3.0).await;
        assert_eq!(all[2].state(), Open);
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_takes_no_writes_cannot_keep_a_breaker_open() {
    let all = replicas::<3>(&MemoryStore::new());
    start_outage(&all).await;
    all.iter().for_each(|one| one.link.set(Health::ReadOnly));
    traffic(&all, 35, true).await;
    assert_eq!(all.each_ref().map(Replica::state), [Closed; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_value_that_cannot_be_read_opens_nothing_and_is_replaced() {
    let store = MemoryStore::new();
    let all = replicas::<3>(&store);
    start_outage(&all).await;
    let real = String::from_utf8(stored(&store, RECORD).await.unwrap().value().into()).unwrap();
    let hour = Some(Duration::from_secs(3600));
    let far = format!(r#"{{"now":{0},"expires":{0},"votes":[]}}"#, u64::MAX);
    put(&store, "faultline:{v1}:force:api", Some(Entry::new("ajar", None))).await;
    for entry in [
        Entry::new(*b"\xFF\0", hour),
        Entry::new("", None),
        Entry::new("[".repeat(10_000), hour),
        Entry::new(far, hour),
        Entry::new(&real[..real.len() / 2], hour),
        Entry::new(real, None),
    ] {
        all.iter().for_each(|one| one.breaker.reset());
        put(&store, RECORD, Some(entry)).await;
        pass(1.0).await;
        assert_eq!(all.each_ref().map(Replica::state), [Closed; 3]);
        start_outage(&all).await;
    }
}

#[derive(Default)]
struct Connected(Arc<AtomicU64>);

impl metrics::Recorder for Connected {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, _: &Key, _: &Metadata<'_>) -> Counter {
        Counter::noop()
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        match key.name() {
            "faultline_fleet_connected" => Gauge::from_arc(self.0.clone()),
            _ => Gauge::noop(),
        }
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::noop()
    }
}

#[tokio::test(start_paused = true)]
async fn a_gauge_says_whether_the_store_is_connected() {
    let gauge = Connected::default();
    let _recording = metrics::set_default_local_recorder(&gauge);
    let one = Replica::new(&MemoryStore::new());
    for (health, level) in [(Health::Down, 0.0), (Health::Well, 1.0), (Health::Frozen, 0.0)] {
        one.link.set(health);
        pass(5.0).await;
        assert_eq!(f64::from_bits(gauge.0.load(SeqCst)), level);
    }
}
