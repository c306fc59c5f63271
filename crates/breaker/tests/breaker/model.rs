//! Random calls, streams, cancellations, commands and clock steps, beside a plain model.

use std::{collections::HashSet, time::Duration};

use fastrand::Rng;
use tower_faultline_breaker::{
    Breaker, BreakerBuilder, BreakerPermit,
    BreakerState::{self, *},
    BreakerVerdict::{self, *},
};

use crate::support::*;

/// Times are in milliseconds.
#[derive(Debug)]
struct Settings {
    run: Option<u32>,
    percent: Option<u32>,
    slow: Option<(u64, u32)>,
    size: u32,
    length: Option<u64>,
    minimum: u32,
    wait: u64,
    growth: u32,
    cap: u64,
    probes: u32,
    deadline: u64,
}

impl Settings {
    fn random(rng: &mut Rng) -> Self {
        let (size, wait) = (rng.u32(1..12), rng.u64(1..30));
        Self {
            run: rng.bool().then(|| rng.u32(1..6)),
            percent: (rng.u8(..4) > 0).then(|| rng.u32(1..=10) * 10),
            slow: rng.bool().then(|| (rng.u64(1..30), rng.u32(1..=10) * 10)),
            size,
            length: rng.bool().then(|| rng.u64(1..400)),
            minimum: rng.u32(1..=size),
            wait,
            growth: rng.u32(1..4),
            cap: wait + rng.u64(..60),
            probes: rng.u32(1..5),
            deadline: rng.u64(1..20) * 2,
        }
    }

    fn builder(&self) -> BreakerBuilder {
        let (ms, rate) = (Duration::from_millis, |percent| f64::from(percent) / 100.0);
        let mut builder = Breaker::builder()
            .consecutive_failures(self.run)
            .failure_rate(self.percent.map(rate))
            .minimum_calls(self.minimum)
            .open_for(ms(self.wait))
            .open_growth(self.growth.into())
            .max_open_for(ms(self.cap))
            .probes(self.probes)
            .probe_timeout(ms(self.deadline));
        if let Some((limit, percent)) = self.slow {
            builder = builder.slow_call_after(ms(limit)).slow_call_rate(rate(percent));
        }
        match self.length {
            Some(length) => builder.window_time(ms(length)),
            None => builder.window_calls(self.size),
        }
    }
}

struct Running {
    id: usize,
    started: u64,
    last_data: Option<u64>,
}

struct Done {
    at: u64,
    failed: bool,
    slow: bool,
}

/// Keeps every call in a list, and lets its clock tick one millisecond at a time.
struct Model {
    settings: Settings,
    now: u64,
    state: BreakerState,
    until: u64,
    next_wait: u64,
    running: Vec<Running>,
    done: Vec<Done>,
    judging_probes: bool,
    transitions: Vec<(BreakerState, BreakerState)>,
}

impl Model {
    fn new(settings: Settings) -> Self {
        Self {
            next_wait: settings.wait,
            settings,
            now: 0,
            state: Closed,
            until: 0,
            running: Vec::new(),
            done: Vec::new(),
            judging_probes: false,
            transitions: Vec::new(),
        }
    }

    fn enter(&mut self, state: BreakerState) {
        if state != self.state {
            self.transitions.push((self.state, state));
        }
        self.state = state;
        self.running.clear();
        if state != Open && state != ForcedOpen {
            self.done.clear();
            self.judging_probes = state == HalfOpen;
        }
        if state == Closed || state == ForcedClosed {
            self.next_wait = self.settings.wait;
        }
    }

    fn open(&mut self, wait: u64) {
        self.enter(Open);
        self.until = self.now + wait;
    }

    fn tick(&mut self) {
        self.now += 1;
        let (now, deadline) = (self.now, self.settings.deadline);
        while self.state == HalfOpen {
            let passed = self.running.iter().find(|probe| {
                now == probe.started + deadline
                    && probe.last_data.is_some_and(|at| now - at <= deadline / 2)
            });
            let Some(probe) = passed else { break };
            self.finish(probe.id, Success, false);
        }
        if self.state == Open && now == self.until {
            self.enter(HalfOpen);
        }
    }

    fn start(&mut self, id: usize) -> Result<(), Option<u64>> {
        let holds = |probe: &&Running| self.now < probe.started + self.settings.deadline;
        let taken = self.running.iter().filter(holds).count() + self.done.len();
        match self.state {
            ForcedOpen => return Err(None),
            Open => return Err(Some(self.until - self.now)),
            HalfOpen if taken >= self.settings.probes as usize => return Err(Some(1000)),
            ForcedClosed => {}
            _ => self.running.push(Running { id, started: self.now, last_data: None }),
        }
        Ok(())
    }

    fn data(&mut self, id: usize) {
        let Some(call) = self.running.iter_mut().find(|call| call.id == id) else { return };
        call.last_data = Some(self.now);
        if self.state == HalfOpen && self.now >= call.started + self.settings.deadline {
            self.finish(id, Success, false);
        }
    }

    /// Calls, failures, slow calls and failures in a row.
    fn counts(&self) -> [u64; 4] {
        let in_window = |&(age, done): &(usize, &Done)| match self.settings.length {
            _ if self.judging_probes => true,
            Some(length) => self.now * 20 / length - done.at * 20 / length < 20,
            None => age < self.settings.size as usize,
        };
        let window = || self.done.iter().rev().enumerate().filter(in_window).map(|(_, done)| done);
        [
            window().count(),
            window().filter(|done| done.failed).count(),
            window().filter(|done| done.slow).count(),
            self.done.iter().rev().take_while(|done| done.failed).count(),
        ]
        .map(|count| count as u64)
    }

