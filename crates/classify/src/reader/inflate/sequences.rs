//! Bounds the output of one zstd block, which ruzstd does only from 0.9.1. RFC 8878 has the layout.

/// Each sequence can copy 128 KiB, so a block gives at most 64 MiB.
const MAX_SEQUENCES: u64 = 512;

/// Whether any block of the frame whose blocks start `input` has too many sequences.
pub(super) fn are_too_many(mut input: &[u8]) -> bool {
    // A block that is cut short is never decoded.
    while let Some(header) = number(input, 3) {
        let (is_last, kind, size) = (header & 1 == 1, header >> 1 & 3, header as usize >> 3);
        let Some((block, rest)) = input[3..].split_at_checked(if kind == 1 { 1 } else { size })
        else {
            break;
        };
        if kind == 2 && count(block).is_some_and(|count| count > MAX_SEQUENCES) {
            return true;
        }
        input = if is_last { &[] } else { rest };
    }
    false
}

/// The number of sequences of a compressed block, which follows its literals.
fn count(block: &[u8]) -> Option<u64> {
    let (kind, format) = (block.first()? & 3, block.first()? >> 2 & 3);
    // The header's bytes, and the bit from which it holds the literals' size.
    let (header, from) = match (kind, format) {
        (0 | 1, 0 | 2) => (1, 3),
        (0 | 1, 1) => (2, 4),
        (0 | 1, _) => (3, 4),
        (_, 0 | 1) => (3, 14),
        (_, 2) => (4, 18),
        _ => (5, 22),
    };
    let literals = if kind == 1 { 1 } else { number(block, header)? >> from };
    match *block.get(header + literals as usize..)? {
        [count @ ..128, ..] => Some(count.into()),
        [high, low, ..] => Some(u64::from(high - 128) << 8 | u64::from(low)),
        _ => None,
    }
}

/// The first bytes, little-endian.
fn number(input: &[u8], bytes: usize) -> Option<u64> {
    Some(input.get(..bytes)?.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte)))
}

#[cfg(test)]
mod tests {
    use super::super::zstd;

    /// A frame with one literal byte, and then a block of sequences that each repeat it 65,539 times.
    fn frame(sequences: u16) -> Vec<u8> {
        let [high, low] = (sequences | 0x8000).to_be_bytes();
        // No literals, and one symbol in each table: no literal length, a repeated offset, a long match.
        let mut block = vec![0, high, low, 0b0101_0100, 0, 0, 52];
        block.extend(vec![0; usize::from(sequences) * 2]);
        block.push(1);
        let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0, 0x50, 8 << 3 | 2, 0, 0, b'a'];
        frame.extend(&((block.len() as u32) << 3 | 5).to_le_bytes()[..3]);
        frame.extend(block);
        frame
    }

    #[test]
    fn a_block_that_could_give_over_64_mib_is_not_decoded() {
        for (sequences, decoded) in [(2, 8 + 2 * 65_539), (512, 8 + 512 * 65_539), (513, 0)] {
            let mut out = Vec::new();
            zstd(&frame(sequences), &mut out, 64 << 20);
            assert_eq!(out.len(), decoded);
        }
    }
}
