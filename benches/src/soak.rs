//! Sends requests through the whole stack while upstreams and clients misbehave, and checks
//! every reply.

pub mod callers;
mod check;
mod upstream;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::Router;
use tokio::{runtime::Handle, task::JoinSet, time::sleep};
use tower::Layer;
use tower_faultline::{
    BoxError, Breaker, Endpoints, Failover, FaultLayer, Protocol, RetryPolicy, StreamPolicy,
    UpstreamLayer,
};

use self::upstream::Record;
use crate::{client, serve};

const CLIENTS: u64 = 64;
/// The runtime's own tables and queues grow to a high-water mark.
const HEAP_SLACK: usize = 512 << 10;

static PANICS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug)]
pub struct Resources {
    pub heap_bytes: usize,
    pub tasks: usize,
    pub descriptors: usize,
}

#[derive(Debug)]
pub struct Report {
    pub outcomes: BTreeMap<String, u64>,
    pub before: Resources,
    pub after: Resources,
}

/// Fails on a wrong reply, a hang, a panic, a POST that is processed twice, or a resource that is not given back.
pub async fn run(requests: u64, seed: u64, heap: fn() -> usize) -> Result<Report, BoxError> {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        PANICS.fetch_add(1, Relaxed);
        report_panic(panic);
    }));
    let record = Arc::new(Record::new(requests));
    let url = gateway(seed, &record).await?;
    let resources = || Resources {
        heap_bytes: heap(),
        tasks: Handle::current().metrics().num_alive_tasks(),
        descriptors: std::fs::read_dir("/dev/fd").map_or(0, Iterator::count),
    };
    let before = resources();

    let (next, mut clients) = (Arc::new(AtomicU64::new(0)), JoinSet::new());
    for index in 0..CLIENTS {
        let (next, url, record, client) =
            (next.clone(), url.clone(), record.clone(), client(index % 2 == 0));
        clients.spawn(async move {
            let (mut outcomes, mut random) =
                (BTreeMap::new(), fastrand::Rng::with_seed(seed ^ index << 32));
            while let Some(id) = Some(next.fetch_add(1, Relaxed)).filter(|id| *id < requests) {
                let checked = check::one_request(&client, &url, id, &mut random, &record);
                let checked = tokio::time::timeout(Duration::from_secs(30), checked).await;
                let outcome = checked.unwrap_or(Err("it hung".into()));
                *outcomes
                    .entry(outcome.map_err(|why| format!("request {id}: {why}"))?)
                    .or_default() += 1;
            }
            Ok::<BTreeMap<String, u64>, String>(outcomes)
        });
    }
    let mut outcomes = BTreeMap::new();
    while let Some(finished) = clients.join_next().await {
        for (outcome, count) in finished?? {
            *outcomes.entry(outcome).or_default() += count;
        }
    }

    record.check_repeats()?;

    for _ in 0..100 {
        let after = resources();
        if after.tasks <= before.tasks
            && after.descriptors <= before.descriptors
            && after.heap_bytes <= before.heap_bytes + HEAP_SLACK
        {
            return match PANICS.load(Relaxed) {
                0 => Ok(Report { outcomes, before, after }),
                panics => Err(format!("{panics} panics").into()),
            };
        }
        sleep(Duration::from_millis(200)).await;
    }
    Err(format!("resources went from {before:?} to {:?}", resources()).into())
}

/// Every layer at once: failover over two upstreams, with endpoints, retries, breakers and streams.
async fn gateway(seed: u64, record: &Arc<Record>) -> Result<String, BoxError> {
    let wait = Duration::from_millis(200);
    let mut list = Failover::builder();
    for (name, count, is_primary) in [("primary", 2, true), ("spare", 1, false)] {
        let mut urls = Vec::new();
        for index in 0..count {
            urls.push(upstream::start(seed + index + count * 10, is_primary, record.clone()).await);
        }
        let breaker =
            Breaker::builder().consecutive_failures(3).open_for(Duration::from_millis(10));
        let layer = UpstreamLayer::builder(name)
            .endpoints(Endpoints::new(urls)?)
            .timeout(wait * 3)
            .body_idle_timeout(wait * 2)
            .error_body_timeout(wait)
            .retry(
                RetryPolicy::new()
                    .attempts(2)
                    .attempt_timeout(wait)
                    .backoff(Duration::from_millis(1)),
            )
            .breaker(breaker.probe_timeout(wait).build()?)
            .stream(
                StreamPolicy::from(Protocol::OpenAiChat)
                    .idle_timeout(wait)
                    .promote_first_error(is_primary),
            );
        list = list.upstream(layer.build().layer(client(false)));
    }
    Ok(serve(Router::new().fallback_service(list.build()).layer(FaultLayer::new())).await)
}
