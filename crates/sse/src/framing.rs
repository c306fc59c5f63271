//! Finds the places in a stream where an event of ours could safely begin.

use std::{iter, mem, ops::Range};

use bytes::Bytes;
use memchr::{memchr, memchr2, memchr2_iter, memrchr};

use crate::{StreamEvent, event::Block};

pub(crate) const BOM: &[u8] = b"\xEF\xBB\xBF";

/// How a stream is divided into events.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Framing {
    /// Server-sent events, each of which ends at a blank line.
    #[default]
    Events,
    /// One JSON value to a line.
    Lines,
}

impl Framing {
    /// Splits whole events.
    pub(crate) fn split(self, mut events: &[u8]) -> impl Iterator<Item = &[u8]> {
        iter::from_fn(move || {
            let end = match self {
                Self::Events => first_boundary(b'\n', events),
                Self::Lines => memchr(b'\n', events).map(|at| at + 1),
            };
            let block;
            (block, events) = events.split_at(end.unwrap_or(events.len()));
            (!block.is_empty()).then_some(block)
        })
    }

    pub(crate) fn parse(self, block: &[u8]) -> Block<'_> {
        match self {
            Self::Events => Block::parse(block),
            Self::Lines => Block::of_line(block),
        }
    }

    /// The events in `bytes`, apart from keep-alives.
    pub(crate) fn events(self, bytes: &[u8]) -> impl Iterator<Item = StreamEvent<'_>> {
        let events = self.split(bytes).filter_map(move |block| self.parse(block).event);
        events.filter(|event| !event.is_keep_alive())
    }

    pub(crate) fn write(self, event: &StreamEvent<'_>, out: &mut Vec<u8>) {
        match self {
            Self::Events => event.write(out),
            Self::Lines => event.write_line(out),
        }
    }

    /// What ends an event, wherever in its last line it stopped.
    pub(crate) fn terminator(self) -> &'static [u8] {
        match self {
            Self::Events => b"\n\n",
            Self::Lines => b"\n",
        }
    }
}

/// Where the last byte seen left the stream.
#[derive(Clone, Copy)]
enum Place {
    /// After this many bytes of a leading byte-order mark.
    Start(usize),
    Between,
    /// In a comment that no field precedes, which can go out without waiting for a blank line.
    Comment,
    Event,
}

/// Holds back the unfinished event, up to a cap.
pub(crate) struct Framer {
    pub(crate) framing: Framing,
    pub(crate) cap: usize,
    held: Vec<u8>,
    place: Place,
    last: u8,
    spilling: bool,
}

/// Bytes that can be forwarded.
#[derive(Default)]
pub(crate) struct Piece {
    pub(crate) bytes: Bytes,
    /// The whole events. What lies before them ends an oversized event, and what lies after them
    /// belongs to one that is still unfinished.
    pub(crate) whole: Range<usize>,
}

impl Framer {
    pub(crate) fn new(framing: Framing, cap: usize) -> Self {
        let place = Place::Start(0);
        Self { framing, cap, held: Vec::new(), place, last: b'\n', spilling: false }
    }

    /// Whether part of an unfinished event has gone out.
    pub(crate) fn is_spilling(&self) -> bool {
        self.spilling
    }

    /// Records that the last piece was forwarded only up to the end of some event.
    pub(crate) fn stop_at_boundary(&mut self) {
        self.spilling = false;
    }

    pub(crate) fn take_held(&mut self) -> Bytes {
        mem::take(&mut self.held).into()
    }

    pub(crate) fn push(&mut self, mut frame: Bytes) -> Piece {
        let (place, last) = (self.place, self.last);
        let cut = self.advance(&frame);
        if self.spilling {
            let start = match place {
                _ if cut == 0 => 0,
                _ if self.framing == Framing::Lines => {
                    memchr(b'\n', &frame).map_or(cut, |at| at + 1)
                }
                Place::Event => first_boundary(last, &frame).unwrap_or(cut),
                _ => memchr2(b'\n', b'\r', &frame).map_or(cut, |at| at + 1),
            };
            self.spilling = cut == 0 || frame.len() - cut > self.cap;
            if !self.spilling {
                self.held.extend_from_slice(&frame.split_off(cut));
            }
            return Piece { bytes: frame, whole: start..cut };
        }

        let (whole, unfinished) = match cut {
            0 => (0, self.held.len() + frame.len()),
            _ => (self.held.len() + cut, frame.len() - cut),
        };
        self.spilling = unfinished > self.cap;
        let send = if self.spilling { frame.len() } else { cut };
        if send == 0 {
            self.held.extend_from_slice(&frame);
            return Piece::default();
        }
        let mut earlier = mem::replace(&mut self.held, frame[send..].to_vec());
        frame.truncate(send);
        if !earlier.is_empty() {
            earlier.extend_from_slice(&frame);
            frame = earlier.into();
        }
        Piece { bytes: frame, whole: 0..whole }
    }

