//! One direction of a TCP connection, put back in order. Of bytes that come twice, the first count.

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
    /// The SYN had data, and nothing has come since.
    is_after_syn_data: bool,
    ready: Vec<u8>,
    used: usize,
    /// Segments beyond a gap, by offset.
    early: BTreeMap<u64, Vec<u8>>,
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

    pub fn add(
        &mut self,
        Segment {
            sequence,
            is_syn,
            mut payload,
            ..
        }: Segment,
    ) {
        let expected = self.start.wrapping_add(self.arrived as u32);
        let mut ahead = sequence.wrapping_add(is_syn.into()).wrapping_sub(expected) as i32;
        // Tools that wrap a recorded stream in packets put data in the SYN, and give the SYN no
        // number.
        if std::mem::replace(&mut self.is_after_syn_data, is_syn && !payload.is_empty())
            && ahead == -1
        {
            (self.start, ahead) = (self.start.wrapping_sub(1), 0);
        }
        payload.drain(..payload.len().min(ahead.min(0).unsigned_abs() as usize));
        let offset = self.arrived + ahead.max(0) as u64;
        // An empty segment may come after the FIN, which takes a number too.
        let end = if payload.is_empty() {
            offset.saturating_sub(1)
        } else {
            offset + payload.len() as u64
        };
        self.sent = self.sent.max(end);
        if payload.len() > self.early.get(&offset).map_or(0, Vec::len) {
            self.early_bytes += payload.len() + OVERHEAD_BYTES;
            self.early_bytes -= self
                .early
                .insert(offset, payload)
                .map_or(0, |old| old.len() + OVERHEAD_BYTES);
        }
        self.ready.drain(..std::mem::take(&mut self.used));
        while let Some(entry) = self
            .early
            .first_entry()
            .filter(|entry| *entry.key() <= self.arrived)
        {
            let (offset, payload) = entry.remove_entry();
            self.early_bytes -= payload.len() + OVERHEAD_BYTES;
            let fresh = payload
                .get((self.arrived - offset) as usize..)
                .unwrap_or_default();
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
            (self.ready, self.used) = (Vec::new(), 0);
        }
    }

    pub fn has_gap(&self) -> bool {
        self.sent > self.arrived
    }

    pub fn held_bytes(&self) -> usize {
        self.ready().len() + self.early_bytes
    }
}
