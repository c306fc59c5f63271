//! One request's way down the list.

use std::{borrow::Cow, sync::Arc};

use http::{Request, Response};
use http_body::Body;
use tokio::time::Instant;
use tower_faultline_core::{Blame, Fault, FaultBody, Kind, marks::Attempt, metrics};

use super::{FailoverBuilder, Requires, credentials};
use crate::{
    Upstream,
    log::{Log, Skipped},
    outcome,
    replay::Replay,
};

type Needs = [Cow<'static, str>];

pub(super) async fn walk<B>(
    list: Arc<FailoverBuilder<B>>,
    request: Request<B>,
) -> Response<FaultBody>
where
    B: Body + Send + 'static,
{
    let asked = request.extensions().get::<Requires>().map_or(&[][..], |requires| &requires.0);
    let needs = [&list.requires[..], asked].concat();
    let capable = |upstream: &Upstream<B>| needs.iter().all(|need| upstream.can(need));
    let repeatable = list.repeat_non_idempotent || request.method().is_idempotent();
    let is_listed = |fault: &Fault| list.failover_on.iter().any(|sign| sign.matches(fault));
    let log = Log::of(&request);
    let with_history = |response, failures| with_history(&log, response, failures);
    let deadline = request.extensions().get::<Attempt>().and_then(|attempt| attempt.deadline);
    let mut replay = Replay::new(request, list.max_replay_bytes);
    let mut failures: Vec<Fault> = Vec::new();
    // The reply of the last upstream that was really tried, and its place in `failures`.
    let mut last: Option<(Response<FaultBody>, usize)> = None;
    let mut previous: Option<&Upstream<B>> = None;

    for (index, upstream) in list.upstreams.iter().enumerate().filter(|(_, one)| capable(one)) {
        let Some(mut request) = replay.next() else {
            failures
                .last()
                .into_iter()
                .for_each(|fault| log.skipped("failover", Skipped::BodyNotKept, fault));
            break;
        };
        if index > 0 && !list.forward_credentials {
            credentials::remove(&mut request);
        }
        if let Some(previous) = previous.replace(upstream) {
            metrics::count("faultline_failovers_total", &[("upstream", previous.name())]);
        }
        let response = upstream.send(request).await;
        let Some(mut fault) =
            Fault::from_response(&response).filter(|fault| moves_on(fault) || is_listed(fault))
        else {
            return with_history(response, failures);
        };
        if fault.upstream().is_none() {
            fault = fault.with_upstream(upstream.name());
        }
        let rest = list.upstreams.get(index + 1..).unwrap_or_default();
        let skipped = if !rest.iter().any(capable) {
            Some(Skipped::NoneCapable)
        } else if !repeatable && !fault.is_unsent() && !is_listed(&fault) {
            Some(Skipped::NotIdempotent)
        } else {
            // A fallback that is given no time would be blamed for the timeout.
            deadline.filter(|deadline| *deadline <= Instant::now()).map(|_| Skipped::NoTimeLeft)
        };
        if let Some(why) = skipped.filter(|_| !rest.is_empty()) {
            log.skipped("failover", why, &fault);
        }
        if outcome::was_tried(&fault) {
            last = Some((response, failures.len()));
        }
        failures.push(fault);
        if skipped.is_some() {
            break;
        }
    }

    let fallbacks = list.upstreams.get(1..).unwrap_or_default();
    if !failures.is_empty() && !fallbacks.is_empty() && !fallbacks.iter().any(capable) {
        return with_history(mismatch(&needs, fallbacks).into(), failures);
    }
    match last {
        Some((response, index)) => {
            failures.remove(index);
            with_history(response, failures)
        }
        None => with_history(no_destination(&failures).into(), failures),
    }
}

/// Whether another upstream may well do better.
fn moves_on(fault: &Fault) -> bool {
    match (fault.blame(), outcome::real_status(fault)) {
        // Another upstream may know the method, or have the larger window.
        (Blame::Client, 408 | 500..) => fault.upstream_status().is_some(),
        (Blame::Client, status) => status == 429,
        _ => true,
    }
}

fn mismatch<B: Send + 'static>(needs: &Needs, fallbacks: &[Upstream<B>]) -> Fault {
    let lacking = needs.iter().filter(|need| !fallbacks.iter().all(|one| one.can(need)));
    let lacking = lacking.map(|need| &**need).collect::<Vec<_>>().join(" and ");
    Fault::new(Kind::FailoverCapabilityMismatch)
        .with_message(format!("no fallback supports {lacking}"))
        .with_header("x-gateway-failover-blocked", "capability_mismatch")
}

fn no_destination(refusals: &[Fault]) -> Fault {
    let fault = Fault::new(Kind::NoDestination).with_unsent(true);
    refusals
        .iter()
        .filter_map(Fault::retry_after)
        .min()
        .into_iter()
        .fold(fault, Fault::with_retry_after)
}

/// Puts the other failures into the log: with the response's own fault, or else by themselves.
fn with_history(
    log: &Log,
    mut response: Response<FaultBody>,
    failures: Vec<Fault>,
) -> Response<FaultBody> {
    match response.extensions_mut().get_mut::<Fault>() {
        _ if failures.is_empty() => {}
        Some(fault) => fault.notes_mut().earlier.extend(failures),
        None => log.failed_over(&failures),
    }
    response
}
