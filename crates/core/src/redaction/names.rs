//! Secrets that are known by the name or scheme before them.

use std::ops::Range;

use super::{
    MARK, from, is_among, is_word_byte, run, shapes::is_masked, starts_with_any, unpunctuated,
    window,
};

/// How sure it is that what follows a name is a secret.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Name {
    /// It also ends a clause in prose: "missing key: colour".
    Ambiguous,
    Secret,
    /// Its value has spaces in it, and runs to the end of the line.
    Cookie,
}

const SCHEMES: &[&str] =
    &["bearer", "basic", "token", "key", "apikey", "api-key", "bot", "dpop", "negotiate", "ntlm"];
/// Schemes whose credentials are a list of parameters.
const LIST_SCHEMES: &[&str] = &["digest", "oauth", "aws4-hmac-sha256"];
/// The starts of names such as `sort_key` and `InvalidToken`.
const HARMLESS: &[&str] = &[
    "invalid",
    "expired",
    "missing",
    "nosuch",
    "duplicate",
    "unexpected",
    "unknown",
    "sort",
    "partition",
    "primary",
    "foreign",
    "cache",
    "object",
    "max",
    "stop",
    "eos",
    "bos",
    "pad",
];
/// How the complaint in "password: must be longer" starts.
const PROSE: &[&str] = &[
    "a",
    "an",
    "the",
    "this",
    "that",
    "it",
    "is",
    "was",
    "has",
    "must",
    "should",
    "can",
    "cannot",
    "could",
    "may",
    "does",
    "no",
    "not",
    "too",
    "you",
    "your",
    "please",
    "field",
    "value",
    "input",
    "string",
    "expected",
    "required",
    "missing",
    "invalid",
    "incorrect",
    "wrong",
    "expired",
    "empty",
    "failed",
    "unable",
    "error",
    "access",
    "permission",
    "null",
    "none",
    "nil",
    "undefined",
    "true",
    "false",
];

const AFTER_BEARER: &[&str] = &[
    "token",
    "auth",
    "scheme",
    "header",
    "credential",
    "prefix",
    "format",
    "keyword",
    "type",
    "api",
    "followed",
    "with",
    "instead",
    "challenge",
];

pub(super) fn classify(word: &[u8]) -> Option<Name> {
    let endings: &[&str] = match word.last()?.to_ascii_lowercase() {
        b'y' => &["key"],
        b'n' => &["token", "authorization"],
        b't' => &["secret", "jwt"],
        b'd' => &["password", "passwd", "pwd"],
        b'e' => &["cookie", "passphrase", "signature"],
        b'l' => &["credential"],
        b's' => &["credentials"],
        b'h' => &["auth"],
        _ => return None,
    };
    let (stem, ending) = endings.iter().find_map(|ending| {
        let (stem, end) = word.split_at_checked(word.len().checked_sub(ending.len())?)?;
        is_among(end, &[ending]).then_some((stem, *ending))
    })?;
    let joined = stem.last().is_some_and(|last| {
        last.is_ascii_alphabetic()
            && !(last.is_ascii_lowercase()
                && word.get(stem.len()).is_some_and(u8::is_ascii_uppercase))
    });
    let compound = ["api", "access", "secret", "private", "app", "auth", "license"];
    let qualified = || {
        compound
            .iter()
            .any(|s| starts_with_any(from(stem, stem.len().saturating_sub(s.len())), &[s]))
    };
    match ending {
        "key" | "auth" if joined && !qualified() => None,
        "cookie" => Some(Name::Cookie),
        "key" | "token" | "auth" | "jwt" | "signature" | "credential" | "credentials"
            if stem.is_empty() || starts_with_any(stem, HARMLESS) =>
        {
            Some(Name::Ambiguous)
        }
        _ => Some(Name::Secret),
    }
}