    fn finish(&mut self, id: usize, verdict: BreakerVerdict, timed: bool) {
        let Some(index) = self.running.iter().position(|call| call.id == id) else { return };
        let took = self.now - self.running.remove(index).started;
        if verdict == Ignore {
            return;
        }
        let Settings { run, percent, slow, minimum, probes, growth, cap, .. } = self.settings;
        let was_slow = timed && slow.is_some_and(|(limit, _)| took > limit);
        self.done.push(Done { at: self.now, failed: verdict == Failure, slow: was_slow });
        let [calls, failures, slow_calls, in_a_row] = self.counts();
        let reaches = |part, percent| part * 100 >= calls * u64::from(percent);
        let unwell = percent.is_some_and(|percent| reaches(failures, percent))
            || slow.is_some_and(|(_, percent)| reaches(slow_calls, percent));
        if self.state == Closed {
            if run.is_some_and(|run| in_a_row >= run.into()) || (unwell && calls >= minimum.into())
            {
                self.open(self.next_wait);
            }
        } else if calls == u64::from(probes) {
            if unwell || (percent.is_none() && failures > 0) {
                self.next_wait = cap.min(self.next_wait * u64::from(growth));
                self.open(self.next_wait);
            } else {
                self.enter(Closed);
            }
        }
    }
}

enum Call<'a> {
    Plain(BreakerPermit<'a>),
    Stream(Feed, Box<Reply>),
}

fn start(breaker: &Breaker, stream: bool) -> Result<Call<'_>, Option<u64>> {
    let ms = |wait: Option<Duration>| wait.map(|wait| wait.as_millis() as u64);
    if !stream {
        return breaker.permit().map(Call::Plain).map_err(|open| ms(open.retry_after()));
    }
    let (feed, reply) = streaming(breaker, status(200));
    match reply.extensions().get::<tower_faultline_core::Fault>() {
        Some(fault) => Err(ms(fault.retry_after())),
        None => Ok(Call::Stream(feed, Box::new(reply))),
    }
}

fn finish(call: Call<'_>, verdict: BreakerVerdict) {
    match (call, verdict) {
        (Call::Plain(permit), _) => permit.record(verdict),
        (Call::Stream(..), Ignore) => {}
        (Call::Stream(feed, mut reply), _) => {
            if verdict == Failure {
                feed.cut();
            }
            drop(feed);
            read(&mut reply);
        }
    }
}

async fn compare(seed: u64) -> Vec<(BreakerState, BreakerState)> {
    let mut rng = Rng::with_seed(seed);
    let mut model = Model::new(Settings::random(&mut rng));
    let (breaker, heard) = listened(model.settings.builder());
    // Looking at the counts books the successes, so some runs must hardly ever look.
    let (failing, looking) = (rng.f64() * 0.8, rng.f64().powi(3));
    let mut calls = Vec::new();
    for step in 0..400 {
        let chosen = rng.usize(..calls.len().max(1));
        match rng.u8(..100) {
            0..35 => {
                let call = start(&breaker, rng.u8(..3) == 0);
                assert_eq!(call.as_ref().err().copied(), model.start(step).err(), "seed {seed}");
                calls.extend(call.ok().map(|call| (step, call)));
            }
            35..62 if !calls.is_empty() => {
                let (id, call) = calls.swap_remove(chosen);
                let verdict = if rng.f64() < failing { Failure } else { Success };
                let verdict = if rng.u8(..10) == 0 { Ignore } else { verdict };
                model.finish(id, verdict, matches!(call, Call::Plain(_)));
                finish(call, verdict);
            }
            62..66 if !calls.is_empty() => model.finish(calls.swap_remove(chosen).0, Ignore, false),
            66..80 => {
                if let Some((id, Call::Stream(feed, reply))) = calls.get_mut(chosen) {
                    feed.data("data");
                    read(reply);
                    model.data(*id);
                }
            }
            80..98 => {
                let ms = rng.u64(1..15);
                (0..ms).for_each(|_| model.tick());
                tokio::time::advance(Duration::from_millis(ms)).await;
            }
            98 => match rng.u8(..8) {
                0 => (breaker.force_open(), model.enter(ForcedOpen)).1,
                1 => (breaker.force_closed(), model.enter(ForcedClosed)).1,
                2..5 => (breaker.open_for(Duration::from_millis(7)), model.open(7)).1,
                _ => (breaker.reset(), model.enter(Closed)).1,
            },
            _ => {}
        }
        if rng.f64() < looking || step == 399 {
            let state = breaker.state();
            let seen = breaker.counts();
            let seen =
                [seen.calls(), seen.failures(), seen.slow_calls(), seen.consecutive_failures()];
            assert_eq!((state, seen), (model.state, model.counts()), "seed {seed}, step {step}");
        }
    }
    let heard: Vec<_> = heard.lock().unwrap().iter().map(|t| (t.from(), t.to())).collect();
    assert_eq!(heard, model.transitions, "seed {seed}");
    heard
}

#[tokio::test(start_paused = true)]
async fn the_breaker_agrees_with_a_plain_model() {
    let mut reached = HashSet::new();
    for seed in 0..1000 {
        reached.extend(compare(seed).await);
    }
    // Every pair of five states, but that only an open breaker turns half-open.
    assert_eq!(reached.len(), 17);
}
