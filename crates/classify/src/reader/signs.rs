//! Which kinds of character a text has. One pass tells which of the slower rules can apply to it.

/// A control character, or the first byte of what may be one.
pub(super) const CONTROL: u8 = 1;
pub(super) const ANGLE: u8 = 1 << 1;
pub(super) const COLON: u8 = 1 << 2;
pub(super) const DOT: u8 = 1 << 3;
pub(super) const QUOTE: u8 = 1 << 4;
pub(super) const DIGIT: u8 = 1 << 5;

const SIGNS: [u8; 256] = {
    let (mut signs, mut byte) = ([0; 256], 0);
    while byte < signs.len() {
        signs[byte] = match byte as u8 {
            ..b' ' | 0x7f | 0xc2 => CONTROL,
            b'<' => ANGLE,
            b':' => COLON,
            b'.' => DOT,
            b'"' => QUOTE,
            b'0'..=b'9' => DIGIT,
            _ => 0,
        };
        byte += 1;
    }
    signs
};

/// The signs in `text`, apart from a final full stop.
pub(super) fn of(text: &str) -> u8 {
    let bytes = text.strip_suffix('.').unwrap_or(text).bytes();
    bytes.fold(0, |found, byte| found | SIGNS[usize::from(byte)])
}