/// The value that is given to the name that ends at `end`.
pub(super) fn value(text: &[u8], end: usize, name: Name) -> Option<Range<usize>> {
    let skip = |at: usize, bytes: &[u8]| at + run(window(text, at), |b| bytes.contains(&b)).len();
    let closed = skip(end, b"\\\"'");
    let sign = skip(closed, b" \t");
    let (after_sign, assigned) = match from(text, sign) {
        [b':', b':' | b'/', ..] | [b'=', b'=', ..] => return None,
        [b'=', b'>', ..] => (sign + 2, true),
        [b'%', b'3', b'D' | b'd', ..] => (sign + 3, true),
        [b'=', ..] => (sign + 1, true),
        // Prose puts a space after its colon, and no quotes around the word before it.
        [b':', rest @ ..] => (
            sign + 1,
            text.get(end) == Some(&b'"')
                || text.get(end) == Some(&b'\\')
                || !rest.starts_with(b" "),
        ),
        _ => return None,
    };
    let mut start = skip(after_sign, b" \t");
    if name == Name::Ambiguous && assigned && sign == end && start > after_sign {
        return None;
    }
    if let [b'[', b'"' | b'\'' | b'\\', ..] = from(text, start) {
        start += 1;
    } else if from(text, start).starts_with(b"Some(") {
        start += 5;
    }
    let quote = match from(text, start) {
        quoted @ [b'\\', b'"', ..] => quoted.get(..2),
        quoted @ [b'"' | b'\'' | b'`', ..] => quoted.get(..1),
        _ => None,
    };
    start += quote.map_or(0, <[u8]>::len);

    let scheme = run(window(text, start), is_word_byte);
    let spaced = text.get(start + scheme.len()) == Some(&b' ');
    let has_list = spaced && is_among(scheme, LIST_SCHEMES);
    let has_scheme = has_list || (spaced && name == Name::Secret && is_among(scheme, SCHEMES));
    if has_scheme {
        start = skip(start + scheme.len(), b" ");
    }

    let first = bare(window(text, start));
    let is_prose = match name {
        Name::Ambiguous if !assigned => is_word(first) || is_count(first) || is_among(first, PROSE),
        Name::Cookie if quote.is_none() => !window(text, start).contains(&b'='),
        _ => {
            (quote.is_none() || has_scheme)
                && (is_among(first, PROSE) || has_scheme && is_among(first, SCHEMES))
        }
    };
    let stands_in = is_masked(first) || starts_with_any(first, &["your_", "your-", "${", MARK]);
    let structured = quote.is_none() && starts_with_any(from(text, start), &["{", "<", "[]", "[{"]);
    if is_prose || stands_in || structured {
        return None;
    }
    let rest = from(text, start);
    let length = match quote {
        Some(quote) => quoted(rest, quote),
        None if has_list || name == Name::Cookie => run(rest, |b| b != b'\n' && b != b'\r').len(),
        None => bare(rest).len(),
    };
    Some(start..start + length)
}

/// The credentials after `word`, if that is `Bearer` or `Basic` and they are not more words.
pub(super) fn credentials(text: &[u8], end: usize, word: &[u8]) -> Option<Range<usize>> {
    let basic = word.eq_ignore_ascii_case(b"basic");
    (basic || word.eq_ignore_ascii_case(b"bearer")).then_some(())?;
    let gap = match window(text, end) {
        [b'%', b'2', b'0', ..] => 3,
        ahead @ [b' ' | b'\t' | b':', ..] => run(ahead, |byte| b" \t:\"'".contains(&byte)).len(),
        _ => return None,
    };
    let start = end + gap;
    let token = bare(window(text, start));
    let challenge = starts_with_any(token, &["realm=", "error=", "scope=", "resource_metadata="]);
    let base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
    let plausible = match basic {
        true => token.len() >= 8 && token.iter().all(base64),
        false => token.len() >= 4 && token.first().is_some_and(|first| is_word_byte(*first)),
    };
    let stands_in = is_masked(token) || starts_with_any(token, &["your_", "your-"]);
    // With its capital, it is a scheme rather than a word, and few words follow it in prose.
    let prose = is_word(token)
        && (word != b"Bearer" || is_among(token, PROSE) || starts_with_any(token, AFTER_BEARER));
    (plausible && !challenge && !stands_in && !prose)
        .then(|| start..start + bare(from(text, start)).len())
}

/// The value at the start of `text`, where no quote says how long it is.
fn bare(text: &[u8]) -> &[u8] {
    unpunctuated(run(text, |byte| byte > b' ' && !b"\"'`&,;<>".contains(&byte)))
}

/// The length of a string up to its closing `quote`.
fn quoted(text: &[u8], quote: &[u8]) -> usize {
    let mut at = 0;
    while let rest @ [first, ..] = from(text, at) {
        if rest.starts_with(quote) || *first == b'\n' {
            return at;
        }
        at += if *first == b'\\' { 2 } else { 1 };
    }
    text.len()
}

/// Whether `text` reads as a word, a field's name or a sign, in any script.
fn is_word(text: &[u8]) -> bool {
    let mut parts = text.split(|byte| b"_/".contains(byte));
    parts.all(|part| {
        let cased = |case: fn(&u8) -> bool| {
            from(part, 1).iter().all(|b| case(b) || b.is_ascii_punctuation() && *b != b'-')
        };
        part.len() <= 16
            && !part.iter().any(u8::is_ascii_digit)
            && (cased(u8::is_ascii_lowercase) || cased(u8::is_ascii_uppercase))
    }) || text.first().is_some_and(|first| !first.is_ascii())
}

fn is_count(text: &[u8]) -> bool {
    text.len() <= 7 && text.iter().all(u8::is_ascii_digit)
}
