//! One item of a validator's list, such as `{"loc": ["body", "email"], "msg": "Field required"}`.

use super::{
    Fields,
    location::{Location, Place},
};
use crate::reader::{
    role::{CODES, MESSAGES, Role, STATUSES},
    shape::{MAX_ITEMS, RawCode, is_name},
    tree::Json,
};

/// The members that name the field, best first, after those in [`Role::Field`].
const PATHS: &[&str] = &[
    "loc",
    "instance_path",
    "data_path",
    "instance_location",
    "property",
    "property_name",
    "attr",
    "attribute",
    "path",
    "param",
    "key",
    "target",
];
/// The members that say which part of the request has the field.
const PLACES: &[&str] = &["location", "location_type", "in", "source"];
/// The members that list several fields which share the error.
const SHARERS: &[&str] = &["params", "keys", "member_names"];
/// The members that hold the message of an entry that names its field, where no usual one does.
const PROBLEMS: &[&str] = &["issue", "problem", "text", "explanation"];
/// The members that name the rule which failed, after a code.
const RULES: &[&str] = &["type", "keyword", "rule", "tag", "kind", "reason"];
/// The members that hold the value which was rejected.
const REJECTED: &[&str] =
    &["input", "value", "rejected_value", "attempted_value", "invalid_value", "received"];

impl<'a> Fields<'a> {
    /// Adds the errors of `entry`, unless it is none. One that is `keyed` is at `at`, whatever
    /// path it gives itself.
    pub(super) fn entry(&mut self, entry: &'a Json<'a>, at: &Location<'a>, keyed: bool) -> bool {
        let (start, own) = (self.list.len(), locate(entry, at));
        let located = own.is_some();
        let at = match own {
            Some(own) if !keyed => own,
            own => at.in_place(own.and_then(|own| own.place)),
        };
        let sharers =
            SHARERS.iter().find_map(|name| entry.named(name)).map_or(&[][..], Json::items);
        let sharers = sharers.iter().filter_map(Json::as_text).take(MAX_ITEMS);
        let mut places: Vec<_> = sharers.map(|name| at.child(name)).collect();
        let located = located || !places.is_empty();
        if places.is_empty() {
            places.push(at);
        }
        let mut read = false;
        for at in &places {
            read |= self.details(entry, at, located);
        }
        self.remove_rejected_value(entry, start);
        read
    }

    fn details(&mut self, entry: &'a Json<'a>, at: &Location<'a>, located: bool) -> bool {
        let lesser = [Role::Description, Role::Title, Role::Reason, Role::Error];
        let detail =
            entry.find(MESSAGES, Json::as_text).or_else(|| entry.find(&lesser, Json::as_text));
        let code = code(entry, detail);
        if let Some(detail) = detail {
            return self.add(at, detail, code);
        }
        if !located {
            return false;
        }
        let mut read = false;
        let listed = entry.find(&[Role::Messages, Role::Errors, Role::Message], Some);
        for detail in listed.map_or(&[][..], Json::items).iter().filter_map(Json::as_text) {
            read |= self.add(at, detail, code);
        }
        read |= self.constraints(entry, at);
        let said = || PROBLEMS.iter().find_map(|name| entry.named(name)?.as_text());
        read = read || said().is_some_and(|detail| self.add(at, detail, code));
        // GitHub and Go's validator give only the rule.
        read || code.and_then(RawCode::name).is_some_and(|rule| self.add(at, rule, code))
    }

    /// class-validator maps each rule to its message, and nests the fields of a field.
    fn constraints(&mut self, entry: &'a Json<'a>, at: &Location<'a>) -> bool {
        let mut read = false;
        for rule in entry.named("constraints").map_or(&[][..], Json::members) {
            let code = Some(RawCode::Text(&rule.name));
            read |= rule.value.as_text().is_some_and(|detail| self.add(at, detail, code));
        }
        let children = entry.named("children").filter(|_| !at.is_too_deep());
        for child in children.map_or(&[][..], Json::items) {
            if let Some(name) = child.named("property").and_then(Json::as_text) {
                read |= self.constraints(child, &at.step(name.into()));
            }
        }
        read
    }

