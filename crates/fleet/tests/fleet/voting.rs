//! What opens every replica's breaker, and what does not.

use std::{sync::mpsc, time::Duration};

use tower_faultline::{Breaker, BreakerCause, BreakerState::*, fleet::MemoryStore};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_quorum_of_trips_opens_every_breaker_within_a_second() {
    for quorum in [1, 2, 5] {
        let store = MemoryStore::new();
        let (sender, heard) = mpsc::channel();
        let listener = Breaker::builder()
            .on_transition(move |change| _ = sender.send((change.to(), change.cause())));
        let bystander = Replica::with(&store, quorum, listener);
        let mut voters = Vec::new();
        for _ in 0..quorum {
            assert_eq!(bystander.state(), Closed);
            voters.push(Replica::with(&store, quorum, Breaker::builder()));
            pass(0.01).await;
            voters.last().unwrap().trip();
            pass(1.0).await;
        }
        let wait = bystander.breaker.permit().unwrap_err().retry_after().unwrap();
        assert!((wait.as_secs_f64() - 29.0).abs() < 0.1, "{wait:?}");
        assert_eq!(heard.try_iter().collect::<Vec<_>>(), [(Open, BreakerCause::Fleet)]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_broken_replica_that_keeps_restarting_is_never_a_quorum() {
    let store = MemoryStore::new();
    let bystander = Replica::new(&store);
    for _ in 0..30 {
        let broken = Replica::new(&store);
        broken.trip();
        pass(0.5).await;
        assert!(stored(&store, RECORD).await.is_some());
        broken.link.set(Health::Frozen);
        assert_eq!(bystander.state(), Closed);
    }
    pass(3.0).await;
    assert_eq!(stored(&store, RECORD).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_trip_that_is_stale_undone_or_made_by_hand_is_no_vote() {
    let [stale, undone, by_hand, forced, tripped, bystander] = replicas(&MemoryStore::new());
    stale.trip();
    pass(31.0).await;
    undone.trip();
    pass(1.0).await;
    undone.breaker.reset();
    by_hand.breaker.open_for(Duration::from_secs(60));
    forced.breaker.force_open();
    tripped.trip();
    pass(2.0).await;
    assert_eq!(bystander.state(), Closed);
    assert!(stale.call(false));
    pass(1.0).await;
    assert_eq!(bystander.state(), Open);
}

#[tokio::test(start_paused = true)]
async fn neither_a_shared_trip_nor_its_failed_probe_is_a_vote() {
    let store = MemoryStore::new();
    let all = replicas::<4>(&store);
    start_outage(&all).await;
    all[..2].iter().for_each(|voter| voter.link.set(Health::Down));
    assert_eq!(traffic(&all[2..], 65, false).await, 2);
    put(&store, RECORD, None).await;
    pass(1.0).await;
    assert_eq!([all[2].state(), all[3].state()], [Closed, Closed]);
    assert_eq!(stored(&store, RECORD).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_new_replica_learns_what_is_open_and_resets_nothing() {
    let store = MemoryStore::new();
    let old = replicas::<2>(&store);
    start_outage(&old).await;
    pass(9.0).await;
    let before = stored(&store, RECORD).await;
    let new = Replica::new(&store);
    assert!(new.fleet.sync().await);
    let wait = new.breaker.permit().unwrap_err().retry_after().unwrap();
    assert!((wait.as_secs_f64() - 20.0).abs() < 0.1, "{wait:?}");
    assert_eq!(stored(&store, RECORD).await, before);
}

#[tokio::test(start_paused = true)]
async fn an_operator_forces_the_whole_fleet_and_undoes_it() {
    let all = replicas::<3>(&MemoryStore::new());
    let states = async || {
        pass(0.3).await;
        all.each_ref().map(Replica::state)
    };
    let operator = &all[0].fleet;
    operator.force_open("api").await.unwrap();
    assert_eq!(states().await, [ForcedOpen; 3]);
    operator.unforce("api").await.unwrap();
    assert_eq!(states().await, [Closed; 3]);

    start_outage(&all).await;
    operator.force_closed("api").await.unwrap();
    assert_eq!(states().await, [ForcedClosed; 3]);
    operator.unforce("api").await.unwrap();
    assert_eq!(states().await, [Open; 3], "the outage is still on");

    all[2].breaker.force_closed();
    operator.force_open("api").await.unwrap();
    assert_eq!(states().await, [ForcedOpen, ForcedOpen, ForcedClosed]);
}
