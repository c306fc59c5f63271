//! Finding a validator's field errors.
//!
//! Validators write either a list of entries, each of which says where it applies, or a map from
//! fields to their errors. A map looks much like any other object, so it counts only if all of it
//! reads as errors.

mod entry;
mod location;

use std::borrow::Cow;

use serde_json::{Map, Value};

use self::location::{Location, Place};
use super::{
    clean::Cleaner,
    role::{LISTS, Role, STATUSES},
    shape::{MAX_DEPTH, MAX_ITEMS, RawCode},
    text,
    tree::{Json, Member},
};

const MAX_FIELDS: usize = 100;

/// Words that tell a complaint from a value.
const COMPLAINTS: &[&str] = &[
    "already",
    "blank",
    "can't",
    "cannot",
    "ensure",
    "exceeds",
    "expected",
    "incorrect",
    "invalid",
    "mandatory",
    "missing",
    "must",
    "not",
    "required",
    "should",
    "taken",
    "too",
    "unknown",
    "valid",
];

/// How sure it is that an object holds errors, by where it was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    /// It may be data, or the caller's input. Each string must be a complaint.
    Doubtful,
    /// It is the document, or its error. A list of sentences counts.
    Likely,
    /// Its name says so.
    Known,
}

#[derive(Debug)]
struct Field<'a> {
    at: Location<'a>,
    detail: Cow<'a, str>,
    code: Option<RawCode<'a>>,
}

/// The field errors of one document.
#[derive(Debug, Default)]
pub(super) struct Fields<'a> {
    list: Vec<Field<'a>>,
    /// The lists and maps that they were read from.
    holders: Vec<&'a Json<'a>>,
    /// The status is one that validators answer with.
    refused: bool,
    /// The document is a list of one, which some services wrap around every error.
    wrapped: bool,
}

pub(super) fn find<'a>(document: &'a Json<'a>, refused: bool) -> Fields<'a> {
    let mut fields = Fields { refused, wrapped: document.items().len() == 1, ..Fields::default() };
    let inside = document
        .items()
        .first()
        .filter(|inner| fields.wrapped && inner.has(&[Role::Errors]) && !inner.has(&[Role::Field]));
    fields.search(inside.unwrap_or(document), Trust::Likely, 0);
    fields
}

