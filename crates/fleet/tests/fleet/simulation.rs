//! A thousand real breakers and the real protocol, over a store that loses and delays messages.
//!
//! One replica short of a quorum can never reach the upstream. Those are the busiest, and keep
//! restarting.

use std::time::Duration;

use fastrand::Rng;
use tower_faultline::{Breaker, BreakerState};

use crate::{
    library::protocol::{Member, POLL, Record, Replica},
    support::{call, seed},
};

const REPLICAS: usize = 1000;
const TICK: Duration = Duration::from_millis(20);
const SECOND: u32 = 50;
/// The share of reads, of writes and of the answers to writes that are lost.
const LOSS: f64 = 0.05;

fn ticks(time: Duration) -> u32 {
    time.as_millis().div_ceil(TICK.as_millis()) as u32
}

struct Node {
    member: Member,
    next_read: u32,
    cut_off_until: u32,
    write: Option<Write>,
}

struct Write {
    arrives: u32,
    expected: Option<Record>,
    new: Record,
}

struct World {
    random: Rng,
    quorum: usize,
    tick: u32,
    nodes: Vec<Node>,
    /// The record, and the tick at which it expires.
    store: Option<(Record, u32)>,
    /// Writes that their replica no longer waits for.
    stray: Vec<Write>,
}

impl World {
    fn new(quorum: usize, seed: u64) -> Self {
        let random = Rng::with_seed(seed);
        let mut world =
            Self { random, quorum, tick: 0, nodes: Vec::new(), store: None, stray: Vec::new() };
        world.nodes = (0..REPLICAS).map(|_| world.start_node()).collect();
        world
    }

    fn start_node(&mut self) -> Node {
        let breaker = Breaker::builder().open_for(Duration::from_secs(2)).build().unwrap();
        let replica = Replica { id: self.random.u64(..), quorum: self.quorum };
        let next_read = self.tick + self.random.u32(..ticks(POLL));
        Node { member: Member::new(breaker, replica), next_read, cut_off_until: 0, write: None }
    }

    fn broken(&self) -> usize {
        self.quorum - 1
    }

    /// Runs one tick, and returns whether a replica with a sound network refused a call.
    async fn run_tick(&mut self, upstream_is_well: bool) -> bool {
        tokio::time::advance(TICK).await;
        self.tick += 1;
        let tick = self.tick;
        self.store.take_if(|(_, expires)| *expires <= tick);
        self.cause_trouble();
        for write in std::mem::take(&mut self.stray) {
            if write.arrives <= tick { self.swap(write) } else { self.stray.push(write) }
        }
        let first = self.random.usize(..REPLICAS);
        for index in (first..REPLICAS).chain(0..first) {
            match self.nodes[index].write.take_if(|write| write.arrives <= tick) {
                Some(write) => self.finish_write(index, write),
                None if self.nodes[index].next_read <= tick => self.read(index),
                None => {}
            }
        }
        for node in &self.nodes[..self.broken()] {
            call(&node.member.breaker, false);
        }
        let mut refused = false;
        for _ in 0..40 {
            let index = (self.random.f64().powi(4) * REPLICAS as f64) as usize;
            if index >= self.broken() {
                refused |= !call(&self.nodes[index].member.breaker, upstream_is_well);
            }
        }
        refused
    }

    fn cause_trouble(&mut self) {
        let among = if self.random.u32(..10) == 0 { self.broken() } else { REPLICAS };
        if self.random.u32(..3) == 0 {
            let (index, new) = (self.random.usize(..among), self.start_node());
            self.stray.extend(std::mem::replace(&mut self.nodes[index], new).write);
        }
        if self.random.u32(..3 * SECOND) == 0 {
            let (share, until) =
                (self.random.f64() / 2.0, self.tick + self.random.u32(..5 * SECOND));
            for node in self.nodes.iter_mut().filter(|_| self.random.f64() < share) {
                node.cut_off_until = until;
            }
        }
        if self.random.u32(..20 * SECOND) == 0 {
            self.store = None;
        }
    }

    fn read(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        if node.write.is_some() {
            return;
        }
        node.next_read = self.tick + ticks(POLL);
        if node.cut_off_until > self.tick || self.random.f64() < LOSS {
            return node.member.store_failed();
        }
        let aged = |(record, expires): (Record, u32)| record.aged(TICK * (expires - self.tick));
        let record = self.store.clone().map(aged).unwrap_or_default();
        node.write = node.member.step(&record, None).map(|new| Write {
            arrives: self.tick + self.random.u32(1..3),
            expected: self.store.clone().map(|(record, _)| record),
            new,
        });
        node.next_read = self.tick + ticks(node.member.pause);
    }

    fn finish_write(&mut self, index: usize, mut write: Write) {
        match self.random.f64() / LOSS {
            ..1.0 => {}
            ..2.0 => {
                write.arrives += self.random.u32(..3 * SECOND);
                self.stray.push(write);
            }
            _ => {
                self.swap(write);
                return self.read(index);
            }
        }
        self.nodes[index].member.store_failed();
    }

    fn swap(&mut self, Write { expected, new, .. }: Write) {
        if self.store.as_ref().map(|(record, _)| record) == expected.as_ref() {
            assert!(new.lifetime().is_none() || Record::decode(&new.encode()).is_some());
            self.store = new.lifetime().map(|left| (new, self.tick + ticks(left)));
        }
    }

    fn open(&self) -> usize {
        let sound = &self.nodes[self.broken()..];
        sound.iter().filter(|node| node.member.breaker.state() == BreakerState::Open).count()
    }
}

async fn simulate(quorum: usize) {
    let mut world = World::new(quorum, seed() * 1000 + quorum as u64);

    for _ in 0..10 * SECOND {
        assert!(!world.run_tick(true).await, "a healthy upstream was refused below the quorum");
    }

    let mut most_open = 0;
    for _ in 0..8 {
        for _ in 0..SECOND {
            world.run_tick(false).await;
        }
        most_open = most_open.max(world.open());
    }
    assert!(most_open > REPLICAS / 2, "only {most_open} replicas learned of the outage");

    let (recovered, mut last_refusal) = (world.tick, world.tick);
    while world.tick < last_refusal + 6 * SECOND {
        if world.run_tick(true).await {
            last_refusal = world.tick;
        }
        // Each broken replica's probe can cost one more wait.
        let limit = (10 + 3 * world.broken() as u32) * SECOND;
        assert!(last_refusal - recovered < limit, "{} breakers stay open", world.open());
    }
    for node in &world.nodes[world.broken()..] {
        assert!(call(&node.member.breaker, true));
        assert_eq!(node.member.breaker.state(), BreakerState::Closed);
    }
    let took = TICK * (last_refusal - recovered);
    println!("quorum {quorum}: {most_open} were open, and the last refusal came after {took:?}");
}

#[tokio::test(start_paused = true)]
async fn with_a_quorum_of_2_a_healthy_upstream_is_not_refused_and_every_breaker_closes() {
    simulate(2).await;
}

#[tokio::test(start_paused = true)]
async fn with_a_quorum_of_5_a_healthy_upstream_is_not_refused_and_every_breaker_closes() {
    simulate(5).await;
}
