//! Secrets that are known by the name or scheme that they are given to, however short they are.

use std::ops::Range;

use super::{
    MARK,
    bytes::{
        ahead, behind, contains_any, ends_with, ends_with_any, from, is_among, is_word_byte,
        last_word, run, split_end, starts_with_any, unpunctuated,
    },
    urls,
    values::{is_complaint, is_word, noise, stands_in},
};

/// What a word says of the value that goes with it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Name {
    /// Such as `sort_key` or `page_token`.
    Harmless,
    /// Such as `key`, which is as often the name of a field.
    Ambiguous,
    Secret,
    /// Its value starts with a scheme.
    Authorization,
    /// Its value has spaces in it, and runs to the end of the line.
    Cookie,
}

/// Words that make the "key" after them a secret.
const SECRET_KEYS: &str = "api access secret private app auth license master signing encryption \
    subscription account client consumer session admin service";
/// Words that make the "key" or "token" after them something else.
const HARMLESS_KEYS: &str = "idempotency idempotence cache sort partition primary foreign unique \
    duplicate dup object public host routing lock row range shard such unexpected unrecognized \
    page next continuation cancellation max stop eos bos pad unk mask special request";
const AFTER_SCHEME: &str = "token auth scheme header credential prefix format keyword type api \
    follow with instead challenge";

/// What the word at the end of `text` says, given the word before it.
pub(super) fn classify(text: &[u8]) -> Option<Name> {
    // The last letter rules out most words at once.
    let (endings, name): (&[&str], _) = match text.last()?.to_ascii_lowercase() {
        b'y' => (&["key"], Name::Ambiguous),
        b'n' if ends_with(text, b"token") => (&["token"], Name::Secret),
        b'n' => (&["authorization"], Name::Authorization),
        b'd' => (&["password", "passwd", "pwd"], Name::Secret),
        b't' => (&["secret", "jwt"], Name::Secret),
        b'e' if ends_with(text, b"cookie") => return Some(Name::Cookie),
        b'e' if ends_with(text, b"passphrase") => return Some(Name::Secret),
        b'e' => (&["signature"], Name::Ambiguous),
        b's' if ends_with(text, b"pass") && last_word(text).1.len() == 4 => {
            return Some(Name::Secret);
        }
        b'l' => (&["credential"], Name::Secret),
        b'g' => (&["sig"], Name::Ambiguous),
        b'h' => (&["auth"], Name::Ambiguous),
        _ => return None,
    };
    let ending = endings.iter().find(|ending| ends_with(text, ending.as_bytes()))?;
    let (before, _) = text.split_at(text.len() - ending.len());
    let (stem, _) = split_end(before, |byte| b" _-.".contains(&byte));
    Some(match *ending {
        "key" | "token" if is_among(last_word(stem).1, HARMLESS_KEYS) => Name::Harmless,
        "key" if ends_with_any(stem, SECRET_KEYS) => Name::Secret,
        _ => name,
    })
}

/// The secret that the `sign`, such as `=` or `:`, gives to the name before it.
pub(super) fn value(text: &[u8], sign: Range<usize>) -> Option<Range<usize>> {
    let (named, _) = split_end(behind(text, sign.start), |byte| {
        matches!(byte, b' ' | b'"' | b'\'' | b'\\' | b']' | b'_' | b'0'..=b'9')
    });
    let name = match classify(named)? {
        Name::Ambiguous if urls::is_parameter(behind(text, sign.end)) => Name::Secret,
        Name::Ambiguous | Name::Harmless => return None,
        name => name,
    };
    let (before, _) = split_end(named, is_word_byte);
    let in_prose = match (before, from(text, sign.start)) {
        ([.., b'<'], [b'>', ..]) if contains_any(ahead(text, sign.end), "</") => false,
        (_, [b'>', ..]) => return None,
        (_, [b':', b' ', ..]) => true,
        // One step of an ARN or the like.
        ([.., b'0'..=b'9' | b'a'..=b'z', b':'], [b':', ..]) => return None,
        _ => false,
    };
    let mut start = skip_spaces(text, sign.end);
    // Spring quotes what it refused.
    if from(text, start).starts_with(b"rejected value [") {
        start += "rejected value [".len();
        return (!from(text, start).starts_with(b"null]") && !stands_in_at(text, start))
            .then(|| span(text, start, Some(b"]"), bare));
    }
    let listed =
        from(text, start).starts_with(b"[") && !from(text, start).starts_with(MARK.as_bytes());
    start += if from(text, start).starts_with(b"Some(") { 5 } else { usize::from(listed) };
    let quote = opening_quote(text, &mut start);

    let first = bare(ahead(text, start));
    let after = from(text, start + first.len());
    if name == Name::Cookie {
        return first.contains(&b'=').then(|| span(text, start, quote, line));
    }
    let is_known = is_among(first, "bearer basic");
    let starts_upper = first.first().is_some_and(u8::is_ascii_uppercase);
    let is_scheme = is_word(first) || (starts_upper && noise(first) == 0);
    if after.starts_with(b" ") && (is_known || (name == Name::Authorization && is_scheme)) {
        let start = skip_spaces(text, start + first.len());
        let given = bare(ahead(text, start));
        let is_prose = is_word(given) && (!is_known || follows_scheme(given));
        let extent = if is_parameter(text, start) { line } else { bare };
        return (!is_prose && !is_complaint(first) && !stands_in_at(text, start))
            .then(|| span(text, start, quote, extent));
    }

    let given = quote.map_or(first, |quote| quoted(ahead(text, start), quote));
    let is_count =
        given.len() <= 7 && given.iter().all(u8::is_ascii_digit) && ends_with(named, b"token");
    let is_harmless = match quote {
        // A list of sentences is how validators report on a field, in any language.
        Some(_) => listed && given.contains(&b' '),
        None if is_count || starts_with_any(given, "{ [ / http:/ https:/") => true,
        None => in_prose && continues_prose(before, given, after),
    };
    (!is_harmless && !is_complaint(given) && !stands_in_at(text, start))
        .then(|| span(text, start, quote, bare))
}

