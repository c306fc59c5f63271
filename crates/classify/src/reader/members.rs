//! The rest of an upstream's error, for `keep_members`.

use serde_json::Value;
use tower_faultline_core::{Fault, text::is_uri};

use super::{
    clean::Cleaner,
    fields::Fields,
    own,
    role::{Folded, Role},
    shape::{MAX_DEPTH, RawCode},
    text,
    tree::{Json, Member},
};

const MAX_MEMBERS: usize = 32;
/// The size of all the members together, as JSON.
const MAX_BYTES: usize = 8 * 1024;

/// Members that hold internals or an echo of the request, at any depth, beside [`Role::Private`].
const PRIVATE: &[&str] = &[
    "args",
    "arguments",
    "attemptedvalue",
    "body",
    "config",
    "cookies",
    "data",
    "debug",
    "debuginfo",
    "exception",
    "exceptiondetails",
    "file",
    "filename",
    "frames",
    "headers",
    "innerexception",
    "inputs",
    "invalidvalue",
    "invalids",
    "messages",
    "original",
    "parameters",
    "params",
    "payload",
    "prompt",
    "query",
    "raw",
    "received",
    "rejectedvalue",
    "request",
    "sql",
    "stackentries",
    "submitted",
    "value",
    "values",
];

/// `fault` with the type, the title and the extra members of `document`.
pub(super) fn keep(
    mut fault: Fault,
    document: &Json<'_>,
    fields: &Fields<'_>,
    cleaner: &Cleaner<'_>,
) -> Fault {
    let usable = |name: &&str| !is_uri(name) || is_uri_reference(name);
    if let Some(name) = fault.upstream_type().filter(usable).map(str::to_owned) {
        fault = fault.with_type(name);
    }
    let objects = error_objects(document, fields);
    let title = objects.iter().find_map(|object| text::readable(object.text(Role::Title)?));
    if let Some(title) = title {
        fault = fault.with_title(cleaner.name(&title));
    }
    let members = objects.iter().flat_map(|object| object.members());
    let mut room = MAX_BYTES;
    for member in members.filter(|member| is_extra(member) && !fields.came_from(&member.value)) {
        if fault.extensions().count() == MAX_MEMBERS {
            break;
        }
        let Some((name, value)) = shown_member(member, cleaner, 0) else { continue };
        let taken =
            fault.extension(&name).is_some() || (name == "reason" && fault.reason().is_some());
        let left = room.checked_sub(name.len() + value.to_string().len());
        if let Some(left) = left.filter(|_| !taken && !value.is_null()) {
            (fault, room) = (fault.with_extension(name, value), left);
        }
    }
    fault
}

/// The document and the error inside it, innermost first.
fn error_objects<'a>(document: &'a Json<'a>, fields: &Fields<'_>) -> Vec<&'a Json<'a>> {
    let inside = |object: &&'a Json<'a>| {
        let holders = [Role::Error, Role::Message, Role::Detail];
        object.find(&holders, |inner| inner.is_object().then_some(inner))
    };
    let outermost = document.items().first().unwrap_or(document);
    let objects = std::iter::successors(Some(outermost), inside).take(MAX_DEPTH);
    let mut objects: Vec<_> = objects
        .take_while(|object| !fields.came_from(object) && !fields.came_from(document))
        .collect();
    // The `id` of a JSON-RPC response, or of an event, is not part of its error.
    if outermost.has(&[Role::JsonRpc, Role::Choices]) && !objects.is_empty() {
        objects.remove(0);
    }
    objects.reverse();
    objects
}

/// Whether a member says something that the fault does not say already.
fn is_extra(member: &Member<'_>) -> bool {
    let Member { name, role, value } = member;
    match role {
        _ if role.speaks() || own::PRIVATE.contains(&&**name) => false,
        Role::Status | Role::StatusCode => RawCode::of(value).and_then(RawCode::status).is_none(),
        Role::Code | Role::Type | Role::UpstreamType | Role::Title | Role::Param => false,
        // `errors` is ours to write, and an envelope is the whole response of a stream.
        Role::Errors | Role::General | Role::Envelope => false,
        _ => true,
    }
}

fn shown_member(
    member: &Member<'_>,
    cleaner: &Cleaner<'_>,
    depth: usize,
) -> Option<(String, Value)> {
    let folded = Folded::new(&member.name);
    let is_text = !matches!(member.value, Json::Number(_) | Json::Bool(_));
    let private = member.role == Role::Private
        || PRIVATE.iter().any(|name| name.as_bytes() == folded.bytes())
        || (is_text
            && ["input", "body", "trace"]
                .iter()
                .any(|end| folded.bytes().ends_with(end.as_bytes())));
    let mut value = if private { None } else { shown(&member.value, cleaner, depth) }?;
    cleaner.hide_by_name(&member.name, &mut value);
    Some((cleaner.name(&member.name), value))
}

/// `value` without what is private in it. A list is all shown or not at all, as a stack is a list.
fn shown(value: &Json<'_>, cleaner: &Cleaner<'_>, depth: usize) -> Option<Value> {
    match value {
        _ if depth > MAX_DEPTH => None,
        Json::Text(text) => {
            let text = text::without_colours(text);
            (!text::has_trace(&text) && !text::has_markup(&text))
                .then(|| cleaner.message(&text).into())
        }
        Json::List(items) => items.iter().map(|item| shown(item, cleaner, depth + 1)).collect(),
        // All of Google's `DebugInfo` is internals.
        Json::Object(_) if value.named("stack_entries").is_some() => Some(Value::Null),
        Json::Object(object) => {
            let members = object.members.iter();
            Some(members.filter_map(|member| shown_member(member, cleaner, depth + 1)).collect())
        }
        _ => Some(value.to_value()),
    }
}

/// A URI that redaction has changed has brackets, and is none.
fn is_uri_reference(text: &str) -> bool {
    text.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-._~:/?#@!$&'()*+,;=%".contains(&byte))
}
