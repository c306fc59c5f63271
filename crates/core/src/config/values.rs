//! The value types of config tables.

use std::{fmt, sync::Arc, time::Duration};

use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::ConfigError;

/// Whether two names are the same but for letter case, `-` and `_`.
pub fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.trim().bytes().filter(|byte| !b"-_".contains(byte)).map(|b| b.to_ascii_lowercase())
    }
    letters(a).eq(letters(b))
}

/// The error for a name that is none of `choices`.
pub fn unknown_name(setting: &'static str, name: &str, choices: &[&str]) -> ConfigError {
    ConfigError::new(setting, format!("{name:?} is not one of: {}", choices.join(", ")))
}

/// Implements `FromStr` and `Deserialize` from a table of names. Those after `also` are accepted
/// but not advertised.
#[doc(hidden)]
#[macro_export]
macro_rules! named_values {
    ($type:ty, $setting:literal, { $($name:literal => $value:expr,)* }
        $(also { $($alias:literal => $aliased:expr,)* })?) => {
        impl ::std::str::FromStr for $type {
            type Err = $crate::ConfigError;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                use $crate::config::{same_name, unknown_name};
                $(if same_name(name, $name) { return Ok($value); })*
                $($(if same_name(name, $alias) { return Ok($aliased); })*)?
                Err(unknown_name($setting, name, &[$($name),*]))
            }
        }

        impl<'de> $crate::config::serde::Deserialize<'de> for $type {
            fn deserialize<D>(deserializer: D) -> Result<Self, D::Error>
            where
                D: $crate::config::serde::Deserializer<'de>,
            {
                let choices = concat!("one of:", $(" ", $name),*);
                $crate::config::parse_text(deserializer, choices, str::parse)
            }
        }
    };
}

/// Deserializes a string, and parses it while the format still knows where it stands.
pub fn parse_text<'de, D: Deserializer<'de>, T, E: fmt::Display>(
    deserializer: D,
    expected: &'static str,
    parse: fn(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    struct Text<T, E>(&'static str, fn(&str) -> Result<T, E>);

    impl<T, P: fmt::Display> Visitor<'_> for Text<T, P> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            (self.1)(text).map_err(E::custom)
        }
    }

    deserializer.deserialize_str(Text(expected, parse))
}

/// A duration with its unit, such as `"30s"`.
#[derive(Clone, Copy, Debug)]
pub struct Span(pub Duration);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const EXPECTED: &str = r#"a duration with its unit, such as "250ms", "30s" or "2m""#;
        parse_text(deserializer, EXPECTED, |text| {
            // Capitals are refused: to humantime, "5M" is five months.
            let parsed = humantime::parse_duration(text.trim()).ok();
            let parsed = parsed.filter(|_| !text.contains(char::is_uppercase));
            parsed.map(Span).ok_or_else(|| format!("{text:?} is not {EXPECTED}"))
        })
    }
}

/// The duration of a setting for which zero makes no sense.
pub fn positive(
    setting: &'static str,
    span: Option<Span>,
) -> Result<Option<Duration>, ConfigError> {
    match span {
        Some(Span(Duration::ZERO)) => Err(ConfigError::new(setting, "must be longer than zero")),
        span => Ok(span.map(|span| span.0)),
    }
}

/// The bytes of a setting that is given in KiB.
pub fn kib(setting: &'static str, kib: Option<usize>) -> Result<Option<usize>, ConfigError> {
    match kib {
        Some(0) => Err(ConfigError::new(setting, "must be at least 1")),
        Some(kib) if kib > usize::MAX / 1024 => {
            Err(ConfigError::new(setting, format!("{kib} KiB is more than memory can hold")))
        }
        kib => Ok(kib.map(|kib| kib * 1024)),
    }
}

/// A user's hook inside settings that can be cloned, compared and printed.
pub struct Hook<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Clone for Hook<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> PartialEq for Hook<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> fmt::Debug for Hook<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