impl<'a> Fields<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn came_from(&self, value: &Json<'_>) -> bool {
        self.holders.iter().any(|holder| std::ptr::addr_eq(*holder, value))
    }

    /// The `errors` member, and a message that names each field.
    ///
    /// Each piece is redacted alone, because `password: required` looks like a credential.
    pub(super) fn describe(&self, cleaner: &Cleaner<'_>) -> (Value, String) {
        let (mut errors, mut lines) = (Vec::new(), Vec::new());
        for Field { at, detail, code } in &self.list {
            let (detail, name) = (cleaner.message(detail), cleaner.name(&at.name()));
            let mut error = Map::new();
            let (member, place) = match at.place {
                Some(Place::Parameter) if !at.is_root() => ("parameter", name.clone()),
                Some(Place::Header) if !at.is_root() => ("header", name.clone()),
                _ => ("pointer", at.pointer(|step| cleaner.name(step))),
            };
            error.insert(member.into(), place.into());
            let name = name.strip_prefix("0.").filter(|_| self.wrapped).unwrap_or(&name);
            lines.push(match starts_with_name(&detail, name) {
                true => detail.clone(),
                false => format!("{name}: {detail}"),
            });
            error.insert("detail".into(), detail.into());
            match code {
                Some(RawCode::Text(code)) => error.insert("code".into(), cleaner.name(code).into()),
                Some(RawCode::Number(code)) => error.insert("code".into(), (*code).into()),
                None => None,
            };
            errors.push(Value::Object(error));
        }
        lines.dedup();
        (errors.into(), cleaner.cut(lines.join("; ").into()))
    }

    fn search(&mut self, value: &'a Json<'a>, trust: Trust, depth: usize) {
        if depth > MAX_DEPTH || !value.has_contents() {
            return;
        }
        // Most errors are a message and a few labels.
        let is_flat =
            |member: &Member<'_>| member.role != Role::Field && !member.value.has_contents();
        if trust < Trust::Known
            && value.text(Role::Message).is_some()
            && value.members().iter().all(is_flat)
        {
            return;
        }
        if let [Member { role: Role::Error, value: error, .. }] = value.members() {
            return self.search(error, trust.min(Trust::Likely), depth + 1);
        }
        let start = self.list.len();
        let may_hold = !value.is_object()
            || (value.members().iter().any(may_be_field)
                && (trust == Trust::Known || !wraps(value)));
        if may_hold && self.attempt(value, &Location::default(), trust) {
            if self.list.iter().skip(start).any(|field| field.at.is_stated()) {
                return self.holders.push(value);
            }
            self.list.truncate(start);
        }
        for item in value.items().iter().take(MAX_ITEMS) {
            self.search(item, trust.min(Trust::Likely), depth + 1);
        }
        for member in value.members().iter().filter(|member| member.value.has_contents()) {
            let trust = match member.role {
                Role::Errors | Role::Messages => Trust::Known,
                Role::Details if !value.members().iter().take(MAX_ITEMS).any(is_message) => {
                    Trust::Known
                }
                Role::Details | Role::Fields if self.refused && speaks_of_validation(value) => {
                    Trust::Likely
                }
                Role::Details | Role::Fields | Role::Data => Trust::Doubtful,
                Role::Envelope if member.value.has(&[Role::Error, Role::Errors]) => Trust::Doubtful,
                role if role.speaks() => trust.min(Trust::Likely),
                _ => continue,
            };
            self.search(&member.value, trust, depth + 1);
        }
        if self.list.len() == start {
            self.beside_message(value, trust);
        }
    }

    /// An error may name its one field beside its message, or have its fields' lists there.
    fn beside_message(&mut self, error: &'a Json<'a>, trust: Trust) {
        if error.text(Role::Field).is_some() {
            self.entry(error, &Location::default(), false);
        } else if self.refused && trust == Trust::Likely {
            for Member { name, role, value } in error.members() {
                let start = self.list.len();
                let sentences =
                    value.items().iter().all(|item| item.as_text().is_some_and(is_sentence));
                if *role == Role::Other && !value.items().is_empty() && sentences {
                    self.attempt(value, &Location::default().child(name), Trust::Doubtful);
                }
                self.holders.extend((self.list.len() > start).then_some(value));
            }
        }
    }

    /// Adds the errors in `value`, or nothing unless all of it reads as errors.
    fn attempt(&mut self, value: &'a Json<'a>, at: &Location<'a>, trust: Trust) -> bool {
        let start = self.list.len();
        let read = self.read(value, at, trust);
        if !read {
            self.list.truncate(start);
        }
        read
    }

    fn read(&mut self, value: &'a Json<'a>, at: &Location<'a>, trust: Trust) -> bool {
        match value {
            Json::Null => true,
            _ if at.is_too_deep() => false,
            Json::List(items) => {
                items.iter().enumerate().all(|(index, item)| self.item(item, index, at, trust))
            }
            Json::Object(_) => self.map(value, at, trust),
            _ => false,
        }
    }

    fn item(&mut self, item: &'a Json<'a>, index: usize, at: &Location<'a>, trust: Trust) -> bool {
        if let Json::Text(text) = item {
            let counts = match trust {
                Trust::Known => true,
                Trust::Likely => is_sentence(text) || is_complaint(text),
                Trust::Doubtful => is_complaint(text),
            };
            return counts && self.add(at, text, None);
        }
        let start = self.list.len();
        if item.is_object() && self.entry(item, at, false) {
            // Any record may have a `message`, so one under a field's name needs a code as well.
            let is_sure = |field: &Field<'_>| field.code.is_some() || field.at != *at;
            return trust == Trust::Known
                || at.is_root()
                || self.list.iter().skip(start).all(is_sure);
        }
        match item.members().iter().any(|member| member.value.as_text().is_some()) {
            // `[{"email": "is taken"}]` lists errors, and not the items of a list in the request.
            true => self.read(item, at, trust.min(Trust::Likely)),
            false => self.read(item, &at.item(index), trust),
        }
    }

    fn map(&mut self, map: &'a Json<'a>, at: &Location<'a>, trust: Trust) -> bool {
        let strings = || map.members().iter().filter(|member| member.value.as_text().is_some());
        let speaks = strings().any(is_message);
        // Without a name that only a field would have, it is an error with a message.
        let has_field = strings().any(|member| member.role == Role::Other);
        if (speaks && trust < Trust::Known)
            || (!has_field && (speaks || trust < Trust::Known) && strings().next().is_some())
        {
            return false;
        }
        let by_place = at.is_root() && !at.is_stated() && map.members().iter().all(is_place);
        map.members().iter().all(|member| {
            let Member { name, role, value } = member;
            let place = Place::named(name).filter(|_| by_place && trust != Trust::Likely);
            let inner = match (role, place) {
                (_, Some(place)) => Location::of(place),
                (Role::Errors | Role::General, _) => at.unchanged(),
                _ if is_branch(member) => at.unchanged(),
                _ => at.child(name),
            };
            match value {
                Json::Number(_) => at.is_root() && STATUSES.contains(role),
                _ if matches!(role, Role::Private | Role::Data) => {
                    let listed = trust == Trust::Known && !value.items().is_empty();
                    match value.as_text() {
                        Some(text) if trust == Trust::Known && is_complaint(text) => {
                            self.add(&inner, text, None)
                        }
                        _ => self.attempt(
                            value,
                            &inner,
                            if listed { trust } else { Trust::Doubtful },
                        ),
                    };
                    true
                }
                Json::Text(text) => {
                    let counts = match trust {
                        Trust::Known if at.is_root() => {
                            is_sentence(text) || (*role == Role::Other && !speaks)
                        }
                        Trust::Known => is_complaint(text),
                        _ => self.refused && is_complaint(text),
                    };
                    counts && self.add(&inner, text, None)
                }
                _ => {
                    let is_entry = value.members().iter().any(is_message)
                        && (trust == Trust::Known || place.is_some() || entry::is_located(value));
                    let trust = if *role == Role::Errors { Trust::Known } else { trust };
                    (is_entry && self.entry(value, &inner, !inner.is_root()))
                        || self.read(value, &inner, trust)
                }
            }
        })
    }

    /// Adds one error, unless `detail` is no message. Those past the limit are left out.
    fn add(&mut self, at: &Location<'a>, detail: &'a str, code: Option<RawCode<'a>>) -> bool {
        let Some(detail) = text::readable(detail) else { return false };
        if self.list.len() < MAX_FIELDS {
            self.list.push(Field { at: at.clone(), detail, code });
        }
        true
    }
}

