//! The TCP segments in a pcap or pcapng file.

use std::io::BufRead;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapError};

use crate::feed::{Fault, Place};

/// Well above the 256 KiB that tcpdump keeps of a packet.
const MAX_BLOCK_BYTES: usize = 16 << 20;
pub(super) const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

pub(super) struct Segment {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub sequence: u32,
    pub is_syn: bool,
    pub payload: Vec<u8>,
}

pub(super) struct Packets<R> {
    input: R,
    buffer: Vec<u8>,
    /// How much of the buffer is done with.
    used: usize,
    format: Format,
    packets: u64,
    offset: u64,
    /// Of the last packet, or of where the next was expected.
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

/// A packet's interface and bytes, unless the block is of another kind.
type Parsed<'a> = pcap_parser::nom::IResult<&'a [u8], Option<(u32, &'a [u8])>, PcapError<&'a [u8]>>;

impl Format {
    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        self.is_pcapng |= self.links.is_empty() && bytes.starts_with(&PCAPNG_MAGIC);
        if self.is_pcapng {
            return self.parse_block(bytes);
        }
        if self.links.is_empty() {
            let (rest, header) = pcap_parser::parse_pcap_header(bytes)?;
            (self.is_big_endian, self.links) = (header.is_bigendian(), vec![header.network]);
            return Ok((rest, None));
        }
        let parse = if self.is_big_endian {
            pcap_parser::parse_pcap_frame_be
        } else {
            pcap_parser::parse_pcap_frame
        };
        parse(bytes).map(|(rest, frame)| (rest, Some((0, frame.data))))
    }

    fn parse_block<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        let parse = if self.is_big_endian {
            pcap_parser::parse_block_be
        } else {
            pcap_parser::parse_block_le
        };
        let (rest, block) = parse(bytes)?;
        match &block {
            Block::SectionHeader(section) => {
                (self.is_big_endian, self.links) = (section.big_endian(), Vec::new())
            }
            Block::InterfaceDescription(interface) => self.links.push(interface.linktype),
            Block::EnhancedPacket(packet) => {
                return Ok((
                    rest,
                    Some((packet.if_id, &packet.data[..packet.packet_data().len()])),
                ));
            }
            Block::SimplePacket(packet) => {
                return Ok((rest, Some((0, &packet.data[..packet.packet_data().len()]))));
            }
            _ => {}
        }
        Ok((rest, None))
    }
}

impl<R: BufRead> Packets<R> {
    pub fn new(input: R) -> Self {
        let format = Format::default();
        Self {
            input,
            buffer: Vec::new(),
            used: 0,
            format,
            packets: 0,
            offset: 0,
            place: Place::Start,
        }
    }

    pub fn next_segment(&mut self) -> Result<Option<Segment>, Fault> {
        loop {
            let place = Place::Packet {
                number: self.packets + 1,
                offset: self.offset,
            };
            let unread = &self.buffer[self.used..];
            let (rest, packet) = match self.format.parse(unread) {
                Ok(parsed) => parsed,
                Err(error) if !error.is_incomplete() => {
                    return Err(Fault::last(place, "the capture is corrupt"));
                }
                Err(_) => match self
                    .read_more()
                    .map_err(|cause| Fault::last(place, cause))?
                {
                    true => continue,
                    false => return Ok(None),
                },
            };
            let length = unread.len() - rest.len();
            self.used += length;
            self.offset += length as u64;
            let Some((interface, bytes)) = packet else {
                continue;
            };
            (self.packets, self.place) = (self.packets + 1, place);
            let link = self.format.links.get(interface as usize);
            let link =
                link.ok_or_else(|| Fault::last(place, "the packet names an unknown interface"))?;
            let packet = slice(*link, bytes).map_err(|cause| Fault::last(place, cause))?;
            if let Some(segment) = packet.and_then(segment) {
                return Ok(Some(segment));
            }
        }
    }

    /// `false` at a clean end.
    fn read_more(&mut self) -> Result<bool, String> {
        self.buffer.drain(..std::mem::take(&mut self.used));
        let more = self.input.fill_buf().map_err(|error| error.to_string())?;
        match (more.len(), self.buffer.len()) {
            (0, 0) => Ok(false),
            (0, _) => Err("the capture is cut short inside this packet".into()),
            (_, MAX_BLOCK_BYTES..) => Err("the packet is larger than the limit of 16 MiB".into()),
            (length, _) => {
                self.buffer.extend_from_slice(more);
                self.input.consume(length);
                Ok(true)
            }
        }
    }
}

/// A packet that cannot be taken apart is passed over: if it mattered, its bytes are missed later.
fn slice(link: Linktype, bytes: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, String> {
    let ip = |header: usize| LaxSlicedPacket::from_ip(bytes.get(header..)?).ok();
    let cooked = |type_at: usize, header: usize| {
        let (header, payload) = bytes.split_at_checked(header)?;
        let ether_type = EtherType(u16::from_be_bytes([header[type_at], header[type_at + 1]]));
        Some(LaxSlicedPacket::from_ether_type(ether_type, payload))
    };
    Ok(match link {
        Linktype::ETHERNET => LaxSlicedPacket::from_ethernet(bytes).ok(),
        Linktype::NULL | Linktype::LOOP => ip(4),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => ip(0),
        Linktype::LINUX_SLL => cooked(14, 16),
        Linktype::LINUX_SLL2 => cooked(0, 20),
        Linktype(other) => {
            return Err(format!(
                "link type {other} is not read; capture Ethernet or raw IP"
            ));
        }
    })
}

fn segment(packet: LaxSlicedPacket<'_>) -> Option<Segment> {
    let (from, to): (IpAddr, IpAddr) = match packet.net? {
        LaxNetSlice::Ipv4(ip) => (
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
        ),
        LaxNetSlice::Ipv6(ip) => (
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
        ),
        _ => return None,
    };
    let TransportSlice::Tcp(tcp) = packet.transport? else {
        return None;
    };
    (!tcp.rst()).then(|| Segment {
        from: (from, tcp.source_port()).into(),
        to: (to, tcp.destination_port()).into(),
        sequence: tcp.sequence_number(),
        is_syn: tcp.syn(),
        payload: tcp.payload().to_vec(),
    })
}
