//! The scan that passes over ordinary words. Most messages meet nothing else.
//!
//! It matches a few short patterns at once, by the shift-and method. Each bit of the state says
//! that the text so far ends with so much of one pattern, and a byte's mask keeps the bits it fits.

use super::bytes::{from, run, split_end};

/// Text with none of these patterns is taken to hold no secret. Each ends at a bar.
///
/// `s` is a sign that can introduce a secret, `a` a letter or digit, `i` a digit or a
/// capital, and `d` a digit. A capital stands for itself in either case.
const PATTERNS: &[u8] = b"s|PASSWORD|BEARER|BASIC|-BEGIN|aaaaaaaaaaaaaaaa|aaaaai|daaa|";

const fn fits(class: u8, byte: u8) -> bool {
    match class {
        b's' => matches!(byte, b':' | b'=' | b'>' | b'?' | b'%'),
        b'a' => byte.is_ascii_alphanumeric(),
        b'i' => byte.is_ascii_digit() || byte.is_ascii_uppercase(),
        b'd' => byte.is_ascii_digit(),
        _ => class != b'|' && class == byte.to_ascii_uppercase(),
    }
}

/// The mask of each byte, the first bit of each pattern, and the last.
const TABLE: ([u64; 256], u64, u64) = {
    let (mut masks, mut bars, mut at) = ([0; 256], 0u64, 0);
    while at < PATTERNS.len() * 256 {
        let (bit, byte) = (at / 256, at % 256);
        masks[byte] |= (fits(PATTERNS[bit], byte as u8) as u64) << bit;
        bars |= ((PATTERNS[bit] == b'|') as u64) << bit;
        at += 1;
    }
    (masks, bars << 1 | 1, bars >> 1)
};
static MASKS: [u64; 256] = TABLE.0;

/// Where the first pattern in `text` ends.
fn find(text: &[u8]) -> Option<usize> {
    let (_, first, last) = TABLE;
    let mut state = 0;
    let mut matches = |byte: &u8| {
        // A bar's bit is never set, so adding `first` carries nothing.
        state = (state * 2 + first) & MASKS[usize::from(*byte)];
        state & last != 0
    };
    // The compiler unrolls the search of a chunk.
    let mut chunks = text.chunks_exact(8);
    let whole = text.len() - chunks.remainder().len();
    (chunks.by_ref().enumerate())
        .find_map(|(index, chunk)| Some(index * 8 + chunk.iter().position(&mut matches)?))
        .or_else(|| Some(whole + chunks.remainder().iter().position(matches)?))
}

/// The next token from `start` on that may be or introduce a secret, and where it ends.
pub(super) fn next(text: &[u8], start: usize) -> Option<(&[u8], usize)> {
    let rest = from(text, start);
    let at = find(rest)?;
    let in_token = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.+/~".contains(&byte);
    let end = at + run(from(rest, at), in_token).len();
    let token = match split_end(rest.get(..end)?, in_token) {
        // An escape is not the start of the token that follows it.
        ([.., b'\\'], [b'n' | b'r' | b't', token @ ..]) | (_, token) => token,
    };
    Some((token, start + end))
}
