//! Long tokens, which are secrets by their shape, or by being random and near a word such as "key".

use super::{
    Level, Output,
    bytes::{
        ahead, behind, contains_any, ends_with, ends_with_any, from, is_among, is_word_byte,
        last_word, parts, run, split_end, starts_with_any, unpunctuated,
    },
    names::{Name, classify},
    shapes, urls,
    values::{is_masked, is_uuid, may_be_random, noise},
};

/// How many words before a token are read.
const REACH: usize = 10;

/// Words that say that the token after them is an identifier, which a user needs to get help.
const LABELS: &str = "id ids kid uuid ref reference request trace correlation hash sha md digest \
    checksum etag fingerprint thumbprint version commit nonce";
/// Words that say so, except at the end of a clause, as in "no such key for this user: …".
const OWNERS: &str = "user account tenant organization org project workspace team app application \
    client customer model deployment resource file job order subject";
const ID_PREFIXES: &str = "req_ req- org_ org- proj_ user_ user- acct_ msg_ resp_ call_ toolu_ \
    file- file_ gen- chatcmpl- vs_ asst_ thread_ run_ batch_ cus_ pi_ sub_ tok_";
/// The starts of words that are no name for a secret, but often stand near one.
const HINTS: &str = "api authenticat unauthori unauthenticat login session hmac assertion";
/// "Key", "token" and "password" in other languages: whole words, and then parts of words.
const LATIN_NAMES: &str = "clave chave chiave sleutel klucz nyckel anahtar jeton senha passwort";
const FOREIGN_NAMES: &str =
    "密钥 密鑰 令牌 密码 キー トークン 토큰 ключ Ключ токен Токен chlüssel clé Clé contraseña";

/// Hides the `token` at `start` if it is a key, or else the keys of known shapes within it.
pub(super) fn hide(out: &mut Output<'_>, token: &[u8], start: usize, level: Level) {
    let text = out.source.as_bytes();
    if !parts(token).any(may_be_random) {
        return;
    }
    let shown = run(ahead(text, start), |byte| byte > b' ' && !b"\"',".contains(&byte));
    if token.len() <= 32 && is_masked(shown) {
        return;
    }
    let is_word = |segment: &[u8]| {
        segment.len() >= 4 && segment.iter().all(|b| b.is_ascii_lowercase() || b".-_".contains(b))
    };
    let is_path = token.contains(&b'/') && token.split(|byte| *byte == b'/').any(is_word);
    let token = unpunctuated(token);
    if !is_path && is_key(text, start, token, out.copied, level) {
        let end = start + token.len();
        let padding = run(from(text, end), |byte| byte == b'=' || byte.is_ascii_alphanumeric());
        return out.hide(Some(start..end + padding.len()));
    }

    let (mut at, mut segment, mut in_webhook) = (start, start, false);
    for part in parts(token) {
        if at >= out.copied {
            out.hide(shapes::known_key(text, at).map(|length| at..at + length));
        }
        // The address of a webhook is its secret.
        if in_webhook && noise(part) >= 16 && part.iter().any(u8::is_ascii_uppercase) {
            out.hide(Some(segment..start + token.len()));
        }
        in_webhook |= is_path && level != Level::Own && is_among(part, "hooks webhook webhooks");
        at += part.len() + 1;
        if text.get(at - 1) == Some(&b'/') {
            segment = at;
        }
    }
}

/// How much a token's own look says.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Look {
    /// A UUID, or the name of a type and then a random part, or the name of a file.
    Id,
    /// As short as most ids are.
    Short,
    /// Long and in one case, as hashes and trace ids are too.
    Long,
    MixedCase,
}

fn look(token: &[u8]) -> Option<Look> {
    let noise = noise(token);
    let mixed = |text: &[u8]| {
        text.iter().any(u8::is_ascii_uppercase) && text.iter().any(u8::is_ascii_lowercase)
    };
    let (prefix, last) = split_end(token, |byte| byte.is_ascii_alphanumeric());
    let is_type = prefix.len() > 2
        && prefix.iter().all(|byte| byte.is_ascii_lowercase() || b"_-".contains(byte))
        && !is_among(prefix, "key- key_ token- token_ secret_");
    Some(match noise {
        _ if starts_with_any(token, ID_PREFIXES) => return None,
        _ if is_uuid(from(token, token.len().saturating_sub(36))) => Look::Id,
        // The address of an account on a blockchain.
        _ if token.len() == 42 && token.starts_with(b"0x") => return None,
        ..8 => return None,
        ..16 if noise * 2 < token.len() => return None,
        _ if prefix.ends_with(b".") && last.len() <= 4 => Look::Id,
        _ if is_type && noise < if mixed(last) { 28 } else { 60 } => Look::Id,
        // MongoDB's ids.
        24 if token.iter().all(u8::is_ascii_hexdigit) => Look::Id,
        16.. if mixed(token) => Look::MixedCase,
        30.. => Look::Long,
        _ => Look::Short,
    })
}

