//! Byte searches that tell, without parsing, that events are of no interest.
//!
//! A quote inside a JSON string is escaped, so a model's text never looks like a quoted key.

use std::sync::LazyLock;

use memchr::memmem::Finder;

/// A searcher that is built once.
pub(super) type Needle = LazyLock<Finder<'static>>;

macro_rules! needle {
    ($text:literal) => {
        std::sync::LazyLock::new(|| memchr::memmem::Finder::new($text))
    };
}
pub(super) use needle;

pub(super) static DONE: Needle = needle!("[DONE]");

/// What precedes and what follows each occurrence of `needle`.
#[inline]
pub(super) fn around<'a>(
    needle: &'static Needle,
    bytes: &'a [u8],
) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
    let (finder, mut from) = (&**needle, 0);
    std::iter::from_fn(move || {
        let at = from + finder.find(&bytes[from..])?;
        from = at + finder.needle().len();
        Some((&bytes[..at], &bytes[from..]))
    })
}

/// The value, and all after it, where `after_key` follows a member's name.
#[inline]
pub(super) fn value(after_key: &[u8]) -> Option<&[u8]> {
    after_key.trim_ascii_start().strip_prefix(b":").map(<[u8]>::trim_ascii_start)
}

/// The same, as a whole number.
#[inline]
pub(super) fn number(after_key: &[u8]) -> Option<u64> {
    let mut digits = value(after_key)?.iter().map_while(|&byte| char::from(byte).to_digit(10));
    let first = digits.next()?.into();
    digits.try_fold(first, |number: u64, digit| number.checked_mul(10)?.checked_add(digit.into()))
}

/// Whether the word is there, other than as the name of a member that is null.
#[inline]
pub(super) fn mentions_error(bytes: &[u8]) -> bool {
    // Without its first letter, it matches `Error` too.
    static ERROR: Needle = needle!("rror");
    around(&ERROR, bytes).any(|(_, after)| {
        !after.strip_prefix(b"\"").and_then(value).is_some_and(|value| value.starts_with(b"null"))
    })
}
