//! The attempts at one request.

use std::{future::poll_fn, sync::Arc, time::Duration};

use http::{Request, Response};
use http_body::Body;
use tokio::time::{Instant, Sleep, sleep, timeout_at};
use tower::{
    retry::{
        backoff::{Backoff, ExponentialBackoff, ExponentialBackoffMaker, MakeBackoff},
        budget::Budget,
    },
    util::rng::{HasherRng, Rng},
};
use tower_faultline_core::{
    BoxError, Fault, FaultBody, Kind, chain, headers, marks::Attempt, metrics,
};
use tower_service::Service;

use super::{Shared, policy};
use crate::{outcome, replay::Replay};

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
    let repeatable = policy.repeat_non_idempotent || outcome::is_idempotent(&request);
    let outer = request.extensions().get::<Attempt>().and_then(|attempt| attempt.deadline);
    let overall = earliest(outer, after(shared.timeout));
    let mut replay = Replay::new(request, policy.max_replay_bytes);
    let (mut failed, mut backoff, mut attempts) = (Vec::new(), None, 0);
    let mut next = replay.next();
    let (mut previous, mut delivered) = (None, false);
    shared.budget.deposit();

    while let Some(mut request) = next.take() {
        attempts += 1;
        let deadline = earliest(overall, after(policy.attempt_timeout));
        request.extensions_mut().insert(Attempt { deadline, failed: failed.clone() });
        let called = async {
            if attempts > 1 {
                within(deadline, poll_fn(|cx| service.poll_ready(cx).map_err(classify))).await?;
            }
            let response = service.call(request);
            let deadline = deadline.filter(|_| !shared.inner_keeps_time);
            within(deadline, async { response.await.map_err(classify) }).await
        };
        let mut response = match called.await {
            Ok(response) => response.map(FaultBody::inner),
            Err(fault) => fault.into(),
        };
        let fault = Fault::from_response(&response).filter(|fault| {
            attempts < policy.attempts
                && replay.has_next()
                && policy::is_worth_retrying(fault, response.headers(), repeatable)
        });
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
        let wait = wait(
            &shared,
            &mut backoff,
            headers::retry_after(response.headers()).or(fault.retry_after()),
        );
        let fits = |wait: &Sleep| overall.is_none_or(|overall| wait.deadline() < overall);
        let Some(wait) = wait.filter(|wait| fits(wait) && shared.budget.withdraw()) else {
            return response;
        };
        next = replay.next();
        if next.is_none() {
            return response;
        }
        drop(response);
        tracing::info!(target: "tower_faultline", attempt = attempts, failure = fault.summary(), "retrying");
        metrics::count(
            "faultline_retries_total",
            &[("upstream", fault.upstream().unwrap_or_default())],
        );
        failed.extend(fault.endpoint().map(Arc::from));
        delivered |= !fault.is_unsent();
        previous = Some(fault);
        wait.await;
    }
    Fault::new(Kind::InternalError).with_cause("the request body could not be sent").into()
}

/// The wait that the upstream asks for, or else the backoff. `None` where it asks for too much.
fn wait(
    shared: &Shared,
    backoff: &mut Option<ExponentialBackoff>,
    asked: Option<Duration>,
) -> Option<Sleep> {
    let policy = &shared.policy;
    if backoff.is_none() {
        let (first, cap) = (policy.backoff.min(policy.max_backoff), policy.max_backoff);
        let maker = ExponentialBackoffMaker::new(first, cap, 0.0, HasherRng::default());
        *backoff = maker.ok().map(|mut maker| maker.make_backoff());
    }
    match (asked, backoff) {
        (Some(asked), _) => (asked <= policy.max_retry_after).then(|| sleep(asked)),
        (None, Some(backoff)) => Some(with_jitter(&backoff.next_backoff())),
        (None, None) => Some(sleep(Duration::ZERO)),
    }
}

/// tower's own jitter is rounded down to nothing for a wait of one second, and ends at the cap.
fn with_jitter(wait: &Sleep) -> Sleep {
    let wait = wait.deadline().saturating_duration_since(Instant::now());
    sleep(wait.saturating_sub((wait / 2).mul_f64(HasherRng::default().next_f64())))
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