/// Whether the `token` at `start` is a key. The last secret ended at `previous`.
fn is_key(text: &[u8], start: usize, token: &[u8], previous: usize, level: Level) -> bool {
    let Some(look) = look(token) else { return false };
    let (before, after) = (behind(text, start), ahead(text, start + token.len()));
    let (words, gap) = split_end(before, |byte| byte.is_ascii() && !byte.is_ascii_alphanumeric());
    let in_list = previous > 0 && start - previous <= gap.len() && gap.contains(&b',');
    // `user:password@host`, or curl's `-u user:password`.
    let in_login = gap == b":"
        && (after.starts_with(b"@") || split_end(words, is_word_byte).0.ends_with(b" -u "));
    if look > Look::Id && (in_list || in_login) {
        return true;
    }
    let (rest, label) = last_word(words);
    let is_label = is_among(label, LABELS) && !is_among(last_word(rest).1, "session");
    if is_label || (is_among(label, OWNERS) && !gap.starts_with(b": ")) {
        return false;
    }
    let own = level == Level::Own;
    if !own && look > Look::Id && token.len() >= 20 && urls::is_parameter(before) {
        return true;
    }
    let named_itself =
        starts_with_any(token, "key- token- secret_").then_some((0, Name::Ambiguous));
    let Some((distance, name)) =
        named_itself.or_else(|| nearest_name(before)).or_else(|| name_after(after))
    else {
        return !own && look == Look::MixedCase && has_hint(before);
    };
    let introduced = distance == 0 || (distance <= 4 && gap.starts_with(b":"));
    match (name, look) {
        (Name::Harmless, _) | (Name::Ambiguous, Look::Id) => false,
        (Name::Ambiguous, _) if own => look == Look::MixedCase && introduced,
        (Name::Ambiguous, Look::Short) => distance == 0 && token.len() >= 20,
        (_, Look::Id) => introduced && distance <= 1 && !own,
        (_, Look::Short) => introduced,
        _ => !own || introduced || distance <= 2,
    }
}

/// The last words of `text` from the end backwards, each with the text that ends with it.
fn last_words(mut text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    (0..REACH).map(move |_| {
        let (rest, word) = last_word(text);
        let (upto, _) = text.split_at(rest.len() + word.len());
        text = rest;
        (upto, word)
    })
}

/// The last name in `text`, and how many words follow it.
fn nearest_name(text: &[u8]) -> Option<(usize, Name)> {
    last_words(text).enumerate().find_map(|(distance, (upto, word))| {
        let is_foreign = !word.is_ascii() && contains_any(word, FOREIGN_NAMES);
        let is_session =
            distance <= 1 && text.ends_with(b"=") && ends_with_any(word, "session sessionid sid");
        // The tokens that a model counts are the only plural that is no secret.
        let singular = (upto.split_last()).filter(|(last, _)| {
            b"sS".contains(last) && (distance == 0 || !is_among(word, "tokens"))
        });
        let name = match word {
            _ if is_foreign || ends_with(word, b"bearer") => Name::Secret,
            _ if is_session || is_among(word, LATIN_NAMES) => Name::Ambiguous,
            _ => classify(upto).or_else(|| classify(singular?.1))?,
        };
        Some((distance, name))
    })
}

fn has_hint(text: &[u8]) -> bool {
    last_words(text).any(|(_, word)| starts_with_any(word, HINTS))
}

/// The name in a sentence such as "… is not a valid key".
fn name_after(text: &[u8]) -> Option<(usize, Name)> {
    let text = from(text, run(text, |byte| b"\"'` ".contains(&byte)).len());
    let length = text.split(|byte| *byte == b' ').take(6).map(|word| word.len() + 1).sum();
    let clause = run(text.get(..length).unwrap_or(text), |byte| !b".,;:(".contains(&byte));
    is_among(run(clause, |byte| byte != b' '), "is as").then_some(())?;
    nearest_name(clause).map(|(_, name)| (REACH, name))
}
