//! Transitions in the log and the metrics.
#![allow(clippy::unwrap_used)]

use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Arc, LazyLock, Mutex,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, SharedString, Unit};
use tower_faultline_breaker::{Breaker, BreakerLayer, KeyedBreakers};
use tracing::{Event, field::Field, span};

type Series = Mutex<BTreeMap<String, Arc<AtomicU64>>>;

#[derive(Default)]
struct Metrics {
    gauges: Series,
    counters: Series,
}

fn series(all: &Series, key: &Key) -> Arc<AtomicU64> {
    let labels: Vec<_> = key.labels().map(|label| label.value()).collect();
    all.lock().unwrap().entry(labels.join(" ")).or_default().clone()
}

fn listing(all: &Series, value: fn(u64) -> f64) -> Vec<String> {
    let all = all.lock().unwrap();
    let values = all.iter().map(|(labels, bits)| (labels, value(bits.load(SeqCst))));
    values.filter(|(_, value)| *value != 0.0).map(|(labels, n)| format!("{labels} {n}")).collect()
}

impl metrics::Recorder for Metrics {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(series(&self.counters, key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(series(&self.gauges, key))
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::noop()
    }
}

#[derive(Default)]
struct Log(Mutex<Vec<String>>);

impl tracing::Subscriber for Log {
    fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
        true
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().level().to_string();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            line += &format!(" {field}={value:?}").replace('"', "");
        });
        self.0.lock().unwrap().push(line);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// Every test sets this up first, because tracing caches whether an event has a subscriber.
static LOG: LazyLock<Arc<Log>> = LazyLock::new(|| {
    let log = Arc::<Log>::default();
    tracing::subscriber::set_global_default(log.clone()).unwrap();
    log
});

#[test]
fn transitions_are_logged_without_their_key() {
    let log = LOG.clone();
    let breakers = KeyedBreakers::new(Breaker::builder().name("logged").build().unwrap());
    breakers.get("secret").open_for(Duration::from_secs(60));
    breakers.get("secret").reset();
    let lines = log.0.lock().unwrap();
    let start = "message=circuit breaker changed state upstream=logged";
    assert_eq!(
        lines.iter().filter(|line| line.contains("logged")).collect::<Vec<_>>(),
        [
            &format!("WARN {start} from=closed to=open cause=manual open_for=60s"),
            &format!("INFO {start} from=open to=closed cause=manual"),
        ]
    );
}

#[test]
fn an_endpoints_transition_names_it_as_a_fault_does() {
    let log = LOG.clone();
    Breaker::builder().name("fleet").build().unwrap().fork("[::1]:80".into()).force_open();
    let lines = log.0.lock().unwrap();
    let line = lines.iter().find(|line| line.contains("fleet")).unwrap();
    assert!(line.contains("server.address=::1 server.port=80"), "{line}");
}

#[test]
fn the_gauges_follow_each_breaker_from_its_first_use_to_its_drop() {
    LazyLock::force(&LOG);
    let metrics = Metrics::default();
    let gauges = || listing(&metrics.gauges, f64::from_bits);
    metrics::with_local_recorder(&metrics, || {
        let breaker = Breaker::new();
        assert_eq!(gauges(), [""; 0]);
        drop(breaker.permit());
        assert_eq!(gauges(), [" closed 1"]);
        breaker.set_default_name("api".into());
        breaker.force_open();
        assert_eq!(gauges(), ["api forced_open 1"]);
        drop(breaker);

        let pattern = Breaker::new();
        pattern.set_default_name("pool".into());
        assert_eq!(gauges(), ["pool closed 1"]);
        let forks = [pattern.fork("a:80".into()), pattern.fork("b:80".into())];
        assert_eq!(gauges(), ["pool closed 2"]);
        drop(forks);

        let keyed = KeyedBreakers::with_max_keys(Breaker::new(), 3).unwrap();
        keyed.get(&0).force_closed();
        BreakerLayer::keyed(keyed.clone(), |_| 0).set_default_name("tenants".into());
        (1..100).for_each(|key| drop(keyed.get(&key)));
        assert_eq!(gauges(), ["tenants closed 2", "tenants forced_closed 1"]);
    });
    assert_eq!(gauges(), [""; 0]);
    assert_eq!(
        listing(&metrics.counters, |count| count as f64),
        [" closed forced_closed 1", "api closed forced_open 1"]
    );
}
