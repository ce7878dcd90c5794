//! Packet captures of BMP sessions, built by hand. Router `n` is 10.9.9.n.

use etherparse::{PacketBuilder, PacketBuilderStep, TcpHeader};

use crate::support::feed_bytes::{PRE, initiation};

// Link types.
pub const LOOPBACK: usize = 0;
const ETHERNET: usize = 1;
pub const RAW_IP: usize = 101;
pub const IEEE_802_11: usize = 105;
pub const LINUX_SLL: usize = 113;
pub const LINUX_SLL2: usize = 276;

/// The sequence number of a stream's first byte. It is close to the end, so that the numbers wrap.
const FIRST_SEQUENCE_NUMBER: u32 = u32::MAX - 40;
const SEGMENT_BYTES: usize = 50;
const SNAP_LENGTH: usize = 65535;

fn headers(router: u8, port: u16, sequence_number: u32) -> PacketBuilderStep<TcpHeader> {
    const TTL: u8 = 64;
    const BMP_PORT: u16 = 11019;
    const WINDOW: u16 = 1000;
    PacketBuilder::ethernet2([2; 6], [4; 6])
        .ipv4([10, 9, 9, router], [10, 9, 9, 250], TTL)
        .tcp(port, BMP_PORT, sequence_number, WINDOW)
}

fn frame(headers: PacketBuilderStep<TcpHeader>, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    headers.write(&mut bytes, payload).unwrap();
    bytes
}

/// An Ethernet frame with the bytes that start at `offset` in a router's stream.
pub fn packet(router: u8, port: u16, offset: usize, payload: &[u8]) -> Vec<u8> {
    let sequence_number = FIRST_SEQUENCE_NUMBER.wrapping_add(offset as u32);
    frame(headers(router, port, sequence_number), payload)
}

/// The SYN, and then the stream 50 bytes at a time.
pub fn connection(router: u8, port: u16, stream: &[u8]) -> Vec<Vec<u8>> {
    let syn = headers(router, port, FIRST_SEQUENCE_NUMBER - 1).syn();
    let mut packets = vec![frame(syn, &[])];
    for (index, segment) in stream.chunks(SEGMENT_BYTES).enumerate() {
        packets.push(packet(router, port, index * SEGMENT_BYTES, segment));
    }
    packets
}

/// The BMP stream of a router whose peer 1 announces each prefix in a message of its own.
pub fn session(name: &str, prefixes: &[&str]) -> Vec<u8> {
    let mut stream = initiation(name);
    for prefix in prefixes {
        stream.extend(PRE.announce(1, &[prefix]));
    }
    stream
}

/// Little-endian words of 32 bits.
fn words(words: &[usize]) -> Vec<u8> {
    words
        .iter()
        .flat_map(|&word| (word as u32).to_le_bytes())
        .collect()
}

pub fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_of(ETHERNET, packets)
}

pub fn pcap_of(link_type: usize, packets: &[Vec<u8>]) -> Vec<u8> {
    const MAGIC: usize = 0xa1b2_c3d4;
    const VERSION_2_4: usize = 4 << 16 | 2;
    let mut file = words(&[MAGIC, VERSION_2_4, 0, 0, SNAP_LENGTH, link_type]);
    for packet in packets {
        file.extend(words(&[0, 0, packet.len(), packet.len()]));
        file.extend(packet);
    }
    file
}

pub fn pcapng(packets: &[Vec<u8>]) -> Vec<u8> {
    const SECTION_HEADER: usize = 0x0a0d_0d0a;
    const INTERFACE_DESCRIPTION: usize = 1;
    const ENHANCED_PACKET: usize = 6;
    const BYTE_ORDER_MAGIC: usize = 0x1a2b_3c4d;

    let mut file = block(SECTION_HEADER, words(&[BYTE_ORDER_MAGIC, 1, 0, 0]));
    file.extend(block(
        INTERFACE_DESCRIPTION,
        words(&[ETHERNET, SNAP_LENGTH]),
    ));
    for packet in packets {
        let mut body = words(&[0, 0, 0, packet.len(), packet.len()]);
        body.extend(packet);
        file.extend(block(ENHANCED_PACKET, body));
    }
    file
}

fn block(kind: usize, mut body: Vec<u8>) -> Vec<u8> {
    const FRAMING_BYTES: usize = 12;
    body.resize(body.len().next_multiple_of(4), 0);
    let length = body.len() + FRAMING_BYTES;
    [words(&[kind, length]), body, words(&[length])].concat()
}

/// A pcap and a pcapng file in which a router announces 1.0.0.0/8, connects again, and announces
/// 2.0.0.0/8.
pub fn captures_of_a_reconnection() -> [Vec<u8>; 2] {
    let mut packets = connection(1, 1, &session("a", &["1.0.0.0/8"]));
    packets.extend(connection(1, 2, &session("a", &["2.0.0.0/8"])));
    [pcap(&packets), pcapng(&packets)]
}
