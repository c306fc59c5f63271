//! What an upstream's error means. A new code or message is an entry in the table below.

use std::borrow::Cow;

use http::StatusCode;
use tower_faultline_core::Reason;

use super::{
    own,
    role::{Folded, Role},
    shape::{Lifted, MAX_ITEMS, RawCode},
    tree::Json,
};

/// A message's meaning is in its start, and the rest may quote the request.
const MAX_SEARCHED_BYTES: usize = 512;

macro_rules! reasons {
    ($($reason:ident = $status:literal {
        names: $($name:literal)|+,
        under: $statuses:pat,
        messages: [$($($piece:literal)..+),+ $(,)?],
    })*) => {
        pub(super) fn named(name: &str) -> Option<Reason> {
            match Folded::new(name).stem() {
                $($($name)|+ => Some(Reason::$reason),)*
                _ => None,
            }
        }

        /// An error in a stream may have no status, and is then compared with every message.
        fn said(message: &str, status: Option<StatusCode>) -> Option<Reason> {
            let mut lower = None;
            $(if status.is_none_or(|status| matches!(status.as_u16(), $statuses)) {
                let lower = lower.get_or_insert_with(|| lower_case_start(message));
                let patterns: &[&[&str]] = &[$(&[$($piece),+]),+];
                if patterns.iter().any(|pieces| fits(lower, pieces)) {
                    return Some(Reason::$reason);
                }
            })*
            None
        }

        /// The status that an error with this reason stands for, where it states none.
        pub(super) fn status_of(reason: Reason) -> Option<u16> {
            match reason {
                $(Reason::$reason => Some($status),)*
                _ => None,
            }
        }
    };
}

// `names` are codes and types in lower case, without `_` and a final "error" or "exception".
// `messages` count only `under` these statuses, and `..` stands for any text.
reasons! {
    ContextWindowExceeded = 400 {
        names: b"contextlengthexceeded" | b"contextwindowexceeded" | b"modelcontextwindowexceeded"
            | b"exceedcontextsize",
        under: 400 | 413 | 422 | 500,
        messages: [
            "maximum context length",
            "maximum model length",
            "maximum prompt length",
            "exceed" .. "context window",
            "exceed" .. "context length",
            "exceed" .. "context size",
            "exceed" .. "context limit",
            "context size has been exceeded",
            "longer than" .. "context length",
            "prompt is too long",
            "prompt too long",
            "input is too long for",
            "too many input tokens",
            "input token count" .. "exceeds",
            "tokens + `max_new_tokens` must be",
        ],
    }
    ContentPolicy = 400 {
        names: b"contentfilter" | b"contentpolicyviolation" | b"imagecontentpolicyviolation"
            | b"responsibleaipolicyviolation" | b"moderationblocked" | b"biopolicy" | b"cyberpolicy"
            | b"misalignmentpolicyviolation" | b"prohibitedcontent",
        under: 400 | 403,
        messages: [
            "content management policy",
            "content filtering policy",
            "blocked by" .. "content filter",
            "violating our usage policy",
            "rejected" .. "safety system",
        ],
    }
    QuotaExhausted = 429 {
        names: b"insufficientquota" | b"insufficientcredits" | b"billing" | b"billingnotactive"
            | b"billinghardlimitreached" | b"billingdisabled" | b"creditbalanceexhausted"
            | b"usagelimitreached" | b"usagelimitexceeded" | b"organizationusagelimitexceeded"
            | b"organizationspendlimitexceeded" | b"projectspendlimitexceeded"
            | b"servicequotaexceeded",
        under: 400 | 402 | 403 | 429,
        messages: [
            "credit balance is too low",
            "insufficient credits",
            "insufficient balance",
            "reached your specified" .. "usage limits",
            "credits are depleted",
        ],
    }
    RateLimited = 429 {
        names: b"ratelimit" | b"ratelimited" | b"ratelimitexceeded" | b"ratelimitreached"
            | b"toomanyrequests" | b"throttling" | b"throttled" | b"resourceexhausted",
        under: 429,
        messages: ["rate limit", "rate-limit", "throttled"],
    }
    Overloaded = 503 {
        names: b"overloaded" | b"serveroverloaded" | b"serverisoverloaded" | b"modeloverloaded"
            | b"engineoverloaded" | b"flexunavailable",
        under: 429 | 503 | 529,
        messages: ["overloaded", "server busy", "high demand"],
    }
    BadCredentials = 401 {
        names: b"invalidapikey" | b"apikeyinvalid" | b"apikeyexpired" | b"authentication"
            | b"unauthenticated" | b"expiredtoken" | b"unrecognizedclient"
            | b"invalidsignature",
        under: 400 | 401 | 403,
        messages: [
            "api key not valid",
            "invalid api key",
            "incorrect api key",
            "invalid subscription key",
            "security token included in the request is",
            "make sure your api key is valid",
        ],
    }
    ModelNotFound = 404 {
        names: b"modelnotfound" | b"deploymentnotfound" | b"unknownmodel",
        under: 400 | 404,
        messages: [
            "model '" .. "' not found",
            "model \"" .. "\" not found",
            "model `" .. "` does not exist",
            "models/" .. " is not found",
            "publisher model " .. " not found",
            "model identifier is invalid",
            "model not found",
        ],
    }
}

