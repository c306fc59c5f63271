use http::Request;
use tower_faultline_breaker::{Breaker, BreakerLayer, BreakerState::*, KeyedBreakers};
use tower_faultline_core::{BoxBody, Fault};

use crate::support::*;

fn keyed(max_keys: usize) -> KeyedBreakers<u32> {
    KeyedBreakers::with_max_keys(Breaker::new(), max_keys).unwrap()
}

fn flood(breakers: &KeyedBreakers<u32>) {
    (1000..3000).for_each(|key| run(&breakers.get(&key), "S"));
}

fn keys(breakers: &KeyedBreakers<u32>) -> Vec<u32> {
    let mut keys: Vec<_> = breakers.entries().into_iter().map(|(key, _)| key).collect();
    keys.sort();
    keys
}

#[test]
fn the_default_bound_is_1024_and_zero_is_refused() {
    let breakers = KeyedBreakers::default();
    flood(&breakers);
    assert_eq!(keys(&breakers).len(), 1024);
    let error = KeyedBreakers::<u32>::with_max_keys(Breaker::new(), 0).unwrap_err();
    assert_eq!(error.setting(), "max_keys");
}

#[tokio::test(start_paused = true)]
async fn a_flood_evicts_no_breaker_that_is_open_forced_or_in_use() {
    let breakers = keyed(6);
    run(&breakers.get(&1), "FFFFF");
    breakers.get(&2).open_for(secs(1));
    breakers.get(&3).force_open();
    breakers.get(&4).force_closed();
    let _held = breakers.get(&5);
    pass(29).await;
    flood(&breakers);
    assert_eq!(keys(&breakers), [1, 2, 3, 4, 5, 2999]);
    assert_eq!([1, 2].map(|key| breakers.get(&key).state()), [Open, HalfOpen]);
}

#[test]
fn a_busy_key_keeps_its_counts_through_a_flood() {
    let breakers = keyed(8);
    for key in 1000..1100 {
        run(&breakers.get(&1), "S");
        run(&breakers.get(&key), "S");
    }
    assert_eq!(tally(&breakers.get(&1)), (100, 0));
}

#[tokio::test(start_paused = true)]
async fn a_table_of_open_breakers_admits_new_keys_and_keeps_them_once_the_old_are_abandoned() {
    let breakers = keyed(2);
    for key in [1, 2] {
        run(&breakers.get(&key), "FFFFF");
    }
    pass(59).await;
    flood(&breakers);
    assert_eq!(keys(&breakers), [1, 2]);
    run(&breakers.get(&2), "I");
    pass(1).await;
    flood(&breakers);
    assert_eq!(keys(&breakers), [2, 2999]);
}

#[test]
fn the_layer_opens_one_key_and_tells_the_listener_which() {
    let (pattern, heard) = listened(Breaker::builder().consecutive_failures(1));
    let breakers = KeyedBreakers::new(pattern);
    let layer = BreakerLayer::keyed(breakers.clone(), |request| request.uri.path().to_owned());
    layer.set_default_name("api".into());
    let get = |path, code| {
        let request = Request::get(path).body(BoxBody::default()).unwrap();
        exchange(&layer, request, text(status(code)))
    };
    assert_eq!(get("/secret", 500).status(), 500);
    assert_eq!(get("/other", 200).status(), 200);
    assert_eq!(get("/secret", 200).extensions().get::<Fault>().unwrap().upstream(), Some("api"));

    let heard = heard.lock().unwrap();
    assert_eq!(heard[0].key::<String>().unwrap(), "/secret");
    assert!(!format!("{layer:?} {breakers:?} {heard:?}").contains("secret"));
}
