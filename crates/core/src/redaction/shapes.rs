//! Secrets whose issuer gave them a recognisable shape.

use std::ops::Range;

use super::{
    bytes::{ahead, behind, contains_any, entries, from, is_word_byte, parts, run, unpunctuated},
    values::noise,
};

const PREFIXES: &str = "sk- sk_ rk_ csk- gsk_ xai- pplx- nvapi- tvly- hf_ r8_ fw_ tgp_ pcsk_ lsv2_ \
    ghp_ gho_ ghu_ ghs_ ghr_ github_pat_ glpat- glrt- gldt- glsa_ dckr_pat_ npm_ pypi- xoxa- xoxb- \
    xoxp- xoxs- xapp- whsec_ shpat_ shpss_ dop_v1_ zpka_ lin_api_ ntn_ sb_secret_ sbp_ tskey- \
    sntrys_ GOCSPX- NRAK- PMAK- AGE-SECRET-KEY- ya29. hvs. hvb. SG.";

/// The length of the key at `start`, where a run of letters and digits begins.
pub(super) fn known_key(text: &[u8], start: usize) -> Option<usize> {
    let word = run(ahead(text, start), is_word_byte);
    let dotted = |text| unpunctuated(run(text, |byte| is_word_byte(byte) || byte == b'.'));
    let whole = |belongs: fn(u8) -> bool| Some(run(from(text, start), belongs).len());
    match word {
        [b'e', b'y', b'J', ..] if word.len() > 100 || dotted(ahead(text, start)) != word => {
            Some(dotted(from(text, start)).len())
        }
        [b'A', b'I', b'z', b'a', ..] if word.len() >= 16 => whole(is_word_byte),
        [b'A', b'K' | b'S', b'I', b'A', ..] if word.len() == 20 => {
            word.iter().all(|b| b.is_ascii_uppercase() || b.is_ascii_digit()).then_some(20)
        }
        [b'A', b'B', b'S', b'K', ..] if word.len() >= 16 => {
            whole(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
        }
        // A Telegram bot's number, a colon, and its key.
        [b'A', b'A', ..] if word.len() == 35 => {
            matches!(behind(text, start), [.., b'0'..=b'9', b':']).then_some(35)
        }
        _ => {
            // Every prefix has a sign within its first seven bytes.
            from(text, start).iter().take(7).find(|byte| b"-_.".contains(byte))?;
            let prefix = entries(PREFIXES).find(|prefix| {
                prefix.first() == word.first() && from(text, start).starts_with(prefix)
            })?;
            let rest = run(ahead(text, start + prefix.len()), is_word_byte);
            let has_digit = |part: &[u8]| part.iter().any(u8::is_ascii_digit);
            let random = |part: &[u8]| part.len() >= 16 || (part.len() >= 8 && has_digit(part));
            match prefix.ends_with(b".") {
                true if noise(rest) >= 8 => Some(dotted(from(text, start)).len()),
                false if parts(rest).any(random) => whole(is_word_byte),
                _ => None,
            }
        }
    }
}

/// The body of the PEM block whose `-----BEGIN` ends at `at`, if it is a private key.
pub(super) fn private_key(text: &[u8], at: usize) -> Option<Range<usize>> {
    let label = run(ahead(text, at), |byte| byte != b'-');
    let dashes = from(text, at + label.len()).starts_with(b"-----");
    (dashes && contains_any(label, "PRIVATE")).then(|| {
        let body = at + label.len() + 5;
        let end = from(text, body).windows(5).position(|dashes| dashes == b"-----");
        body..end.map_or(text.len(), |length| body + length)
    })
}
