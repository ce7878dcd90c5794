//! Puts one direction of a TCP connection back in order.
//!
//! Offsets count from the stream's first byte and, unlike sequence numbers, do not wrap. Once a
//! byte is in order, a later copy of it is ignored.

use std::collections::BTreeMap;

use super::packets::Segment;

/// What keeping a segment costs beside its payload.
const OVERHEAD_BYTES: usize = 64;

pub(super) struct Stream {
    /// The sequence number of the SYN, if the capture has it.
    pub syn: Option<u32>,
    /// The sequence number of byte 0.
    start: u32,
    /// How many bytes have arrived without a gap.
    pub arrived: u64,
    /// How far the sender is known to have got.
    sent: u64,
    /// Whether the last segment was a SYN with data.
    is_after_syn_data: bool,
    /// Bytes that are in order. The first `used` of them have been consumed.
    ready: Vec<u8>,
    used: usize,
    /// Segments beyond a gap, by offset.
    early: BTreeMap<u64, Vec<u8>>,
    /// What the segments in `early` cost, overhead included.
    early_bytes: usize,
}

impl Stream {
    pub fn starting_at(segment: &Segment) -> Self {
        Self {
            syn: segment.is_syn.then_some(segment.sequence),
            start: segment.sequence.wrapping_add(segment.is_syn.into()),
            arrived: 0,
            sent: 0,
            is_after_syn_data: false,
            ready: Vec::new(),
            used: 0,
            early: BTreeMap::new(),
            early_bytes: 0,
        }
    }

    pub fn add(&mut self, segment: Segment) {
        let mut payload = segment.payload;
        let expected = self.start.wrapping_add(self.arrived as u32);
        let first = segment.sequence.wrapping_add(segment.is_syn.into());
        let mut ahead = first.wrapping_sub(expected) as i32;
        // Tools that wrap a recorded stream in packets put data in the SYN, and do not count the
        // SYN itself as a sequence number. The next segment then seems to start one byte early.
        if self.is_after_syn_data && ahead == -1 {
            self.start = self.start.wrapping_sub(1);
            ahead = 0;
        }
        self.is_after_syn_data = segment.is_syn && !payload.is_empty();

        let repeated = ahead.min(0).unsigned_abs() as usize;
        payload.drain(..repeated.min(payload.len()));
        let offset = self.arrived + ahead.max(0) as u64;
        // An empty segment may come after the FIN, which takes a sequence number too.
        let end = if payload.is_empty() {
            offset.saturating_sub(1)
        } else {
            offset + payload.len() as u64
        };
        self.sent = self.sent.max(end);
        self.hold(offset, payload);
        self.advance();
    }

    /// Keeps a payload, unless one as long is already kept at its offset.
    fn hold(&mut self, offset: u64, payload: Vec<u8>) {
        if payload.len() <= self.early.get(&offset).map_or(0, Vec::len) {
            return;
        }
        self.early_bytes += payload.len() + OVERHEAD_BYTES;
        if let Some(shorter) = self.early.insert(offset, payload) {
            self.early_bytes -= shorter.len() + OVERHEAD_BYTES;
        }
    }

    /// Moves the segments that have no gap before them into `ready`.
    fn advance(&mut self) {
        self.ready.drain(..self.used);
        self.used = 0;
        while let Some(entry) = self.early.first_entry()
            && *entry.key() <= self.arrived
        {
            let (offset, payload) = entry.remove_entry();
            self.early_bytes -= payload.len() + OVERHEAD_BYTES;
            let repeated = (self.arrived - offset) as usize;
            let fresh = payload.get(repeated..).unwrap_or_default();
            self.ready.extend_from_slice(fresh);
            self.arrived += fresh.len() as u64;
        }
    }

    /// The bytes that are in order and not yet consumed.
    pub fn ready(&self) -> &[u8] {
        &self.ready[self.used..]
    }

    pub fn consume(&mut self, bytes: usize) {
        self.used += bytes;
        if self.ready().is_empty() {
            // This frees the buffer, which `held_bytes` no longer counts.
            self.ready = Vec::new();
            self.used = 0;
        }
    }

    /// Whether the sender has sent bytes that have not arrived.
    pub fn has_gap(&self) -> bool {
        self.sent > self.arrived
    }

    pub fn held_bytes(&self) -> usize {
        self.ready().len() + self.early_bytes
    }
}
