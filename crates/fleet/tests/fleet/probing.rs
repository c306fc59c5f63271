//! How an outage ends.

use std::time::Duration;

use tokio::time::Instant;
use tower_faultline::{Breaker, BreakerState::*, BreakerVerdict, fleet::MemoryStore};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn one_replica_probes_in_each_period_and_its_success_closes_all() {
    let all = replicas::<6>(&MemoryStore::new());
    start_outage(&all).await;
    assert_eq!(traffic(&all, 100, false).await, 3);
    traffic(&all[5..], 24, true).await;
    assert_eq!(all.each_ref().map(Replica::state), [Closed; 6]);
}

#[tokio::test(start_paused = true)]
async fn the_wait_grows_whichever_replica_probes() {
    let store = MemoryStore::new();
    let settings = Breaker::builder().open_for(Duration::from_secs(10)).open_growth(2.0);
    let all: [_; 3] = std::array::from_fn(|_| Replica::with(&store, 2, settings.clone()));
    start_outage(&all).await;
    for (prober, wait) in all.iter().zip([10, 20, 40]) {
        let start = Instant::now();
        while !prober.call(false) {
            pass(0.1).await;
        }
        assert!(start.elapsed().as_secs().abs_diff(wait) <= 1, "{:?}", start.elapsed());
    }
}

/// Leaves `holder` with the lease, after the wait of a new outage.
async fn take_lease(holder: &Replica) {
    pass(28.5).await;
    assert!(!holder.call(true));
    pass(1.5).await;
    assert_eq!(holder.state(), HalfOpen);
}

#[tokio::test(start_paused = true)]
async fn another_takes_over_from_a_lease_holder_that_is_idle_or_dies_in_its_probe() {
    for dies in [false, true] {
        let all = replicas::<4>(&MemoryStore::new());
        start_outage(&all).await;
        take_lease(&all[2]).await;
        let _probe = dies.then(|| all[2].breaker.permit().unwrap());
        pass(0.3).await;
        all[2].link.set(if dies { Health::Frozen } else { Health::Well });
        assert!(!all[3].call(true));
        traffic(&all[3..], 3, true).await;
        assert_eq!([all[0].state(), all[3].state()], [Closed, Closed]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_probe_keeps_the_lease_until_probe_timeout_and_counts_even_after_it() {
    let all = replicas::<3>(&MemoryStore::new());
    start_outage(&all).await;
    take_lease(&all[2]).await;
    let probe = all[2].breaker.permit().unwrap();
    assert_eq!(traffic(&all[..2], 9, true).await, 0);
    let start = Instant::now();
    while all[0].breaker.permit().is_err() {
        pass(0.1).await;
    }
    assert!(start.elapsed() < Duration::from_secs(3));
    pass(0.3).await;
    assert!(!all[2].call(true));
    probe.record(BreakerVerdict::Success);
    pass(0.5).await;
    assert_eq!(all.each_ref().map(Replica::state), [Closed; 3]);
}

#[tokio::test(start_paused = true)]
async fn one_broken_replica_cannot_keep_an_outage_going() {
    let all = replicas::<3>(&MemoryStore::new());
    start_outage(&all).await;
    assert_eq!(traffic(&all[..1], 62, false).await, 2);
    assert_eq!(all[2].state(), Open);
    traffic(&all[..1], 4, false).await;
    assert_eq!([all[0].state(), all[2].state()], [Open, Closed]);
}

#[tokio::test(start_paused = true)]
async fn calls_too_sparse_to_meet_the_lease_holder_still_get_through() {
    let all = replicas::<5>(&MemoryStore::new());
    start_outage(&all).await;
    pass(29.0).await;
    let mut reached = Vec::new();
    for one in &all {
        reached.push(one.call(true));
        pass(3.0).await;
    }
    assert_eq!(reached, [false, false, true, true, true]);
}

#[tokio::test(start_paused = true)]
async fn a_recovery_closes_an_older_trip_but_not_a_newer_one() {
    let all = replicas::<3>(&MemoryStore::new());
    let [.., cut_off] = &all;
    cut_off.link.set(Health::Down);
    start_outage(&all[..2]).await;
    pass(25.0).await;
    cut_off.trip();
    traffic(&all[..1], 6, true).await;
    all[1].trip();
    cut_off.link.set(Health::Well);
    pass(1.0).await;
    assert_eq!(all.each_ref().map(Replica::state), [Closed, Open, Closed]);
}

/// The calls that reach a dead upstream in ten open periods of 30 s. Replica `n` of 20 gets one
/// `n`th of the first one's calls.
async fn calls_to_a_dead_upstream(busiest_per_second: f64, shared: bool) -> usize {
    let (store, mut random) = (MemoryStore::new(), fastrand::Rng::with_seed(seed()));
    let mut all = Vec::new();
    for _ in 0..20 {
        all.push(Replica::new(&if shared { store.clone() } else { MemoryStore::new() }));
        pass(random.f64()).await;
    }
    let mut reached = 0;
    for _ in 0..300 * 50 {
        for (one, rank) in all.iter().zip(1..) {
            let calls = (busiest_per_second / 50.0 / f64::from(rank) + random.f64()) as usize;
            reached += (0..calls).filter(|_| one.call(false)).count();
        }
        pass(0.02).await;
    }
    all.iter().for_each(|one| one.fleet.leave("api"));
    reached
}

#[tokio::test(start_paused = true)]
async fn twenty_replicas_send_a_dead_upstream_a_fifth_of_the_calls() {
    // At the highest rate most replicas trip before they can hear, so only the probes are saved.
    for (rate, share) in [(2.0, 0.2), (20.0, 0.2), (200.0, 0.4)] {
        let alone = calls_to_a_dead_upstream(rate, false).await;
        let shared = calls_to_a_dead_upstream(rate, true).await;
        println!("{rate} calls/s at the busiest: {shared} in a fleet, {alone} alone");
        assert!(shared as f64 <= alone as f64 * share, "{shared} of {alone} at {rate}");
    }
}