/// The reason of the first of the user's signs that is the error's code or type, or in its message.
pub(super) fn among(signs: &[(String, Reason)], error: &Lifted<'_>) -> Option<Reason> {
    signs.first()?;
    let code = error.code.map(|code| match code {
        RawCode::Text(code) => code.to_owned(),
        RawCode::Number(code) => code.to_string(),
    });
    let names = [code.as_deref(), error.error_type, error.status_name];
    let message = error.message.as_deref().unwrap_or_default().to_lowercase();
    let is_shown = |sign: &str| {
        names.iter().flatten().any(|name| name.eq_ignore_ascii_case(sign))
            // A number in a message is more likely a count than a code.
            || (sign.contains(char::is_alphabetic) && message.contains(&sign.to_lowercase()))
    };
    signs.iter().find(|(sign, _)| is_shown(sign.trim())).map(|(_, reason)| *reason)
}

/// The reason of an error, if it is certain. `status` is the one that it came with or states.
pub(super) fn find(
    error: &Lifted<'_>,
    document: &Json<'_>,
    status: Option<StatusCode>,
) -> Option<Reason> {
    let names = [error.code.and_then(RawCode::name), error.error_type, error.status_name];
    let message = error.message.as_deref().unwrap_or_default();
    (own::reason(document).or_else(|| in_details(document)))
        .or_else(|| names.into_iter().flatten().find_map(named))
        .or_else(|| said(message, status))
        .or_else(|| match error.error_type? {
            // Anthropic names only what it did not find.
            "not_found_error" if message.starts_with("model: ") => Some(Reason::ModelNotFound),
            _ => None,
        })
        .or_else(|| {
            // vLLM and Ollama say no more than this of a wrong key.
            let said =
                document.text(Role::Error).filter(|_| status == Some(StatusCode::UNAUTHORIZED))?;
            (document.members().len() == 1 && said.eq_ignore_ascii_case("unauthorized"))
                .then_some(Reason::BadCredentials)
        })
}

/// Google and Azure give a general code, and the exact one further in.
fn in_details(document: &Json<'_>) -> Option<Reason> {
    let mut error = document.items().first().unwrap_or(document).get(Role::Error)?;
    // A gateway may have passed on the document as its message.
    error = error.get(Role::Message).and_then(|inner| inner.get(Role::Error)).unwrap_or(error);
    error.has(&[Role::Details, Role::InnerError]).then_some(())?;
    let inner_code = || named(error.get(Role::InnerError)?.text(Role::Code)?);
    let details = || error.get(Role::Details).map_or(&[][..], Json::items).iter().take(MAX_ITEMS);
    // Gemini words a quota for the day and one for the minute alike.
    let is_daily = |violation: &Json<'_>| {
        violation.named("quota_id").and_then(Json::as_text).is_some_and(|id| id.contains("PerDay"))
    };
    let mut violations =
        details().filter_map(|detail| detail.get(Role::Errors)).flat_map(Json::items);
    (violations.any(is_daily).then_some(Reason::QuotaExhausted))
        .or_else(|| details().find_map(|detail| named(detail.text(Role::Reason)?)))
        .or_else(inner_code)
}

fn lower_case_start(message: &str) -> Cow<'_, str> {
    let mut ends = (0..=MAX_SEARCHED_BYTES.min(message.len())).rev();
    let start = ends.find_map(|end| message.get(..end)).unwrap_or_default();
    match start.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => start.to_ascii_lowercase().into(),
        false => start.into(),
    }
}

fn fits(message: &str, pieces: &[&str]) -> bool {
    // `contains` is much quicker than a search for the place, and rules out nearly all.
    let in_order =
        || pieces.iter().try_fold(message, |rest, piece| Some(rest.split_once(piece)?.1));
    pieces.iter().all(|piece| piece.len() <= message.len() && message.contains(piece))
        && (pieces.len() == 1 || in_order().is_some())
}
