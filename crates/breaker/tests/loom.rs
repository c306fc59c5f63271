//! The library's own state machine, compiled against loom's atomics and mutex.
//!
//! It explores up to two preemptions. Set `LOOM_MAX_PREEMPTIONS` for more.
#![allow(clippy::unwrap_used)]

#[allow(dead_code, unreachable_pub, unused_imports)]
#[path = "../src"]
mod library {
    pub(crate) mod machine;
    pub(crate) mod state;

    pub(crate) mod sync {
        pub(crate) use loom::sync::{Mutex, MutexGuard, atomic::AtomicU64};

        pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
            mutex.lock().unwrap()
        }
    }
}

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use library::{
    machine::{Change, Extent, Host, Machine, Mark, Nanos, Rules, Ticket},
    state::BreakerState::{self, *},
};
use loom::thread::{JoinHandle, spawn};

const FAILED: Mark = Mark { failed: true, slow: false };
const RULES: Rules = Rules { window: Extent::Calls(4), minimum_calls: 4, ..Rules::DEFAULT };

// Loom sees no ordering in these, so the machine cannot lean on any.
#[derive(Default)]
struct World {
    now: AtomicU64,
    heard: Mutex<Vec<Change>>,
    switch: loom::sync::atomic::AtomicU64,
}

impl Host for World {
    fn now(&self) -> Nanos {
        self.now.load(Relaxed)
    }

    fn announce(&self, change: Change) {
        // Another thread may run between the taking of a change and its delivery.
        self.switch.fetch_add(1, Relaxed);
        self.heard.lock().unwrap().push(change);
    }
}

type Shared = Arc<Machine<World>>;

fn explore(rules: Rules, test: fn(&Shared)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(2);
    model.check(move || test(&Arc::new(Machine::new(rules, World::default()))));
}

fn beside<T: 'static>(
    machine: &Shared,
    work: impl FnOnce(&Shared) -> T + 'static,
) -> JoinHandle<T> {
    let machine = machine.clone();
    spawn(move || work(&machine))
}

fn call(machine: &Shared, mark: Mark) {
    if let Ok(ticket) = machine.admit() {
        machine.record(ticket, mark, None);
    }
}

fn wait_out(machine: &Shared) {
    machine.command(Open, Some(10));
    machine.host.now.fetch_add(10, Relaxed);
}

fn probe(machine: &Shared) -> Ticket {
    wait_out(machine);
    machine.admit().unwrap()
}

/// The states that were announced, which must form an unbroken chain.
fn heard(machine: &Shared) -> Vec<BreakerState> {
    let heard = machine.host.heard.lock().unwrap().clone();
    let last = heard.iter().fold(Closed, |state, change| {
        assert_eq!(change.from, state);
        change.to
    });
    assert_eq!(last, machine.state());
    heard.iter().map(|change| change.to).collect()
}

#[test]
fn racing_failures_open_it_once() {
    explore(Rules { consecutive_failures: Some(1), ..RULES }, |machine| {
        let other = beside(machine, |machine| call(machine, FAILED));
        call(machine, FAILED);
        other.join().unwrap();
        assert_eq!((heard(machine), machine.counts().failures()), (vec![Open], 1));
    });
}

#[test]
fn one_of_three_racing_callers_becomes_the_probe() {
    explore(RULES, |machine| {
        wait_out(machine);
        let others = [(); 2].map(|()| beside(machine, |machine| machine.admit().is_ok()));
        let mine = machine.admit().is_ok();
        let theirs = others.map(|other| u8::from(other.join().unwrap()));
        assert_eq!(u8::from(mine) + theirs[0] + theirs[1], 1);
        assert_eq!(heard(machine), [Open, HalfOpen]);
    });
}

#[test]
fn no_success_is_lost_beside_a_failure() {
    explore(Rules { failure_rate: None, ..RULES }, |machine| {
        let others = [(); 2].map(|()| beside(machine, |machine| call(machine, Mark::GOOD)));
        call(machine, FAILED);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!((machine.counts().calls(), machine.counts().failures()), (3, 1));
    });
}

#[test]
fn successes_that_race_a_failure_to_the_minimum_open_it() {
    explore(RULES, |machine| {
        call(machine, FAILED);
        let other = beside(machine, |machine| (0..2).for_each(|_| call(machine, Mark::GOOD)));
        call(machine, FAILED);
        other.join().unwrap();
        assert_eq!(heard(machine), [Open]);
    });
}

#[test]
fn a_success_from_before_a_reset_never_lands_after_it() {
    explore(RULES, |machine| {
        let ticket = machine.admit().unwrap();
        let other = beside(machine, move |machine| machine.record(ticket, Mark::GOOD, None));
        machine.command(Closed, None);
        other.join().unwrap();
        assert_eq!(machine.counts().calls(), 0);
    });
}

#[test]
fn a_slot_that_is_freed_during_a_race_is_taken_once() {
    explore(RULES, |machine| {
        let ticket = probe(machine);
        let other = beside(machine, |machine| machine.admit().is_ok());
        machine.release(ticket);
        assert_ne!(machine.admit().is_ok(), other.join().unwrap());
    });
}

#[test]
fn nobody_slips_in_while_a_failed_probe_opens_it_again() {
    explore(RULES, |machine| {
        let ticket = probe(machine);
        let other = beside(machine, |machine| machine.admit().is_ok());
        machine.record(ticket, FAILED, None);
        assert!(!other.join().unwrap());
        assert_eq!(heard(machine), [Open, HalfOpen, Open]);
    });
}

#[test]
fn a_probe_cannot_undo_a_command() {
    explore(RULES, |machine| {
        let ticket = probe(machine);
        let other = beside(machine, move |machine| machine.record(ticket, Mark::GOOD, None));
        machine.command(ForcedOpen, None);
        other.join().unwrap();
        assert_eq!(heard(machine).last(), Some(&ForcedOpen));
    });
}

#[test]
fn no_success_is_lost_when_a_time_window_moves_on() {
    explore(Rules { window: Extent::Time(200), ..RULES }, |machine| {
        call(machine, Mark::GOOD);
        machine.host.now.store(100, Relaxed);
        let other = beside(machine, |machine| call(machine, Mark::GOOD));
        call(machine, Mark::GOOD);
        other.join().unwrap();
        machine.host.now.store(200, Relaxed);
        assert_eq!(machine.counts().calls(), 2);
    });
}
