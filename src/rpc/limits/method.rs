//! What each gRPC method costs in memory.

use super::connections::Lane;

/// A call's task, its HTTP/2 stream and its two first buffers.
const CALL_BYTES: usize = 32 << 10;
/// The same for a call whose replies wait in a queue, or are gathered by other tasks.
const BUSY_CALL_BYTES: usize = 512 << 10;
/// An empty string in a list that is growing, with the least that an allocation takes.
const ADDRESS_BYTES: usize = 96;
/// An empty patch or step, in its form on the wire and in ours.
const STEP_BYTES: usize = 256;

/// The kinds of method that differ in what they cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Lookup,
    LookupStream,
    Patch,
    /// `Install` or `LoadSnapshot`. The staging area has its own limit.
    Transfer,
    Pull,
    /// A question about routes or the past. The number of listings has its own limit.
    Question,
    Reflection,
    /// Any other, all of which take one small request.
    Other,
}

impl Method {
    pub fn at(path: &str) -> Self {
        match path {
            "/fibforge.v1.Card/Lookup" => Self::Lookup,
            "/fibforge.v1.Card/LookupStream" => Self::LookupStream,
            "/fibforge.v1.Card/Patch" => Self::Patch,
            "/fibforge.v1.Card/Install" | "/fibforge.v1.Controller/LoadSnapshot" => Self::Transfer,
            "/fibforge.v1.Card/Pull" => Self::Pull,
            "/fibforge.v1.Controller/Explain"
            | "/fibforge.v1.Controller/ListRoutes"
            | "/fibforge.v1.Controller/Dump"
            | "/fibforge.v1.Controller/GetHistory"
            | "/fibforge.v1.Controller/GetTimeline" => Self::Question,
            _ if path.starts_with("/grpc.reflection.") => Self::Reflection,
            _ => Self::Other,
        }
    }

    /// The methods of the write lane turn away a client that is no writer before they read from it.
    pub fn lane(self) -> Lane {
        match self {
            Self::Patch | Self::Transfer => Lane::Write,
            _ => Lane::Read,
        }
    }

    pub fn takes_a_stream(self) -> bool {
        matches!(
            self,
            Self::LookupStream | Self::Patch | Self::Transfer | Self::Reflection
        )
    }

    /// What a call costs before it has any message.
    pub fn call_bytes(self) -> usize {
        match self {
            Self::Pull | Self::Question | Self::Reflection => BUSY_CALL_BYTES,
            _ => CALL_BYTES,
        }
    }

    /// What a call may keep for as long as it lasts, once it has had a request of this length.
    pub fn kept_bytes(self, length: usize) -> usize {
        match self {
            // Each reply repeats its request, and some of them wait in a queue.
            Self::Reflection => 8 * length,
            // The decoder's buffer grows by doubling, and never shrinks.
            _ => 2 * length,
        }
    }

    /// The most that a request takes once it is decoded. Two bytes can stand for a whole item of a
    /// list, so this can be a hundred times its length.
    pub fn decoded_bytes(self, message: &[u8]) -> usize {
        let length = message.len();
        match self {
            Self::Lookup | Self::LookupStream => length + ADDRESS_BYTES * count_fields(message, 0),
            // A byte of `routes` becomes four, in a list that grows by doubling.
            Self::Patch => 10 * length + STEP_BYTES * count_fields(message, 1),
            _ => 2 * length,
        }
    }
}

/// At least as many as the fields of a protobuf message, with those nested up to `depth` deep.
fn count_fields(mut message: &[u8], depth: u32) -> usize {
    let mut count = 0;
    while !message.is_empty() {
        let Some(nested) = take_field(&mut message) else {
            // No field is shorter than two bytes.
            return count + message.len().div_ceil(2);
        };
        count += 1;
        if depth > 0 {
            count += count_fields(nested, depth - 1);
        }
    }
    count
}

/// Takes a field off the front, and returns its bytes if it is of a kind that can be a message.
fn take_field<'a>(message: &mut &'a [u8]) -> Option<&'a [u8]> {
    const VARINT: usize = 0;
    const FIXED_64: usize = 1;
    const DELIMITED: usize = 2;
    const FIXED_32: usize = 5;

    let wire_type = take_varint(message)? & 7;
    match wire_type {
        VARINT => take_varint(message).map(|_| &[][..]),
        FIXED_64 => message.split_off(..8).map(|_| &[][..]),
        FIXED_32 => message.split_off(..4).map(|_| &[][..]),
        DELIMITED => {
            let length = take_varint(message)?;
            message.split_off(..length)
        }
        _ => None,
    }
}

fn take_varint(message: &mut &[u8]) -> Option<usize> {
    prost::decode_length_delimiter(message).ok()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::count_fields;
    use crate::rpc::proto::{ImagePatch, LookupRequest, PatchRequest, PatchStep};

    #[test]
    fn items_are_counted_and_packed_keys_are_not() {
        let lookup = LookupRequest {
            table: "ipv4".into(),
            addresses: vec![String::new(); 7],
            packed_keys: vec![0x12; 400].into(),
            kind: String::new(),
        };
        assert_eq!(count_fields(&lookup.encode_to_vec(), 0), 9);

        let patch = ImagePatch {
            steps: vec![PatchStep::default(); 5],
            ..ImagePatch::default()
        };
        let request = PatchRequest {
            election_id: u64::MAX,
            controller: String::new(),
            patches: vec![patch; 3],
            table: String::new(),
        };
        assert_eq!(count_fields(&request.encode_to_vec(), 1), 1 + 3 + 15);

        // The decoder skips an empty group, and goes on to the two addresses.
        assert!(count_fields(&[0x7b, 0x7c, 0x12, 0, 0x12, 0], 0) >= 2);
    }
}
