//! Holds the head until the stream has begun, so that an early failure can be a real HTTP error.

use std::time::Duration;

use tower_faultline_core::{Fault, marks::StreamLink};

use crate::{
    HoldUntil, StreamEvent, policy::DEFAULT_PROMOTE_TIMEOUT, reader::EventReader, stream::Stream,
};

/// Waits until the stream has begun or has failed to, if the policy asks for that. The head has
/// been `held` for some time already.
///
/// It only looks ahead. What it has read is checked again once the head has gone out, since the
/// layers further out have yet to say what is concealed, and who reports.
pub(crate) async fn hold(stream: &mut Stream, held: Duration) -> Result<(), Fault> {
    let policy = &stream.settings.policy;
    let Some(until) = policy.hold().filter(|_| !stream.encoded) else { return Ok(()) };
    let limit = policy.promote_timeout.unwrap_or(DEFAULT_PROMOTE_TIMEOUT).saturating_sub(held);
    // The deadline for content ends the hold by itself, and as a failure.
    let limit = policy.first_content_timeout.is_none().then_some(limit);
    let (mut checker, reader, link) = (stream.checker(), stream.reader(), &stream.link);
    let for_content = until == HoldUntil::Content && checker.has_protocol();
    checker.awaits_content = for_content;

    let verdict = stream.source.look_ahead(limit, |step, read| {
        let outcome = checker.step(step.clone(), true);
        let begun = match for_content {
            true => (!checker.awaits_content).then_some(Ok(())),
            false => (checker.framer.framing.events(&outcome.bytes).next())
                .map(|first| forwarded_error(&first, link, &reader).map_or(Ok(()), Err)),
        };
        begun
            .or_else(|| outcome.failure.map(|failure| Err(failure.into_fault(link.is_concealed()))))
            .or_else(|| (read.len() > checker.framer.cap).then_some(Ok(())))
    });
    verdict.await.unwrap_or(Ok(()))
}

/// The fault in `event`, if a layer further in that follows the protocol has forwarded it.
fn forwarded_error(
    event: &StreamEvent<'_>,
    link: &StreamLink,
    reader: &EventReader,
) -> Option<Fault> {
    let fault = link.fault()?;
    let named = matches!(event.name(), "error" | "response.failed");
    reader.error(event.data().as_bytes(), named)?;
    Some(fault.clone().noting(|notes| notes.reported = true))
}
