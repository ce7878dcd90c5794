//! The per-peer header, which says whose routes a message is about (RFC 7854, section 4.2).
//!
//! ```text
//! type (1) │ flags (1) │ distinguisher (8) │ address (16) │ AS (4) │ BGP id (4) │ time (8)
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{Buf, BufMut};

use super::BmpError;
use crate::route::{Key, Peer, Scope, Timestamp, View, Vrf};

const BYTES: usize = 42;

/// The year 2000. An earlier time counts from the start of a router whose clock was never set.
const EARLIEST_TIME: u32 = 946_684_800;

// The types of peer.
const GLOBAL_INSTANCE: u8 = 0;
const RD_INSTANCE: u8 = 1;
const LOC_RIB_INSTANCE: u8 = 3;

// The flags of every type of peer but the Loc-RIB.
const IPV6: u8 = 0x80;
const POST_POLICY: u8 = 0x40;
const TWO_BYTE_AS_PATH: u8 = 0x20;
const ADJ_RIB_OUT: u8 = 0x10;

/// The only flag of a Loc-RIB (RFC 9069, 4.2).
const FILTERED: u8 = 0x80;

#[derive(Debug, Clone, Copy)]
pub(super) struct PeerHeader {
    pub scope: Scope,
    pub peer: Peer,
    pub bgp_id: u32,
    pub two_byte_as_path: bool,
    /// When the router has learnt what the message says.
    pub time: Option<Timestamp>,
}

impl PeerHeader {
    /// Takes the header off the front of a message's body.
    pub fn take(body: &mut &[u8]) -> Result<Self, BmpError> {
        let mut header = body
            .split_off(..BYTES)
            .ok_or(BmpError::PeerHeaderCutShort)?;
        let kind = header.get_u8();
        let flags = header.get_u8();
        let distinguisher = header.get_u64();
        let address = header.get_u128();
        let asn = header.get_u32();
        let bgp_id = header.get_u32();
        let seconds = header.get_u32();
        let micros = header.get_u32();

        // A Loc-RIB has no address, and its flags mean something else.
        let has = |flag: u8| kind != LOC_RIB_INSTANCE && flags & flag != 0;
        let view = match (has(ADJ_RIB_OUT), has(POST_POLICY)) {
            _ if kind == LOC_RIB_INSTANCE && flags & FILTERED != 0 => View::FilteredLocRib,
            _ if kind == LOC_RIB_INSTANCE => View::LocRib,
            (false, false) => View::PrePolicy,
            (false, true) => View::PostPolicy,
            (true, false) => View::OutPrePolicy,
            (true, true) => View::OutPostPolicy,
        };
        let vrf = if kind == GLOBAL_INSTANCE || distinguisher == 0 {
            Vrf::Global
        } else {
            Vrf::Distinguisher(distinguisher)
        };
        let address: IpAddr = if has(IPV6) {
            Ipv6Addr::from_bits(address).into()
        } else {
            Ipv4Addr::from_bits(address as u32).into()
        };
        Ok(Self {
            scope: Scope { view, vrf },
            peer: Peer { address, asn },
            bgp_id,
            two_byte_as_path: has(TWO_BYTE_AS_PATH),
            time: Timestamp::on_the_wire(seconds, micros).filter(|_| seconds >= EARLIEST_TIME),
        })
    }

    /// Writes the header, with its time in whole seconds.
    pub fn write(&self, out: &mut Vec<u8>) {
        if self.scope.view == View::LocRib {
            out.extend([LOC_RIB_INSTANCE, 0]);
        } else if self.scope.view == View::FilteredLocRib {
            out.extend([LOC_RIB_INSTANCE, FILTERED]);
        } else if self.scope.vrf == Vrf::Global {
            out.extend([GLOBAL_INSTANCE, self.flags()]);
        } else {
            out.extend([RD_INSTANCE, self.flags()]);
        }
        let distinguisher = match self.scope.vrf {
            Vrf::Global => 0,
            Vrf::Distinguisher(bits) => bits,
            Vrf::Table(id) => id.into(),
        };
        out.put_u64(distinguisher);
        out.put_u128(Key::from(self.peer.address).value());
        out.put_u32(self.peer.asn);
        out.put_u32(self.bgp_id);
        out.put_u32(self.time.and_then(Timestamp::seconds).map_or(0, u32::from));
        out.put_u32(0);
    }

    fn flags(&self) -> u8 {
        let mut flags = 0;
        if self.peer.address.is_ipv6() {
            flags |= IPV6;
        }
        if matches!(self.scope.view, View::PostPolicy | View::OutPostPolicy) {
            flags |= POST_POLICY;
        }
        if self.two_byte_as_path {
            flags |= TWO_BYTE_AS_PATH;
        }
        if self.scope.view.is_outgoing() {
            flags |= ADJ_RIB_OUT;
        }
        flags
    }
}
