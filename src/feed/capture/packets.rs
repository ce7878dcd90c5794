//! Reads the TCP segments in a pcap or pcapng file.

use std::io::BufRead;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_parser::nom::IResult;
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapError};

use super::CaptureError;
use crate::feed::{Fault, Place};

/// This is well above the 256 KiB that tcpdump keeps of a packet.
const MAX_BLOCK_BYTES: usize = 16 << 20;
/// The magic numbers of pcap files, with times in microseconds and in nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

/// Whether `head` is the start of a pcap or pcapng file.
pub fn recognises(head: &[u8]) -> bool {
    let Some(&magic) = head.first_chunk() else {
        return false;
    };
    if magic == PCAPNG_MAGIC {
        // These bytes are all line ends, so text may start with them too. But text has no zero.
        return head.contains(&0);
    }
    PCAP_MAGICS.contains(&u32::from_be_bytes(magic))
        || PCAP_MAGICS.contains(&u32::from_le_bytes(magic))
}

/// The addresses and ports of one direction of a TCP connection.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Flow {
    pub from: SocketAddr,
    pub to: SocketAddr,
}

pub(super) struct Segment {
    pub flow: Flow,
    pub sequence: u32,
    pub is_syn: bool,
    pub payload: Vec<u8>,
}

pub(super) struct Packets<R> {
    input: R,
    buffer: Vec<u8>,
    /// How much of the buffer has been parsed.
    used: usize,
    format: Format,
    packets: u64,
    offset: u64,
    /// The place of the last packet that was read.
    pub place: Place,
}

/// What the file's headers have said so far.
#[derive(Default)]
struct Format {
    is_pcapng: bool,
    is_big_endian: bool,
    /// The link type of each interface.
    links: Vec<Linktype>,
}

struct Packet<'a> {
    interface: u32,
    bytes: &'a [u8],
}

/// The bytes after a header or a block, and its packet if it holds one.
type Parsed<'a> = IResult<&'a [u8], Option<Packet<'a>>, PcapError<&'a [u8]>>;

impl Format {
    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        if self.links.is_empty() && bytes.starts_with(&PCAPNG_MAGIC) {
            self.is_pcapng = true;
        }
        if self.is_pcapng {
            self.parse_pcapng(bytes)
        } else {
            self.parse_pcap(bytes)
        }
    }

    fn parse_pcap<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        if self.links.is_empty() {
            let (rest, header) = pcap_parser::parse_pcap_header(bytes)?;
            self.is_big_endian = header.is_bigendian();
            self.links.push(header.network);
            return Ok((rest, None));
        }
        let (rest, frame) = if self.is_big_endian {
            pcap_parser::parse_pcap_frame_be(bytes)?
        } else {
            pcap_parser::parse_pcap_frame(bytes)?
        };
        let packet = Packet {
            interface: 0,
            bytes: frame.data,
        };
        Ok((rest, Some(packet)))
    }

    fn parse_pcapng<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        let (rest, block) = if self.is_big_endian {
            pcap_parser::parse_block_be(bytes)?
        } else {
            pcap_parser::parse_block_le(bytes)?
        };
        // `packet_data` leaves out the padding, but its slice lives no longer than the block.
        let packet = match &block {
            Block::SectionHeader(section) => {
                self.is_big_endian = section.big_endian();
                self.links.clear();
                None
            }
            Block::InterfaceDescription(interface) => {
                self.links.push(interface.linktype);
                None
            }
            Block::EnhancedPacket(packet) => Some(Packet {
                interface: packet.if_id,
                bytes: &packet.data[..packet.packet_data().len()],
            }),
            Block::SimplePacket(packet) => Some(Packet {
                interface: 0,
                bytes: &packet.data[..packet.packet_data().len()],
            }),
            _ => None,
        };
        Ok((rest, packet))
    }
}

