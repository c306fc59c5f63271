//! A parsed document. It borrows its text from the body, and keeps its members in their order.

use std::{borrow::Cow, fmt};

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Number, Value};
use tower_faultline_core::config::same_name;

use super::role::Role;

#[derive(Debug, Default)]
pub(super) enum Json<'a> {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    List(Vec<Json<'a>>),
    Object(Object<'a>),
}

#[derive(Debug, Default)]
pub(super) struct Object<'a> {
    pub(super) members: Vec<Member<'a>>,
    /// A bit for the role of each member, since most lookups are for one that is absent.
    roles: u64,
}

#[derive(Debug)]
pub(super) struct Member<'a> {
    pub(super) name: Cow<'a, str>,
    pub(super) role: Role,
    pub(super) value: Json<'a>,
}

impl<'a> Object<'a> {
    #[inline]
    pub(super) fn push(&mut self, name: Cow<'a, str>, value: Json<'a>) {
        let role = Role::of(&name);
        self.roles |= role.bit();
        self.members.push(Member { name, role, value });
    }
}

impl<'a> Json<'a> {
    pub(super) fn members(&self) -> &[Member<'a>] {
        if let Self::Object(object) = self { &object.members } else { &[] }
    }

    pub(super) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Whether it has a member in any of these roles, even a null one.
    #[inline(always)]
    pub(super) fn has(&self, roles: &[Role]) -> bool {
        let wanted = roles.iter().fold(0, |bits, role| bits | role.bit());
        matches!(self, Self::Object(object) if object.roles & wanted != 0)
    }

    /// The first member in this role that is not null.
    #[inline(always)]
    pub(super) fn get(&self, role: Role) -> Option<&Self> {
        if self.has(&[role]) { self.with_role(role).next() } else { None }
    }

    /// The first answer for a member in one of `roles`, which are tried in that order.
    #[inline(always)]
    pub(super) fn find<'s, T>(
        &'s self,
        roles: &[Role],
        mut read: impl FnMut(&'s Self) -> Option<T>,
    ) -> Option<T> {
        if !self.has(roles) {
            return None;
        }
        let mut present = roles.iter().filter(|role| self.has(&[**role]));
        present.find_map(|role| self.with_role(*role).find_map(&mut read))
    }

    fn with_role(&self, role: Role) -> impl Iterator<Item = &Self> {
        let members = self.members().iter().filter(move |member| member.role == role);
        members.map(|member| &member.value).filter(|value| !matches!(value, Self::Null))
    }

    /// A member whose name has no role, in any letter case, with or without `_` and `-`.
    pub(super) fn named(&self, name: &str) -> Option<&Self> {
        let member = self.members().iter().find(|member| same_name(&member.name, name))?;
        Some(&member.value).filter(|value| !matches!(value, Self::Null))
    }

    /// The member in this role, if it is a string that is not blank.
    #[inline(always)]
    pub(super) fn text(&self, role: Role) -> Option<&str> {
        self.get(role)?.as_text()
    }

    /// The member of exactly this name, or null.
    pub(super) fn exact(&self, name: &str) -> &Self {
        let member = self.members().iter().find(|member| member.name == name);
        member.map_or(const { &Json::Null }, |member| &member.value)
    }

    pub(super) fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The string, trimmed, unless it is blank.
    pub(super) fn as_text(&self) -> Option<&str> {
        Some(self.as_str()?.trim_ascii()).filter(|text| !text.is_empty())
    }

    pub(super) fn as_i64(&self) -> Option<i64> {
        let Self::Number(number) = self else { return None };
        // Some writers have only fractions, and give 429 as `429.0`.
        let whole = || number.as_f64().filter(|n| n.fract() == 0.0 && n.abs() < 1e15);
        number.as_i64().or_else(|| whole().map(|n| n as i64))
    }

    pub(super) fn is_object(&self) -> bool {
        matches!(self, Self::Object(_))
    }

    /// Whether it is a list or an object with something in it.
    pub(super) fn has_contents(&self) -> bool {
        !self.items().is_empty() || !self.members().is_empty()
    }

    pub(super) fn into_owned(self) -> Json<'static> {
        match self {
            Self::Null => Json::Null,
            Self::Bool(flag) => Json::Bool(flag),
            Self::Number(number) => Json::Number(number),
            Self::Text(text) => Json::Text(text.into_owned().into()),
            Self::List(items) => Json::List(items.into_iter().map(Self::into_owned).collect()),
            Self::Object(Object { members, roles }) => {
                let own = |Member { name, role, value }: Member<'_>| Member {
                    name: name.into_owned().into(),
                    role,
                    value: value.into_owned(),
                };
                Json::Object(Object { members: members.into_iter().map(own).collect(), roles })
            }
        }
    }

    pub(super) fn to_value(&self) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(*flag),
            Self::Number(number) => Value::Number(number.clone()),
            Self::Text(text) => Value::from(&**text),
            Self::List(items) => items.iter().map(Self::to_value).collect(),
            Self::Object(object) => object
                .members
                .iter()
                .map(|member| (&*member.name, member.value.to_value()))
                .collect(),
        }
    }
}

impl<'de> Deserialize<'de> for Json<'de> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Builder)
    }
}

struct Builder;

impl<'de> Visitor<'de> for Builder {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json<'de>, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json<'de>, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json<'de>, E> {
        Ok(Number::from_f64(number).map_or(Json::Null, Json::Number))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Json<'de>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element()? {
            items.push(item);
        }
        Ok(Json::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json<'de>, A::Error> {
        let mut object = Object::default();
        while let Some((Json::Text(name), value)) = map.next_entry::<Json<'de>, Json<'de>>()? {
            // This is how a fraction arrives if any crate turns on `arbitrary_precision`.
            if name == "$serde_json::private::Number" {
                let number = value.as_text().and_then(|text| text.parse().ok());
                return Ok(number.map_or(Json::Null, Json::Number));
            }
            object.push(name, value);
        }
        Ok(Json::Object(object))
    }
}
