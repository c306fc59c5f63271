//! The timing of a response body, which tells a stalled upstream from a stalled client.

use crate::machine::Nanos;

const SECOND: Nanos = 1_000_000_000;
/// Less than this fits in the buffers on the way, so the upstream never feels a slow client.
const BUFFERED: u64 = 64 * 1024;

#[derive(Default)]
pub(super) struct Pace {
    bytes: u64,
    last_data: Nanos,
    /// The upstream's longest silence so far.
    longest_silence: Nanos,
    /// The body has been asked for more since `last_data`, and had none.
    waiting: bool,
    was_left_unread: bool,
}

impl Pace {
    #[inline]
    pub(super) fn waiting(&mut self) {
        self.waiting = true;
    }

    #[inline]
    pub(super) fn data(&mut self, bytes: usize, now: Nanos) {
        if self.waiting && self.bytes > 0 {
            self.longest_silence = self.longest_silence.max(now.saturating_sub(self.last_data));
        }
        self.was_left_unread = self.client_stalled(now);
        (self.last_data, self.waiting) = (now, false);
        self.bytes += bytes as u64;
    }

    /// Whether the client has ever left data unread for so long that an upstream may give up on it.
    #[inline]
    pub(super) fn client_stalled(&self, now: Nanos) -> bool {
        self.was_left_unread
            || (!self.waiting
                && self.bytes >= BUFFERED
                && now.saturating_sub(self.last_data) >= SECOND)
    }

    /// Whether it has sent data, and has not since been silent for much longer than is usual for it.
    pub(super) fn is_delivering(&self, now: Nanos) -> bool {
        let usual = self.longest_silence.saturating_mul(2).max(30 * SECOND);
        self.bytes > 0 && (!self.waiting || now.saturating_sub(self.last_data) < usual)
    }
}
