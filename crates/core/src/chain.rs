//! From a chain of Rust errors to a fault.

mod evidence;
mod hidden;
pub mod http2;
mod readiness;
mod report;

use std::{error::Error, io, iter};

use self::evidence::Evidence;
pub(crate) use self::{hidden::announce, report::peel};
pub use self::{readiness::Readiness, report::classify_any};
use crate::{
    BoxError, Fault, config::Hook, derived, integrations, redact, rejection, text::shorten,
};

/// One error of a chain.
pub type Link<'a> = &'a (dyn Error + 'static);

/// A chain can be a cycle.
const MAX_LINKS: usize = 32;
const MAX_CAUSE_CHARS: usize = 4096;

/// A user's classifier. It is offered each error of a chain, outermost first, and may decline.
pub type Classifier = dyn Fn(Link<'_>) -> Option<Fault> + Send + Sync;

/// Where an error was met, which settles what the chain alone leaves open.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    upstream: bool,
    body: bool,
}

impl Context {
    /// From any service or handler.
    pub const HANDLER: Self = Self { upstream: false, body: false };
    /// From any response body.
    pub const BODY: Self = Self { upstream: false, body: true };
    /// From a service that is known to be an upstream's client.
    pub const UPSTREAM: Self = Self { upstream: true, body: false };
    /// From a body that is known to be an upstream's.
    pub const UPSTREAM_BODY: Self = Self { upstream: true, body: true };
}

/// The errors of a chain, outermost first.
pub fn links(error: Link<'_>) -> impl Iterator<Item = Link<'_>> {
    iter::successors(Some(peel(error)), |&link| {
        // `source` skips the error that an `io::Error` wraps, and a transparent field.
        let wrapped = link.downcast_ref::<io::Error>().and_then(io::Error::get_ref);
        (wrapped.map(|wrapped| wrapped as Link<'_>))
            .or_else(|| derived::entries().find_map(|entry| (entry.hidden_source)(link)))
            .or_else(|| link.source())
    })
    .take(MAX_LINKS)
}

/// What one link says for itself, where nothing beneath it could say more.
enum Meaning {
    /// It is a fault, or one of axum's own rejections.
    Whole(Fault),
    /// The application chose this fault for it, and for all that is beneath it.
    Chosen(Fault),
    /// Another crate's refusal of the request, which a user's classifier may read otherwise.
    Refusal(Fault),
}

impl Meaning {
    /// Otherwise, the link's text, where that had to be written.
    fn of(link: Link<'_>) -> Result<Self, Option<String>> {
        // Its text is the system's, or that of the next link.
        if link.is::<io::Error>() {
            return Err(None);
        }
        if let Some(fault) = link.downcast_ref::<Fault>() {
            return Ok(Self::Whole(fault.clone()));
        }
        #[cfg(feature = "axum")]
        if let Some(fault) = Fault::of_rejection(link) {
            return Ok(Self::Whole(fault));
        }
        if let Some(fault) = derived_fault(link) {
            return Ok(Self::Chosen(fault));
        }
        if let Some(fault) = integrations::invalid_fields(link) {
            return Ok(Self::Refusal(fault));
        }
        match hidden::display(link) {
            (_, Some(fault)) => {
                let is_it =
                    |link: Link<'_>| link.downcast_ref().is_some_and(|it| fault.is_same(it));
                let is_context =
                    fault.source().is_none() && link.source().is_some() && !links(link).any(is_it);
                Ok(if is_context { Self::Chosen(fault) } else { Self::Whole(fault) })
            }
            (text, None) => rejection::of_error(link, &text).map(Self::Refusal).ok_or(Some(text)),
        }
    }
}

/// The fault that `link` stands for by itself.
pub(crate) fn meaning(link: Link<'_>) -> Option<Fault> {
    let (Meaning::Whole(fault) | Meaning::Chosen(fault) | Meaning::Refusal(fault)) =
        Meaning::of(link).ok()?;
    Some(fault)
}

fn derived_fault(link: Link<'_>) -> Option<Fault> {
    derived::entries().find_map(|entry| (entry.own_fault)(link))
}

/// The fault for `error`. One that is already in the chain is returned as it is.
pub fn classify(error: BoxError, context: Context) -> Fault {
    let mut error = match error.downcast::<Fault>() {
        Ok(fault) => return *fault,
        Err(error) => error,
    };
    for entry in derived::entries() {
        error = match (entry.convert)(error) {
            Ok(fault) => return fault,
            Err(error) => error,
        };
    }
    let mut evidence = Evidence::default();
    let found = links(&*error).find_map(|link| match Meaning::of(link) {
        Ok(meaning) => Some(Some(meaning)),
        Err(text) => evidence.examine(link, &text.unwrap_or_default()).is_break().then_some(None),
    });
    match found.flatten() {
        Some(Meaning::Whole(fault)) => return fault,
        Some(Meaning::Chosen(fault)) => return fault.with_cause(error),
        Some(Meaning::Refusal(fault)) => {
            return fault.with_cause(error).noting(|notes| notes.guessed = true);
        }
        None => {}
    }
    let fault = match evidence.is_upload(context) {
        true => upload_fault(&*error),
        false => evidence.verdict(context),
    };
    fault.with_cause(error).noting(|notes| notes.guessed = true)
}

/// What is known of the client's upload, apart from the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KnownUpload {
    /// The request had no body.
    Absent,
    /// The client's connection gave no error, though a limit may have refused what it sent.
    Intact,
}

/// Classifies again a fault that was put down to the client's upload, where `known` clears that.
///
/// An axum body gives the same chain whether it holds the request or an upstream's reply.
pub fn reconsider_upload(fault: Fault, known: KnownUpload) -> Fault {
    let guessed =
        fault.notes().guessed && fault.status().is_client_error() && fault.rejection().is_none();
    let is_unchanged =
        |cause: &Link<'_>| guessed && upload_fault(*cause).status() == fault.status();
    let Some(cause) = fault.source().filter(is_unchanged) else { return fault };
    let mut evidence = Evidence::default();
    let _ = links(cause).try_for_each(|link| evidence.examine(link, &link.to_string()));
    match evidence.verdict_given(known) {
        Some(other) => other.standing_in_for(&fault).noting(|notes| {
            (notes.guessed, notes.reported) = (true, fault.notes().reported);
        }),
        None => fault,
    }
}

/// The fault for an error in the client's own request body.
pub fn upload_fault(error: Link<'_>) -> Fault {
    // tower-http's `TimeoutError` and `Limited` are known by their text, to save a dependency.
    let stalled = |link: Link<'_>| link.to_string().starts_with("data was not received within");
    if links(error).any(|link| link.is::<http_body_util::LengthLimitError>()) {
        Fault::content_too_large().with_message("request body is too large")
    } else if links(error).any(stalled) {
        slow_upload()
    } else {
        Fault::bad_request().with_message("request body could not be read")
    }
}

/// The fault for a request body that the client was too slow to send.
pub fn slow_upload() -> Fault {
    Fault::request_timeout().with_message("request body did not arrive in time")
}

/// Gives the user's classifiers their turn at a fault that the built-in rules made.
pub fn reclassify(fault: Fault, classifiers: &[Hook<Classifier>]) -> Fault {
    if classifiers.is_empty() || !fault.notes().guessed {
        return fault;
    }
    let found = fault
        .source()
        .and_then(|cause| classifiers.iter().find_map(|own| links(cause).find_map(&*own.0)));
    found.map_or(fault.clone(), |own| own.standing_in_for(&fault))
}

/// The chain as one redacted line.
pub(crate) fn describe(error: Link<'_>) -> String {
    let mut line = String::new();
    for link in links(error) {
        let (text, is_last) = match Meaning::of(link) {
            Err(text) => (text.unwrap_or_else(|| link.to_string()), false),
            Ok(meaning) => match stand_in(link, &meaning) {
                // Its own text may quote the request, and a wrapper may have repeated that.
                Some((kind, is_last)) => {
                    let own = link.to_string();
                    if !own.is_empty() {
                        line = line.replace(&own, kind);
                    }
                    (kind.to_owned(), is_last)
                }
                None => (link.to_string(), false),
            },
        };
        // Wrappers often repeat the text of what they wrap.
        if !line.contains(&text) {
            line.push_str(if line.is_empty() { "" } else { ": " });
            line.push_str(&text);
        }
        if is_last {
            break;
        }
    }
    for error in links(error).filter_map(|link| link.downcast_ref::<serde_json::Error>()) {
        // serde quotes the value or key that it refused, which may be part of a request body.
        let text = error.to_string();
        if error.is_data() && !text.starts_with("missing field") {
            let (row, column) = (error.line(), error.column());
            line = line.replace(&text, &format!("unexpected JSON at line {row} column {column}"));
        }
    }
    shorten(&redact(&line), MAX_CAUSE_CHARS).replace(char::is_control, " ")
}

/// What the log has in place of a link's text, and whether the links beneath it are left out too.
fn stand_in(link: Link<'_>, meaning: &Meaning) -> Option<(&'static str, bool)> {
    let (Meaning::Whole(fault) | Meaning::Chosen(fault) | Meaning::Refusal(fault)) = meaning;
    let is_refusal = matches!(meaning, Meaning::Refusal(_)) || fault.rejection().is_some();
    (fault.status().is_client_error() || link.is::<Fault>())
        .then(|| (fault.kind().as_str(), is_refusal))
}