    /// Moves past `frame`, and returns how much of it leaves no event unfinished.
    fn advance(&mut self, frame: &[u8]) -> usize {
        if self.framing == Framing::Lines {
            return memrchr(b'\n', frame).map_or(0, |at| at + 1);
        }
        let mut cut = 0;
        if let Some(end) = blank_lines(self.last, frame).next_back() {
            (cut, self.place) = (end, Place::Between);
        }
        self.last = frame.last().copied().unwrap_or(self.last);
        let mut at = cut;
        while let Some(&byte) = frame.get(at) {
            self.place = match (self.place, byte) {
                (Place::Start(seen), _) if BOM.get(seen) == Some(&byte) => {
                    at += 1;
                    if seen + 1 == BOM.len() { Place::Between } else { Place::Start(seen + 1) }
                }
                (Place::Start(0), _) => Place::Between,
                (Place::Between, b'\n' | b'\r') => {
                    at += 1;
                    cut = at;
                    Place::Between
                }
                (Place::Between, b':') => Place::Comment,
                (Place::Start(_) | Place::Between, _) => Place::Event,
                (Place::Comment, _) => {
                    let Some(length) = memchr2(b'\n', b'\r', &frame[at..]) else { break };
                    at += length;
                    Place::Between
                }
                (Place::Event, _) => break,
            };
        }
        cut
    }
}

/// The offset after the first byte of each blank line. `last` is the byte before `bytes`.
fn blank_lines(last: u8, bytes: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
    memchr2_iter(b'\n', b'\r', bytes).filter_map(move |at| {
        let before = at.checked_sub(1).map_or(last, |before| bytes[before]);
        matches!((before, bytes[at]), (b'\n', _) | (b'\r', b'\r')).then_some(at + 1)
    })
}

fn first_boundary(last: u8, bytes: &[u8]) -> Option<usize> {
    let end = blank_lines(last, bytes).next()?;
    Some(end + usize::from(bytes[end - 1..].starts_with(b"\r\n")))
}

/// The two ends of an oversized event, which is where its name and its outcome are written.
#[derive(Default)]
pub(crate) struct Sketch(Vec<u8>);

impl Sketch {
    const END_BYTES: usize = 4096;

    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        let room = Self::END_BYTES.saturating_sub(self.0.len());
        let (head, rest) = bytes.split_at(room.min(bytes.len()));
        self.0.extend_from_slice(head);
        self.0.extend_from_slice(&rest[rest.len().saturating_sub(Self::END_BYTES)..]);
        // Trimming only now and then keeps it linear for a byte at a time.
        if self.0.len() > 3 * Self::END_BYTES || rest.len() > Self::END_BYTES {
            self.trim();
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn take(&mut self) -> Vec<u8> {
        self.trim();
        mem::take(&mut self.0)
    }

    fn trim(&mut self) {
        if self.0.len() > 2 * Self::END_BYTES {
            self.0.drain(Self::END_BYTES..self.0.len() - Self::END_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sketch_keeps_both_ends_in_bounded_memory() {
        const END: usize = Sketch::END_BYTES;
        for length in [1, END, END + 9, 2 * END, 2 * END + 1, 3 * END + 1, 10 * END] {
            let event: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            let ends = [
                &event[..END.min(length)],
                &event[length.saturating_sub(END).max(END).min(length)..],
            ];
            for size in [1, 1000, END, END + 1, 3 * END, length] {
                let mut sketch = Sketch::default();
                for chunk in event.chunks(size) {
                    sketch.extend(chunk);
                    assert!(!sketch.is_empty() && sketch.0.len() <= 3 * END);
                }
                assert!(sketch.take() == ends.concat(), "{length} bytes in {size}s");
                assert!(sketch.is_empty());
            }
        }
    }
}