    /// Some messages quote the value. Without the quotes, it could be one of their own words.
    fn remove_rejected_value(&mut self, entry: &Json<'_>, start: usize) {
        let holders = [Some(entry), entry.named("context")].into_iter().flatten();
        let values =
            holders.flat_map(|holder| REJECTED.iter().filter_map(|name| holder.named(name)));
        for value in values.filter_map(Json::as_text) {
            for quote in ['"', '\'', '`'] {
                let quoted = format!("{quote}{value}{quote}");
                for field in self.list.iter_mut().skip(start) {
                    if field.detail.contains(&quoted) && field.at.name() != value {
                        let hidden = format!("{quote}[redacted]{quote}");
                        field.detail = field.detail.replace(&quoted, &hidden).into();
                    }
                }
            }
        }
    }
}

fn code<'a>(entry: &'a Json<'a>, detail: Option<&str>) -> Option<RawCode<'a>> {
    let mut rules = RULES.iter().filter_map(|name| entry.named(name)?.as_text());
    let is_rule = |rule: &&str| {
        is_name(rule) && !rule.contains(':') && *rule != "field" && Some(*rule) != detail
    };
    (entry.find(CODES, RawCode::of))
        .or_else(|| rules.find(is_rule).map(RawCode::Text))
        // Rails's `errors.details` has only the rule, and calls it the error.
        .or_else(|| entry.text(Role::Error).filter(|rule| is_name(rule)).map(RawCode::Text))
}

pub(super) fn is_located(entry: &Json<'_>) -> bool {
    locate(entry, &Location::default()).is_some_and(|at| at.place.is_some())
}

/// Where `entry` says that it applies.
fn locate<'a>(entry: &'a Json<'a>, around: &Location<'a>) -> Option<Location<'a>> {
    let text = |name: &str| entry.named(name)?.as_text();
    // The path of a GraphQL error is in the response.
    if entry.has(&[Role::Extensions]) || entry.named("locations").is_some() {
        return None;
    }
    for holder in [entry.get(Role::Source), Some(entry)].into_iter().flatten() {
        for (member, place) in [("parameter", Place::Parameter), ("header", Place::Header)] {
            if let Some(name) = holder.named(member).and_then(Json::as_text) {
                return Some(Location::of(place).child(name));
            }
        }
    }
    let root = around.root().in_place(PLACES.iter().find_map(|name| Place::named(text(name)?)));
    let is_path = |path: &&Json<'_>| matches!(path, Json::Text(_) | Json::List(_));
    // Beside a status, `path` is the request's.
    let names = PATHS.iter().filter(|name| **name != "path" || !entry.has(STATUSES));
    let path = (entry.get(Role::Field).or_else(|| entry.get(Role::Source)?.get(Role::Field)))
        .into_iter()
        .chain(names.filter_map(|name| entry.named(name)))
        .find(is_path);
    let mut at = match path {
        Some(Json::Text(path)) => root.child(path),
        Some(steps) if entry.named("loc").is_some() => pydantic(entry, steps.items(), root),
        Some(steps) => along(steps.items(), root),
        None => match (text("location"), text("name")) {
            (Some(path), _) if Place::named(path).is_none() => match path.split_once('.') {
                Some((first, rest)) if Place::named(first).is_some() => {
                    root.in_place(Place::named(first)).child(rest)
                }
                _ => root.child(path),
            },
            // Elsewhere, `name` is the error's class.
            (_, Some(name)) if root.place.is_some() || entry.has(&[Role::Reason]) => {
                root.child(name)
            }
            _ => return None,
        },
    };
    // Ajv points at the object, and names the property beside that.
    let params = entry.named("params");
    let mut properties = ["missingProperty", "additionalProperty"].iter();
    if let Some(name) = properties.find_map(|name| params?.named(name)?.as_text()) {
        at.push(name.into());
    }
    Some(at)
}

/// FastAPI starts a `loc` with the part of the request, and pydantic alone does not.
fn pydantic<'a>(entry: &Json<'_>, steps: &'a [Json<'a>], root: Location<'a>) -> Location<'a> {
    let Some((first, rest)) = steps.split_first() else { return root };
    let place = first.as_text().filter(|name| {
        *name == "body"
            || (matches!(*name, "query" | "path" | "header" | "cookie") && !rest.is_empty())
    });
    match place.and_then(Place::named) {
        // The step after `body` is then an offset in the text.
        Some(place) if entry.text(Role::Type) == Some("json_invalid") => Location::of(place),
        Some(place) => along(rest, Location::of(place)),
        None => along(steps, root),
    }
}

fn along<'a>(steps: &'a [Json<'a>], mut at: Location<'a>) -> Location<'a> {
    for step in steps {
        match step {
            Json::Text(name) => at.push((&**name).into()),
            Json::Number(index) => at.push(index.to_string().into()),
            _ => {}
        }
    }
    at
}
