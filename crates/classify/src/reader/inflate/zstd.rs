//! zstd, which ruzstd decodes with no bound of its own on what one block gives.

use ruzstd::{
    BlockDecodingStrategy, FrameDecoder,
    blocks::{
        block::BlockType,
        literals_section::{LiteralsSection, LiteralsSectionType},
        sequence_section::SequencesHeader,
    },
    decoding::{block_decoder, scratch::FSEScratch, sequence_section_decoder::decode_sequences},
};

/// The last block may run past the limit by this much, and its start is still worth reading.
const MAX_BLOCK: usize = 128 << 10;

/// ruzstd's `Read` fills the whole declared window before it yields a byte, so this goes by blocks.
pub(super) fn decode(mut input: &[u8], out: &mut Vec<u8>, limit: usize) -> Option<()> {
    while !input.is_empty() {
        if let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ref skippable @ ..] = *input {
            input = skippable.get(usize::try_from(u32::from_le_bytes([a, b, c, d])).ok()?..)?;
            continue;
        }
        // A window of over 128 MiB, which zstd's own decoder also refuses.
        if matches!(*input, [_, _, _, _, flags, 0x89..=0xff, ..] if flags & 0x20 == 0) {
            return None;
        }
        // A new decoder grows its buffer as needed. One that is reused reserves the whole window.
        let mut decoder = FrameDecoder::new();
        decoder.init(&mut input).ok()?;
        let room = limit - out.len();
        matches_fit(input, room.saturating_add(MAX_BLOCK))?;
        let strategy = BlockDecodingStrategy::UptoBytes(room.saturating_add(1));
        decoder.decode_blocks(&mut input, strategy).ok()?.then_some(())?;
        out.extend(decoder.collect()?);
        (out.len() <= limit).then_some(())?;
    }
    Some(())
}

/// Adds up what a frame's blocks would copy, without copying it. Two bytes can ask for 128 KiB.
fn matches_fit(mut input: &[u8], mut room: usize) -> Option<()> {
    let (mut tables, mut sequences) = (FSEScratch::new(), Vec::new());
    loop {
        let (header, _) = block_decoder::new().read_block_header(&mut input).ok()?;
        let (block, rest) = input.split_at_checked(header.content_size as usize)?;
        if header.block_type == BlockType::Compressed {
            let (section, mut head) = (after_literals(block)?, SequencesHeader::new());
            let encoded = section.get(head.parse_from_header(section).ok()?.into()..)?;
            if head.num_sequences > 0 {
                decode_sequences(&head, encoded, &mut tables, &mut sequences).ok()?;
                room =
                    sequences.iter().try_fold(room, |room, s| room.checked_sub(s.ml as usize))?;
            }
        }
        if header.last_block {
            return Some(());
        }
        input = rest;
    }
}

fn after_literals(block: &[u8]) -> Option<&[u8]> {
    let mut literals = LiteralsSection::new();
    let header = literals.parse_from_header(block).ok()?;
    let stored = match literals.ls_type {
        LiteralsSectionType::RLE => 1,
        _ => literals.compressed_size.unwrap_or(literals.regenerated_size),
    };
    block.get(usize::from(header) + stored as usize..)
}

#[cfg(test)]
mod tests {
    /// Eight bytes, and then a block of sequences that each copy 3 bytes, or 65,539 if `long`.
    fn frame(sequences: u16, long: bool) -> Vec<u8> {
        let [high, low] = (sequences | 0x8000).to_be_bytes();
        // No literals, and one symbol in each table: no literal length, a repeated offset, a match.
        let mut block = vec![0, high, low, 0b0101_0100, 0, 0, if long { 52 } else { 0 }];
        block.extend(vec![0; if long { usize::from(sequences) * 2 } else { 0 }]);
        block.push(1);
        let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0, 0x50, 8 << 3 | 2, 0, 0, b'a'];
        frame.extend(&((block.len() as u32) << 3 | 5).to_le_bytes()[..3]);
        frame.extend(block);
        frame
    }

    #[test]
    fn a_block_is_decoded_only_if_what_it_copies_fits() {
        for (sequences, long, decoded) in
            [(20_000, false, 8 + 60_000), (2, true, 8 + 2 * 65_539), (4, true, 0), (500, true, 0)]
        {
            let mut out = Vec::new();
            super::decode(&frame(sequences, long), &mut out, 100_000);
            assert_eq!(out.len(), decoded, "{sequences}");
        }
    }
}