impl<R: BufRead> Packets<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            used: 0,
            format: Format::default(),
            packets: 0,
            offset: 0,
            place: Place::Start,
        }
    }

    /// Returns the next TCP segment, or `None` at a clean end. Other packets are passed over.
    pub fn next_segment(&mut self) -> Result<Option<Segment>, Fault> {
        loop {
            let place = Place::Packet {
                number: self.packets + 1,
                offset: self.offset,
            };
            let fatal = |error| Fault::fatal(place, error);
            let unread = &self.buffer[self.used..];
            let (rest, packet) = match self.format.parse(unread) {
                Ok(parsed) => parsed,
                Err(error) if !error.is_incomplete() => return Err(fatal(CaptureError::Corrupt)),
                Err(_) => {
                    if self.read_more().map_err(fatal)? {
                        continue;
                    }
                    return Ok(None);
                }
            };
            let length = unread.len() - rest.len();
            self.used += length;
            self.offset += length as u64;
            let Some(packet) = packet else {
                continue;
            };
            self.packets += 1;
            self.place = place;
            let Some(&link) = self.format.links.get(packet.interface as usize) else {
                return Err(fatal(CaptureError::UnknownInterface));
            };
            let layers = split_layers(link, packet.bytes).map_err(fatal)?;
            if let Some(segment) = layers.and_then(tcp_segment) {
                return Ok(Some(segment));
            }
        }
    }

    /// Adds more of the input to the buffer, or returns `false` at a clean end.
    fn read_more(&mut self) -> Result<bool, CaptureError> {
        self.buffer.drain(..self.used);
        self.used = 0;
        let more = self.input.fill_buf()?;
        if more.is_empty() {
            if self.buffer.is_empty() {
                return Ok(false);
            }
            return Err(CaptureError::PacketCutShort);
        }
        if self.buffer.len() >= MAX_BLOCK_BYTES {
            return Err(CaptureError::PacketTooLarge);
        }
        let length = more.len();
        self.buffer.extend_from_slice(more);
        self.input.consume(length);
        Ok(true)
    }
}

/// Takes a packet apart, or returns `None` if it is malformed. If such a packet was part of a BMP
/// stream, the gap that it leaves is reported later.
fn split_layers(link: Linktype, bytes: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, CaptureError> {
    const LOOPBACK_HEADER_BYTES: usize = 4;
    let ip_after = |header_bytes: usize| LaxSlicedPacket::from_ip(bytes.get(header_bytes..)?).ok();
    Ok(match link {
        Linktype::ETHERNET => LaxSlicedPacket::from_ethernet(bytes).ok(),
        Linktype::NULL | Linktype::LOOP => ip_after(LOOPBACK_HEADER_BYTES),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => ip_after(0),
        Linktype::LINUX_SLL => CookedHeader::VERSION_1.split_layers(bytes),
        Linktype::LINUX_SLL2 => CookedHeader::VERSION_2.split_layers(bytes),
        Linktype(other) => return Err(CaptureError::UnknownLinkType(other)),
    })
}

/// The layout of the header that Linux puts before a packet in a capture of all interfaces.
struct CookedHeader {
    bytes: usize,
    ether_type_at: usize,
}

impl CookedHeader {
    const VERSION_1: Self = Self {
        bytes: 16,
        ether_type_at: 14,
    };
    const VERSION_2: Self = Self {
        bytes: 20,
        ether_type_at: 0,
    };

    fn split_layers(self, packet: &[u8]) -> Option<LaxSlicedPacket<'_>> {
        let (header, payload) = packet.split_at_checked(self.bytes)?;
        let ether_type = *header[self.ether_type_at..].first_chunk()?;
        let ether_type = EtherType(u16::from_be_bytes(ether_type));
        Some(LaxSlicedPacket::from_ether_type(ether_type, payload))
    }
}

/// The TCP segment in a packet. A reset does not count, since it carries no data of the stream.
fn tcp_segment(packet: LaxSlicedPacket<'_>) -> Option<Segment> {
    let (source, destination) = ip_addresses(&packet.net?)?;
    let TransportSlice::Tcp(tcp) = packet.transport? else {
        return None;
    };
    if tcp.rst() {
        return None;
    }
    Some(Segment {
        flow: Flow {
            from: SocketAddr::new(source, tcp.source_port()),
            to: SocketAddr::new(destination, tcp.destination_port()),
        },
        sequence: tcp.sequence_number(),
        is_syn: tcp.syn(),
        payload: tcp.payload().to_vec(),
    })
}

/// The source and the destination of an IP packet.
fn ip_addresses(layer: &LaxNetSlice<'_>) -> Option<(IpAddr, IpAddr)> {
    match layer {
        LaxNetSlice::Ipv4(ip) => {
            let header = ip.header();
            Some((
                header.source_addr().into(),
                header.destination_addr().into(),
            ))
        }
        LaxNetSlice::Ipv6(ip) => {
            let header = ip.header();
            Some((
                header.source_addr().into(),
                header.destination_addr().into(),
            ))
        }
        _ => None,
    }
}
