//! What a simulated router says, and its way through BMP's bytes and the real decoder.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, BufReader, Read};
use std::rc::Rc;

use ipnet::IpNet;

use crate::feed::{AddPath, Bmp, Feed, Tally};
use crate::route::{Event, Hop, View};
use crate::server::core::tests::lab::{prefix, prefix6};

/// Each family has so many prefixes, and a set of them is a bit mask.
pub const PREFIXES: u32 = 16;
pub type Set = u16;

/// The views that routers send. The last is the one that the server prefers.
pub const VIEWS: [View; 2] = [View::PrePolicy, View::PostPolicy];
pub const PEERS: usize = 3;

/// One peer's routes of one family in one view.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stream {
    pub view: usize,
    pub peer: usize,
    /// 0 is IPv4, and 1 IPv6.
    pub family: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Message {
    Initiation,
    PeerUp(usize),
    PeerDown(usize),
    Announce(Stream, Set),
    Withdraw(Stream, Set),
    EndOfRib(Stream),
}

pub fn network(family: usize, index: u32) -> IpNet {
    if family == 0 {
        prefix(index)
    } else {
        prefix6(index)
    }
}

fn hop_bytes(router: usize, stream: Stream) -> Vec<u8> {
    let tail = [router as u8, stream.view as u8, stream.peer as u8 + 1];
    match stream.family {
        0 => [&[100], &tail[..]].concat(),
        _ => [&[0xfd; 13], &tail[..]].concat(),
    }
}

/// A hop tells which router, view and peer a route is from.
pub fn origin(hop: &Hop) -> [usize; 3] {
    let Hop::Gateway { address, .. } = hop else {
        panic!("{hop} is no gateway")
    };
    let bits = crate::route::Key::from(*address).value();
    let [.., router, view, peer] = bits.to_be_bytes();
    [router, view, peer - 1].map(usize::from)
}

fn sized(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u16).to_be_bytes(), body].concat()
}

fn bgp(kind: u8, body: &[u8]) -> Vec<u8> {
    let length = (19 + body.len() as u16).to_be_bytes();
    [&[0xff; 16][..], &length, &[kind], body].concat()
}

fn attribute(code: u8, flags: u8, value: &[u8]) -> Vec<u8> {
    [&[flags, code, value.len() as u8], value].concat()
}

fn nlri(family: usize, set: Set) -> Vec<u8> {
    let mut bytes = Vec::new();
    for index in (0..PREFIXES).filter(|index| set >> index & 1 == 1) {
        match network(family, index) {
            IpNet::V4(net) => bytes.extend([&[24], &net.addr().octets()[..3]].concat()),
            IpNet::V6(net) => bytes.extend([&[48], &net.addr().octets()[..6]].concat()),
        }
    }
    bytes
}

fn announcement(router: usize, stream: Stream, set: Set) -> Vec<u8> {
    let hop = hop_bytes(router, stream);
    let prefixes = nlri(stream.family, set);
    let as_path = [2, 1, 0, 0, 1, stream.peer as u8];
    let common = [attribute(1, 0x40, &[0]), attribute(2, 0x40, &as_path)].concat();
    if stream.family == 0 {
        let attributes = [common, attribute(3, 0x40, &hop)].concat();
        return [sized(&[]), sized(&attributes), prefixes].concat();
    }
    let reach = [&[0, 2, 1, 16][..], &hop, &[0], &prefixes].concat();
    [
        sized(&[]),
        sized(&[common, attribute(14, 0x80, &reach)].concat()),
    ]
    .concat()
}

/// Withdrawing nothing is End-of-RIB.
fn withdrawal(stream: Stream, set: Set) -> Vec<u8> {
    let prefixes = nlri(stream.family, set);
    if stream.family == 0 {
        return [sized(&prefixes), sized(&[])].concat();
    }
    let unreach = [&[0, 2, 1][..], &prefixes].concat();
    [sized(&[]), sized(&attribute(15, 0x80, &unreach))].concat()
}

/// Peer 0 has the lowest BGP id, and so wins every tie.
fn peer_header(peer: usize, view: usize) -> Vec<u8> {
    let flags = if VIEWS[view] == View::PostPolicy {
        0x40
    } else {
        0
    };
    let address = [192, 0, 2, peer as u8 + 1];
    [
        &[0, flags][..],
        &[0; 20],
        &address,
        &[0, 0, 1, peer as u8],
        &address,
        &[0; 8],
    ]
    .concat()
}

fn encode(router: usize, message: Message) -> Vec<u8> {
    let monitoring = |stream: Stream, update: Vec<u8>| {
        (
            0,
            [peer_header(stream.peer, stream.view), bgp(2, &update)].concat(),
        )
    };
    let (kind, body) = match message {
        Message::Initiation => (4, vec![0, 2, 0, 2, b'r', b'0' + router as u8]),
        Message::PeerUp(peer) => {
            let open =
                |asn: [u8; 2]| bgp(1, &[4, asn[0], asn[1], 0, 90, 192, 0, 2, peer as u8 + 1, 0]);
            (
                3,
                [
                    peer_header(peer, 0),
                    vec![0; 20],
                    open([9, 9]),
                    open([1, peer as u8]),
                ]
                .concat(),
            )
        }
        Message::PeerDown(peer) => (2, [peer_header(peer, 0), vec![4]].concat()),
        Message::Announce(stream, set) => monitoring(stream, announcement(router, stream, set)),
        Message::Withdraw(stream, set) => monitoring(stream, withdrawal(stream, set)),
        Message::EndOfRib(stream) => monitoring(stream, withdrawal(stream, 0)),
    };
    [
        &[3][..],
        &(6 + body.len() as u32).to_be_bytes(),
        &[kind],
        &body,
    ]
    .concat()
}

#[derive(Clone, Default)]
struct Pipe(Rc<RefCell<VecDeque<u8>>>);

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

/// One connection, as far as the station's decoder.
pub struct Wire {
    pipe: Pipe,
    decoder: Bmp<BufReader<Pipe>>,
}

impl Wire {
    pub fn new() -> Self {
        let pipe = Pipe::default();
        let decoder = Bmp::new(BufReader::with_capacity(512, pipe.clone()), AddPath::Auto);
        Self { pipe, decoder }
    }

    pub fn carry(&mut self, router: usize, message: Message) -> Vec<Event> {
        self.pipe.0.borrow_mut().extend(encode(router, message));
        let mut events = Vec::new();
        let mut tally = Tally::default();
        assert!(self.decoder.next_batch(&mut events, &mut tally).unwrap());
        assert_eq!(tally.malformed, 0);
        events
    }
}