/// Whether a member could be a field's, rather than part of the document around them.
fn may_be_field(member: &Member<'_>) -> bool {
    let Member { role, value, .. } = member;
    let holds = role.speaks()
        || matches!(role, Role::Fields | Role::Hint)
        || (LISTS.contains(role) && *role != Role::General);
    !holds && (value.has_contents() || value.as_text().is_some())
}

/// Whether an object has its errors in one member. The others may then echo the input.
fn wraps(value: &Json<'_>) -> bool {
    let holds_errors = |member: &Member<'_>| match member.role {
        Role::Errors => true,
        role => role.speaks() && member.value.items().first().unwrap_or(&member.value).is_object(),
    };
    value.members().iter().any(holds_errors)
        && !value.has(&[Role::General])
        && !value.members().iter().any(is_branch)
}

fn is_message(member: &Member<'_>) -> bool {
    member.role.speaks() && member.value.as_text().is_some()
}

fn speaks_of_validation(error: &Json<'_>) -> bool {
    let members = error.members().iter().take(MAX_ITEMS).filter(|member| member.role.speaks());
    members.filter_map(|member| member.value.as_text()).any(|text| text.contains("alidation"))
}

fn is_place(member: &Member<'_>) -> bool {
    member.value.is_object() && Place::named(&member.name).is_some()
}

/// Whether a member only leads to the next level, as in the trees of zod and of Symfony's forms.
fn is_branch(member: &Member<'_>) -> bool {
    let Member { name, value, .. } = member;
    let mut nodes = value.items().iter().chain(value.members().iter().map(|node| &node.value));
    matches!(&**name, "properties" | "items" | "children")
        && nodes.any(|node| node.has(&[Role::Errors]))
}

fn is_sentence(text: &str) -> bool {
    !text.is_ascii() || text.contains(' ')
}

fn is_complaint(text: &str) -> bool {
    let mut words = text.split(|c: char| !c.is_ascii_alphabetic() && c != '\'');
    words.any(|word| COMPLAINTS.iter().any(|known| word.eq_ignore_ascii_case(known)))
}

/// Whether `detail` has no need of `name` before it, as `"email" is required` has not.
fn starts_with_name(detail: &str, name: &str) -> bool {
    let rest = detail.trim_start_matches(['"', '\'', '`']).strip_prefix(name);
    name.is_empty() || rest.is_some_and(|rest| rest.starts_with([' ', ':', '"', '\'', '`']))
}