/// Whether `word`, which follows a name and a colon, is more of the message and not a value.
fn continues_prose(before_name: &[u8], word: &[u8], after: &[u8]) -> bool {
    let in_clause = matches!(before_name, [.., letter, b' '] if letter.is_ascii_alphanumeric());
    if is_word(word) || word.iter().all(u8::is_ascii_digit) {
        // It is taken for a secret only where it and the name stand alone, as in a header.
        let is_last = matches!(after, [] | [b'\r' | b'\n' | b',' | b';' | b'}', ..]);
        return in_clause || !is_last || word.len() < 3 || !word.first().is_some_and(u8::is_ascii);
    }
    // The next link in a chain of causes, as in "x509: …", or a term such as "TLSv1.2" or "S3".
    let is_link = after.starts_with(b": ") && (in_clause || word.len() <= 6);
    let is_term =
        matches!((word, after), ([b'A'..=b'Z', b'A'..=b'Z' | b'0'..=b'9', ..], [b' ', ..]));
    word.len() < 3 || ((is_link || is_term) && noise(word) == 0)
}

/// The string after `end`, if the `word` before it is "password", as in SQL.
pub(super) fn quoted_password(text: &[u8], word: &[u8], end: usize) -> Option<Range<usize>> {
    (word.eq_ignore_ascii_case(b"password") && text.get(end) == Some(&b' ')).then_some(())?;
    let mut start = end + 1;
    let quote = opening_quote(text, &mut start)?;
    let given = quoted(ahead(text, start), quote);
    (!given.contains(&b' ') && !is_word(given) && !stands_in(given))
        .then(|| span(text, start, Some(quote), bare))
}

/// The credentials at `end`, if the `word` before them is a scheme and they are not more words.
pub(super) fn credentials(text: &[u8], word: &[u8], end: usize) -> Option<Range<usize>> {
    let basic = word.eq_ignore_ascii_case(b"basic");
    (basic || word.eq_ignore_ascii_case(b"bearer")).then_some(())?;
    let gap = match ahead(text, end) {
        [b'%', b'2', b'0', ..] => 3,
        gap @ [b' ' | b'\t' | b':', ..] => run(gap, |byte| b" \t:\"'".contains(&byte)).len(),
        _ => return None,
    };
    let start = end + gap;
    let given = bare(ahead(text, start));
    let base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
    let plausible = match basic {
        true => given.len() >= 8 && given.iter().all(base64),
        false => given.len() >= 4 && given.first().is_some_and(|first| is_word_byte(*first)),
    };
    // With its capital, it is a scheme rather than a word, and few words follow it in prose.
    let is_prose = is_word(given) && (word != b"Bearer" || follows_scheme(given));
    (plausible && !is_parameter(text, start) && !is_prose && !stands_in_at(text, start))
        .then(|| span(text, start, None, bare))
}

/// Whether a parameter such as `realm="api"` is at `at`, and not base64 with its padding.
fn is_parameter(text: &[u8], at: usize) -> bool {
    let name = run(ahead(text, at), is_word_byte);
    let assigns =
        matches!(from(text, at + name.len()), [b'=', next, ..] if *next > b' ' && *next != b'=');
    assigns && is_word(name)
}

/// Whether `word` continues a sentence about a scheme, as in "a Bearer token is needed".
fn follows_scheme(word: &[u8]) -> bool {
    is_complaint(word) || starts_with_any(word, AFTER_SCHEME)
}

fn stands_in_at(text: &[u8], at: usize) -> bool {
    stands_in(run(ahead(text, at), |byte| byte > b' ' && !b"\"'&,;".contains(&byte)))
}

fn skip_spaces(text: &[u8], at: usize) -> usize {
    at + run(ahead(text, at), |byte| b" \t".contains(&byte)).len()
}

/// The value at `start`, up to its closing `quote`, or else as far as `unquoted` says.
fn span(
    text: &[u8],
    start: usize,
    quote: Option<&[u8]>,
    unquoted: fn(&[u8]) -> &[u8],
) -> Range<usize> {
    let rest = from(text, start);
    start..start + quote.map_or_else(|| unquoted(rest), |quote| quoted(rest, quote)).len()
}

fn line(text: &[u8]) -> &[u8] {
    run(text, |byte| !b"\r\n".contains(&byte))
}

/// Moves `start` past a quote, and gives that quote.
fn opening_quote<'a>(text: &'a [u8], start: &mut usize) -> Option<&'a [u8]> {
    let (prefix, length) = match from(text, *start) {
        [b'\\', b'"', ..] => (0, 2),
        [b'b', b'"' | b'\'', ..] => (1, 1),
        [b'"' | b'\'' | b'`', ..] => (0, 1),
        _ => return None,
    };
    *start += prefix + length;
    text.get(*start - length..*start)
}

/// The value at the start of `text`, where no quote says how long it is.
fn bare(text: &[u8]) -> &[u8] {
    unpunctuated(run(text, |byte| byte > b' ' && !b"\"'`&,;<>".contains(&byte)))
}

/// The string at the start of `text`, up to its closing `quote`.
fn quoted<'a>(text: &'a [u8], quote: &[u8]) -> &'a [u8] {
    let mut at = 0;
    while let rest @ [first, ..] = from(text, at) {
        if rest.starts_with(quote) || *first == b'\n' {
            break;
        }
        at += if *first == b'\\' { 2 } else { 1 };
    }
    text.get(..at).unwrap_or(text)
}
