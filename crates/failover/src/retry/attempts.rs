//! The attempts at one request.

use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::{Request, Response};
use http_body::Body;
use tokio::time::{Instant, timeout_at};
use tower_faultline_core::{BoxError, Fault, FaultBody, Kind, chain, headers, marks::Attempt};
use tower_service::Service;

use super::{Shared, policy, waits::Waits};
use crate::{
    log::{Log, Skipped},
    outcome,
    replay::Replay,
};

/// `service` is ready.
pub(super) async fn run<S, B, R>(
    shared: Arc<Shared>,
    mut service: S,
    request: Request<B>,
) -> Response<FaultBody<R>>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
{
    let policy = &shared.policy;
    // A key makes a repeat safe here, since every endpoint is the same upstream.
    let has_key = request.headers().get("idempotency-key").is_some_and(|key| !key.is_empty());
    let repeatable = policy.repeat_non_idempotent || request.method().is_idempotent() || has_key;
    let log = Log::of(&request);
    let outer = request.extensions().get::<Attempt>().and_then(|attempt| attempt.deadline);
    let overall = earliest(outer, after(shared.timeout));
    let mut replay = Replay::new(request, policy.max_replay_bytes);
    let (mut failed, mut waits, mut attempts) = (Vec::new(), Waits::default(), 0);
    let has_spare_endpoint = Arc::<AtomicBool>::default();
    let mut next = replay.next();
    let (mut previous, mut delivered) = (None, false);
    shared.budget.deposit();

    while let Some(mut request) = next.take() {
        attempts += 1;
        let deadline = earliest(overall, after(policy.attempt_timeout));
        request.extensions_mut().insert(Attempt {
            deadline,
            failed: failed.clone(),
            has_spare_endpoint: has_spare_endpoint.clone(),
        });
        let called = async {
            if attempts > 1 {
                within(deadline, poll_fn(|cx| service.poll_ready(cx).map_err(classify))).await?;
            }
            let response = service.call(request);
            let deadline = deadline.filter(|_| !shared.inner_keeps_time);
            within(deadline, async { response.await.map_err(classify) }).await
        };
        let mut response = match called.await {
            Ok(response) => response.map(FaultBody::new),
            Err(fault) => fault.into(),
        };
        let fault = Fault::from_response(&response).filter(|_| attempts < policy.attempts);
        // A failover list further out must know of the earlier attempts too.
        if let Some(fault) = response.extensions_mut().get_mut::<Fault>() {
            if delivered && fault.is_unsent() {
                *fault = fault.clone().with_unsent(false);
            }
            if outcome::is_refusal(fault) {
                fault.notes_mut().earlier.extend(previous.take());
            }
        }
        let Some(fault) = fault else { return response };
        let prepared = (|| {
            if !policy::is_worth_retrying(&fault, response.headers(), repeatable)? {
                return Ok(None);
            }
            replay.has_next().then_some(()).ok_or(Skipped::BodyNotKept)?;
            let asked = headers::retry_after(response.headers()).or(fault.retry_after());
            let wait = waits.next(policy, asked, has_spare_endpoint.load(Relaxed))?;
            overall
                .is_none_or(|overall| wait.deadline() < overall)
                .then_some(())
                .ok_or(Skipped::NoTimeLeft)?;
            shared.budget.withdraw().then_some(()).ok_or(Skipped::BudgetSpent)?;
            next = Some(replay.next().ok_or(Skipped::BodyNotKept)?);
            Ok(Some(wait))
        })();
        let Ok(Some(wait)) = prepared.inspect_err(|why| log.skipped("retry", *why, &fault)) else {
            return response;
        };
        drop(response);
        log.retrying(attempts, &fault);
        failed.extend(fault.endpoint().map(Arc::from));
        delivered |= !fault.is_unsent();
        previous = Some(fault);
        wait.await;
    }
    Fault::new(Kind::InternalError).with_cause("the request body could not be sent").into()
}

fn classify(error: impl Into<BoxError>) -> Fault {
    chain::classify(error.into(), chain::Context::UPSTREAM)
}

fn after(wait: Option<Duration>) -> Option<Instant> {
    // tokio's timer rounds a deadline up, which the very last instants would overflow.
    Instant::now().checked_add(wait?.min(Duration::from_secs(u32::MAX.into())))
}

fn earliest(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    a.into_iter().chain(b).min()
}

async fn within<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    match deadline {
        Some(deadline) => timeout_at(deadline, work).await?,
        None => work.await,
    }
}
