//! What a value looks like, whatever stands near it.

use super::bytes::{ends_with, is_among, parts, starts_with_any, unpunctuated};

/// Words that a validator or an error's cause has, and a password hardly ever.
const COMPLAINTS: &str = "is was has must should can cannot may does no not too please field \
    required missing invalid incorrect wrong empty blank weak short long error unknown timeout \
    mismatch forbidden unavailable mandatory least null none nil true false yes string";

/// How many of the characters in `token` look random.
pub(super) fn noise(token: &[u8]) -> usize {
    // Beside a random part, the parts that are too short to judge are random unless they are plain.
    let is_plain = |part: &&[u8]| {
        part.iter().all(u8::is_ascii_digit)
            || part.iter().all(u8::is_ascii_uppercase)
            || part.iter().skip(1).all(u8::is_ascii_lowercase)
    };
    match parts(token).any(is_noise) {
        true => {
            parts(token).filter(|part| is_noise(part) || !is_plain(part)).map(<[u8]>::len).sum()
        }
        false => 0,
    }
}

/// A quick test that most words and names fail, and that nearly every key has a part to pass.
pub(super) fn may_be_random(part: &[u8]) -> bool {
    let small = || part.iter().filter(|byte| byte.is_ascii_lowercase()).count();
    let digits = || part.iter().filter(|byte| byte.is_ascii_digit()).count();
    match part.len() {
        ..8 => false,
        length @ 8..16 => {
            !part.iter().all(u8::is_ascii_lowercase)
                && ((1..length).contains(&digits()) || (1..=length * 2 / 3).contains(&small()))
        }
        _ => true,
    }
}

/// Random text keeps changing between digits, small letters and capitals. A name changes only
/// between its words.
fn is_noise(part: &[u8]) -> bool {
    let pieces = || {
        part.chunk_by(|a, b| {
            a.is_ascii_digit() == b.is_ascii_digit()
                && !(a.is_ascii_lowercase() && b.is_ascii_uppercase())
        })
    };
    let changes = pieces().count().saturating_sub(1);
    if (changes < 3 && part.len() < 20) || part.iter().filter(|b| !b.is_ascii_digit()).count() < 3 {
        return false;
    }
    let word_length = |piece: &[u8]| {
        let small = piece.iter().filter(|byte| byte.is_ascii_lowercase()).count();
        let vowels = piece.iter().filter(|byte| b"aeiouyAEIOU".contains(byte)).count();
        if (2..16).contains(&small) && vowels * 5 >= piece.len() { small + 1 } else { 0 }
    };
    let in_words: usize = pieces().map(word_length).sum();
    let is_name = part.iter().any(u8::is_ascii_uppercase)
        && in_words * 3 >= part.len() * 2
        && changes * 10 <= part.len() * 3;
    !is_name
}

pub(super) fn is_uuid(token: &[u8]) -> bool {
    token.split(|byte| *byte == b'-').map(<[u8]>::len).eq([8, 4, 4, 4, 12])
}

/// Whether `value` reads as a word, a name or a path, in any script.
pub(super) fn is_word(value: &[u8]) -> bool {
    let plain = |byte: &u8| byte.is_ascii_alphabetic() || b"_-./'()".contains(byte) || *byte > 127;
    (value.iter().all(plain) && noise(value) == 0) || value.first().is_some_and(|byte| *byte > 127)
}

/// Whether `value` says what is wrong with a secret, as `too_short` and `is required` do.
pub(super) fn is_complaint(value: &[u8]) -> bool {
    let says =
        |word: &[u8]| is_among(word, COMPLAINTS) || (word.len() > 5 && ends_with(word, b"ed"));
    let camel =
        starts_with_any(value, "not too") && value.get(3).is_some_and(u8::is_ascii_uppercase);
    (value.contains(&b' ') || is_word(value)) && (camel || parts(value).any(says))
}

/// Whether `value` only shows where a secret goes, or has been hidden already.
pub(super) fn stands_in(value: &[u8]) -> bool {
    let is_variable = match value {
        [b'$' | b'[' | b'{', name @ ..] => !name.is_empty() && is_word(unpunctuated(name)),
        _ => false,
    };
    is_variable
        || is_masked(value)
        || starts_with_any(value, "your_ your- ${ {{ < [redacted] redacted")
}

/// Whether most of `value` has already been hidden.
pub(super) fn is_masked(value: &[u8]) -> bool {
    let shown = value.iter().filter(|byte| byte.is_ascii_alphanumeric() && !b"xX".contains(byte));
    let has = |mask: &str| value.windows(mask.len()).any(|part| part == mask.as_bytes());
    (has("***") || has("...") || has("…") || has("•") || has("xxxx") || has("XXXX"))
        && shown.count() <= 20
}
