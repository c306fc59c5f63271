//! Reading settings as people write them.

mod values;

use std::{error::Error, fmt};

use serde::de::{
    self, Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor,
};

pub use serde;

pub use self::values::*;

/// The error for an invalid setting. Its message names the setting, and says what is valid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: &'static str,
    problem: String,
}

impl ConfigError {
    #[doc(hidden)]
    pub fn new(setting: &'static str, problem: impl Into<String>) -> Self {
        Self { setting, problem: problem.into() }
    }

    /// The name of the setting.
    pub fn setting(&self) -> &str {
        self.setting
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid `{}`: {}", self.setting, self.problem)
    }
}

impl Error for ConfigError {}

/// Deserializes a struct of your own as leniently as this library's config tables. Its keys may be
/// in any letter case, with `-` or `_` between the words.
///
/// ```
/// # use tower_faultline_core::AnyCase;
/// #[derive(serde::Deserialize)]
/// struct Route {
///     error_keys: bool,
/// }
///
/// let AnyCase(route): AnyCase<Route> = serde_json::from_str(r#"{"Error-Keys": true}"#)?;
/// assert!(route.error_keys);
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AnyCase<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for AnyCase<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(Respell { inner: deserializer, fields: &[] }).map(Self)
    }
}

/// Wraps the deserializer, and then the visitor, to get at a struct's entries.
struct Respell<T> {
    inner: T,
    fields: &'static [&'static str],
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Respell<D> {
    type Error = D::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, D::Error> {
        self.inner.deserialize_struct(name, fields, Respell { inner: visitor, fields })
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Respell<V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a table with keys among: {}", self.fields.join(", "))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<V::Value, A::Error> {
        self.inner.visit_map(Entries { map, fields: self.fields, key: "" })
    }
}

struct Entries<A> {
    map: A,
    fields: &'static [&'static str],
    /// The field whose value comes next.
    key: &'static str,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Entries<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        self.map.next_key_seed(Key { seed, fields: self.fields, found: &mut self.key })
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.map.next_value_seed(ValueOf { seed, key: self.key })
    }
}

/// Spells a key as its field is spelled.
struct Key<'a, K> {
    seed: K,
    fields: &'static [&'static str],
    found: &'a mut &'static str,
}

impl<'de, K: DeserializeSeed<'de>> DeserializeSeed<'de> for Key<'_, K> {
    type Value = K::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<K::Value, D::Error> {
        let key = String::deserialize(deserializer)?;
        let field = self.fields.iter().copied().find(|field| same_name(field, &key));
        *self.found = field.unwrap_or_default();
        let key: de::value::StrDeserializer<'_, D::Error> =
            field.unwrap_or(&key).into_deserializer();
        self.seed.deserialize(key)
    }
}

/// Names the key in a bad value's error, which most formats do not.
struct ValueOf<V> {
    seed: V,
    key: &'static str,
}

impl<'de, V: DeserializeSeed<'de>> DeserializeSeed<'de> for ValueOf<V> {
    type Value = V::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<V::Value, D::Error> {
        self.seed.deserialize(deserializer).map_err(|error| {
            let text = error.to_string();
            // The error of a table further in keeps its own key, and its place in the file.
            if text.contains("invalid `") || text.contains(" field `") {
                return error;
            }
            de::Error::custom(ConfigError::new(self.key, text.trim_end()))
        })
    }
}
