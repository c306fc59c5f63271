//! The status that an error under a 200 stands for.
//!
//! A 5xx counts against the upstream, so whatever a caller can bring about must be a 4xx.

use http::StatusCode;
use tower_faultline_core::Reason;

use super::{
    own, reasons,
    role::{Folded, Role},
    shape::{Lifted, MAX_ITEMS, RawCode},
    tree::Json,
};

/// How graphql-js and its ports start the errors of a request that they locate oddly or not at all.
const GRAPHQL_MISTAKES: &[&str] = &[
    "Must provide ",
    "Unknown operation",
    "Syntax Error",
    "Cannot query field ",
    "Variable \"$",
    "Variable '$",
    "Argument \"",
    "PersistedQuery",
];

/// The status that the error states.
pub(super) fn stated(error: &Lifted<'_>) -> Option<StatusCode> {
    error.status.or_else(|| error.code?.status())
}

/// The status that the error is known to mean.
pub(super) fn implied(
    error: &Lifted<'_>,
    document: &Json<'_>,
    reason: Option<Reason>,
) -> Option<StatusCode> {
    let by_code = || match error.code? {
        RawCode::Text(name) => named(name),
        RawCode::Number(-32700 | -32600 | -32602) => Some(400),
        RawCode::Number(-32601 | -32002) => Some(404),
        RawCode::Number(_) => None,
    };
    // What the caller did outranks a general `server_error`.
    let by_reason = reason.and_then(reasons::status_of);
    let found = [
        graphql(document),
        by_code(),
        error.error_type.and_then(named),
        error.status_name.and_then(named),
    ];
    let status = match found.into_iter().flatten().next() {
        Some(500) | None if by_reason.is_some() => by_reason,
        status => status,
    };
    StatusCode::from_u16(status?).ok()
}

/// What `implied` means for the body of a 200, which is 502 unless the caller was at fault.
pub(super) fn of_success(implied: StatusCode, document: &Json<'_>) -> Option<StatusCode> {
    // An MCP client takes a 404 for the end of its session.
    let is_rpc = implied == StatusCode::NOT_FOUND && own::rpc_object(document).is_some();
    implied.is_client_error().then_some(if is_rpc { StatusCode::BAD_REQUEST } else { implied })
}

/// The status of a GraphQL response whose request was wrong.
fn graphql(document: &Json<'_>) -> Option<u16> {
    let of_error = |error: &Json<'_>| {
        // An error in running a query has the path of its field. Ruby gives the others one too.
        let root = error.named("path").and_then(|path| path.items().first()?.as_text());
        let operations = ["query", "mutation", "subscription", "fragment"];
        let ran =
            root.is_some_and(|root| !operations.contains(&root.split(' ').next().unwrap_or(root)));
        let located = error.named("locations").is_some_and(Json::has_contents);
        let message = error.text(Role::Message).unwrap_or_default();
        let extensions = error.get(Role::Extensions).unwrap_or(error);
        let class = extensions.named("classification").and_then(Json::as_text);
        let class =
            class.or_else(|| extensions.find(&[Role::ErrorType, Role::Type], Json::as_text));
        let code = extensions.text(Role::Code);
        let by_name =
            [code, class].into_iter().flatten().find_map(named).filter(|status| *status != 500);
        let mistaken =
            (located && !ran) || GRAPHQL_MISTAKES.iter().any(|start| message.starts_with(start));
        by_name.or(mistaken.then_some(400))
    };
    document.get(Role::Errors)?.items().iter().take(MAX_ITEMS).find_map(of_error)
}

/// The status of a well-known code or type, beside those that have a reason.
pub(super) fn named(name: &str) -> Option<u16> {
    let folded = Folded::new(name);
    Some(match folded.stem() {
        b"badrequest"
        | b"baduserinput"
        | b"failedprecondition"
        | b"outofrange"
        | b"validation"
        | b"validationfailed"
        | b"parsefailed"
        | b"graphqlvalidationfailed"
        | b"graphqlparsefailed"
        | b"operationresolutionfailure"
        | b"operationnotsupported"
        | b"stringabovemaxlength"
        | b"toolusefailed"
        | b"jsonvalidatefailed"
        | b"unknownparameter"
        | b"imageparse"
        | b"emptyimagefile"
        | b"failedtodownloadimage"
        | b"imagefilenotfound"
        | b"dataresidencymismatch"
        | b"maxoutputtokens"
        | b"sessionbudgetexceeded"
        | b"persistedquerynotfound"
        | b"querycomplexityreached"
        | b"maxnodelimitexceeded" => 400,
        b"unauthorized" | b"notauthenticated" | b"notauthed" | b"invalidauth" | b"invalidtoken" => {
            401
        }
        b"billing" | b"paymentrequired" | b"insufficientcredits" => 402,
        b"permission" | b"permissiondenied" | b"forbidden" | b"accessdenied" => 403,
        b"conflict" | b"alreadyexists" | b"activeturnnotsteerable" => 409,
        b"requesttoolarge" | b"contenttoolarge" | b"payloadtoolarge" => 413,
        b"unprocessable" | b"unprocessableentity" | b"unprocessablecontent" => 422,
        b"quotaexceeded" => 429,
        b"api" | b"server" | b"internal" | b"internalserver" => 500,
        b"unavailable" | b"serviceunavailable" => 503,
        b"timeout" | b"gatewaytimeout" | b"deadlineexceeded" => 504,
        b"overloaded" => 529,
        stem => return reasons::named(name).and_then(reasons::status_of).or_else(|| mistake(stem)),
    })
}

/// Whole families of names are the caller's doing, such as `invalid_*` and `*_too_large`.
fn mistake(stem: &[u8]) -> Option<u16> {
    let name = std::str::from_utf8(stem).ok()?;
    let has = |parts: &str| parts.split(' ').any(|part| name.contains(part));
    let starts = |parts: &str| parts.split(' ').any(|part| name.starts_with(part));
    let ends = |parts: &str| parts.split(' ').any(|part| name.ends_with(part));
    // An invalid response is the upstream's, but `response_format` is a parameter.
    if has("response output state upstream backend internal") && !ends("format tokens") {
        return None;
    }
    if starts("invalid unsupported") {
        return Some(400);
    }
    // What is missing may be the upstream's own. `ENOTFOUND` is a failed DNS lookup.
    if has("host server service config") || name == "enotfound" {
        return None;
    }
    if starts("missing malformed")
        || ends("invalid required toolarge toosmall toolong tooshort toocomplex")
        || ends("policy policyviolation")
    {
        return Some(400);
    }
    ends("notfound").then_some(404).or(ends("conflict").then_some(409))
}
