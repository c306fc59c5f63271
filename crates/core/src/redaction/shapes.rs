//! Secrets that are known by their look.

use std::ops::Range;

use super::{from, is_among, is_word_byte, run, starts_with_any, unpunctuated, window};

const KEY_PREFIXES: &[&str] = &[
    "sk-",
    "sk_",
    "rk_",
    "csk-",
    "gsk_",
    "xai-",
    "pplx-",
    "nvapi-",
    "tvly-",
    "hf_",
    "r8_",
    "fw_",
    "tgp_",
    "pcsk_",
    "ghp_",
    "gho_",
    "ghu_",
    "ghs_",
    "ghr_",
    "github_pat_",
    "glpat-",
    "xoxa-",
    "xoxb-",
    "xoxp-",
    "xoxs-",
    "xapp-",
    "whsec_",
    "npm_",
    "pypi-",
    "shpat_",
    "dop_v1_",
    "zpka_",
    "GOCSPX-",
    "ABSK",
];
const ID_PREFIXES: &[&str] = &[
    "req_",
    "req-",
    "org_",
    "org-",
    "proj_",
    "user_",
    "user-",
    "acct_",
    "msg_",
    "resp_",
    "call_",
    "toolu_",
    "file-",
    "file_",
    "gen-",
    "chatcmpl-",
];

fn is_token_byte(byte: u8) -> bool {
    is_word_byte(byte) || b".+/=~".contains(&byte)
}

/// The key that starts with `word`, if its issuer gave it a recognisable shape.
pub(super) fn known_key(text: &[u8], start: usize, word: &[u8]) -> Option<Range<usize>> {
    let dotted = || {
        let token = run(from(text, start), |byte| is_word_byte(byte) || byte == b'.');
        Some(start..start + unpunctuated(token).len())
    };
    let after = from(text, start + word.len());
    match word {
        b"BEGIN" => return private_key(text, start),
        b"ya29" if after.starts_with(b".") => return dotted(),
        _ if word.len() < 11 => return None,
        [b'e', b'y', b'J', ..] if after.starts_with(b".") => return dotted(),
        _ => {}
    }
    let is_key = match word {
        [b'A', b'I', b'z', b'a', ..] => word.len() >= 16,
        [b'A', b'K' | b'S', b'I', b'A', rest @ ..] => {
            rest.len() == 16 && rest.iter().all(|b| b.is_ascii_uppercase() || b.is_ascii_digit())
        }
        _ => (KEY_PREFIXES.iter().find_map(|prefix| word.strip_prefix(prefix.as_bytes())))
            .is_some_and(|rest| {
                parts(rest).any(|part| part.len() >= 16 || (part.len() >= 8 && has_digit(part)))
            }),
    };
    let masked = word.len() <= 24 && starts_with_any(after, &["**", "...", "…", "•"]);
    (is_key && !masked && !is_masked(word)).then(|| start..start + word.len())
}

/// The body of a PEM block whose `BEGIN` is at `start`.
fn private_key(text: &[u8], start: usize) -> Option<Range<usize>> {
    let label = run(window(text, start), |byte| byte != b'-');
    let dashes = from(text, start + label.len()).starts_with(b"-----");
    (dashes && label.ends_with(b" PRIVATE KEY")).then(|| {
        let body = start + label.len() + 5;
        let end = from(text, body).windows(5).position(|dashes| dashes == b"-----");
        body..end.map_or(text.len(), |length| body + length)
    })
}

/// The token at `start`, if it is too long and random to be a word or the name of a model.
pub(super) fn long_token(text: &[u8], start: usize) -> Option<Range<usize>> {
    let ahead = window(text, start);
    let word = run(ahead, is_word_byte);
    let mixed = |part: &[u8]| has_digit(part) && part.iter().any(u8::is_ascii_alphabetic);
    let base64 = run(ahead, |byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
    let random = parts(word).any(|part| part.len() >= 16 && mixed(part))
        || (parts(word).map(<[u8]>::len).eq([8, 4, 4, 4, 12]) && mixed(word))
        || (base64.len() >= 32 && mixed(base64) && base64.iter().any(u8::is_ascii_uppercase));
    let masked = is_masked(run(ahead, |byte| byte > b' '));
    (random && !masked && !starts_with_any(word, ID_PREFIXES))
        .then(|| start..start + unpunctuated(run(from(text, start), is_token_byte)).len())
}

/// Whether a long token after `word` is an identifier, which a user needs in order to get help.
pub(super) fn introduces_id(word: &[u8]) -> bool {
    is_among(word, &["id", "model", "deployment", "project", "organization", "account", "hash"])
        || [&b"_id"[..], b"-id", b"Id", b"ID"].iter().any(|end| word.ends_with(end))
        || is_among(word, &["request", "trace"])
}

/// Whether most of `value` has already been hidden.
pub(super) fn is_masked(value: &[u8]) -> bool {
    let masks = ["***", "...", "…", "•", "xxxx", "XXXX"];
    let shown = value.iter().filter(|byte| byte.is_ascii_alphanumeric() && !b"xX".contains(byte));
    masks.iter().any(|mask| value.windows(mask.len()).any(|part| part == mask.as_bytes()))
        && shown.count() <= 20
}

fn parts(word: &[u8]) -> impl Iterator<Item = &[u8]> {
    word.split(|byte| !byte.is_ascii_alphanumeric())
}

fn has_digit(part: &[u8]) -> bool {
    part.iter().any(u8::is_ascii_digit)
}
