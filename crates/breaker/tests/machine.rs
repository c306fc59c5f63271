//! The library's own state machine, with a clock that the test sets and a lock that is counted.
#![allow(clippy::unwrap_used)]

#[allow(dead_code, unreachable_pub, unused_imports)]
#[path = "../src"]
mod library {
    pub(crate) mod machine;
    pub(crate) mod state;

    pub(crate) mod sync {
        pub(crate) use std::sync::{Mutex, MutexGuard, atomic::AtomicU64};

        pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
            crate::LOCKS.set(crate::LOCKS.get() + 1);
            mutex.lock().unwrap()
        }
    }
}

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use library::{
    machine::{Change, Extent, Host, Machine, Mark, Nanos, Refused, Rules, WAIT_FOR_PROBES},
    state::BreakerState::{self, *},
};

const SECOND: Nanos = 1_000_000_000;
const FAILED: Mark = Mark { failed: true, slow: false };

thread_local!(static LOCKS: Cell<u64> = const { Cell::new(0) });

type Listener = Box<dyn Fn(Change)>;

#[derive(Default)]
struct World {
    now: Cell<Nanos>,
    heard: RefCell<Vec<(BreakerState, BreakerState)>>,
    listener: RefCell<Option<Listener>>,
}

impl Host for World {
    fn now(&self) -> Nanos {
        self.now.get()
    }

    fn announce(&self, change: Change) {
        self.heard.borrow_mut().push((change.from, change.to));
        if let Some(listener) = &*self.listener.borrow() {
            listener(change);
        }
    }
}

fn machine(rules: Rules) -> Machine<World> {
    Machine::new(rules, World::default())
}

fn listened_to(listener: fn(&Machine<World>, Change)) -> Rc<Machine<World>> {
    let machine = Rc::new(machine(Rules::DEFAULT));
    let weak = Rc::downgrade(&machine);
    let listener = move |change| listener(&weak.upgrade().unwrap(), change);
    machine.host.listener.replace(Some(Box::new(listener)));
    machine
}

fn call(machine: &Machine<World>, mark: Mark, times: u64) {
    for _ in 0..times {
        machine.record(machine.admit().unwrap(), mark, None);
    }
}

fn locks_taken(work: impl FnOnce()) -> u64 {
    let before = LOCKS.get();
    work();
    LOCKS.get() - before
}

#[track_caller]
fn assert_refuses_with_no_lock(machine: &Machine<World>, wait: Option<Nanos>) {
    let locks = locks_taken(|| {
        assert_eq!(machine.refusal(), Some(Refused { wait }));
        assert_eq!(machine.admit().unwrap_err(), Refused { wait });
    });
    assert_eq!(locks, 0);
}

#[test]
fn healthy_calls_take_no_lock() {
    let machine = machine(Rules::DEFAULT);
    call(&machine, FAILED, 1);
    let locks = locks_taken(|| {
        call(&machine, Mark::GOOD, 1000);
        assert_eq!((machine.refusal(), machine.state()), (None, Closed));
        assert!(machine.is_spare());
        machine.release(machine.admit().unwrap());
    });
    assert_eq!(locks, 0);
    assert_eq!((machine.counts().calls, machine.counts().failures), (100, 0));
}

#[test]
fn successes_take_the_lock_only_while_one_could_open_it() {
    let machine = machine(Rules { consecutive_failures: None, ..Rules::DEFAULT });
    call(&machine, FAILED, 10);
    assert_eq!(locks_taken(|| call(&machine, Mark::GOOD, 9)), 9);
    machine.command(Closed, None);
    assert_eq!(locks_taken(|| call(&machine, Mark::GOOD, 100)), 0);

    let window = Extent::Time(20 * SECOND);
    let machine = self::machine(Rules { consecutive_failures: None, window, ..Rules::DEFAULT });
    call(&machine, FAILED, 10);
    machine.host.now.set(20 * SECOND);
    assert_eq!(locks_taken(|| call(&machine, Mark::GOOD, 100)), 1, "the failures have aged out");
}

#[test]
fn a_time_window_takes_the_lock_once_a_bucket() {
    let machine = machine(Rules { window: Extent::Time(20 * SECOND), ..Rules::DEFAULT });
    let locks = locks_taken(|| {
        for tenth in 0..50 {
            machine.host.now.set(tenth * SECOND / 10);
            call(&machine, Mark::GOOD, 2);
        }
    });
    assert_eq!((locks, machine.counts().calls), (4, 100));
}

#[test]
fn millions_of_successes_in_one_bucket_are_all_counted() {
    let machine = machine(Rules { window: Extent::Time(20 * SECOND), ..Rules::DEFAULT });
    let locks = locks_taken(|| call(&machine, Mark::GOOD, (1 << 21) + 3));
    assert_eq!((locks, machine.counts().calls), (2, (1 << 21) + 3));
}

#[test]
fn refusals_take_no_lock() {
    let machine = machine(Rules::DEFAULT);
    call(&machine, FAILED, 5);
    machine.host.now.set(10 * SECOND);
    assert_refuses_with_no_lock(&machine, Some(20 * SECOND));

    machine.host.now.set(30 * SECOND);
    assert!(machine.admit().unwrap().is_probe());
    assert_refuses_with_no_lock(&machine, Some(WAIT_FOR_PROBES));

    machine.command(ForcedOpen, None);
    assert_refuses_with_no_lock(&machine, None);
}

#[test]
fn a_forced_closed_breaker_takes_no_lock_even_for_failures() {
    let machine = machine(Rules::DEFAULT);
    machine.command(ForcedClosed, None);
    assert_eq!(locks_taken(|| call(&machine, FAILED, 10)), 0);
}

#[test]
fn a_breaker_is_spare_once_nobody_has_probed_it_for_a_second_wait() {
    let machine = machine(Rules::DEFAULT);
    call(&machine, FAILED, 5);
    machine.host.now.set(60 * SECOND - 1);
    assert!(!machine.is_spare());
    machine.host.now.set(60 * SECOND);
    assert!(machine.is_spare());

    machine.command(ForcedOpen, None);
    machine.host.now.set(3600 * SECOND);
    assert!(!machine.is_spare(), "an operator's decision is kept");
}

#[test]
fn a_backlog_of_transitions_is_bounded_and_still_joins_up() {
    let machine = listened_to(|machine, _| {
        if machine.host.heard.borrow().len() == 1 {
            for state in [ForcedClosed, ForcedOpen].repeat(500) {
                machine.command(state, None);
            }
            machine.command(Closed, None);
        }
    });
    machine.command(ForcedOpen, None);

    let heard = machine.host.heard.take();
    assert_eq!(heard.len(), 1 + 64);
    assert!(heard.windows(2).all(|pair| pair[0].1 == pair[1].0), "{heard:?}");
    assert_eq!(heard.last().unwrap().1, Closed);
}

#[test]
fn a_listener_that_never_rests_frees_its_caller_and_is_heard_again() {
    let machine = listened_to(|machine, change| {
        machine.command(if change.to == ForcedOpen { ForcedClosed } else { ForcedOpen }, None);
    });
    machine.command(ForcedOpen, None);
    assert_eq!(machine.host.heard.take().len(), 1024);

    machine.host.listener.take();
    machine.command(Closed, None);
    assert_eq!(machine.host.heard.take(), [(ForcedClosed, ForcedOpen), (ForcedOpen, Closed)]);
}
