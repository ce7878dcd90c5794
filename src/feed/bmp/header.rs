//! The per-peer header.
//!
//! ```text
//! type (1) │ flags (1) │ distinguisher (8) │ address (16) │ AS (4) │ BGP id (4) │ time (8)
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{Buf, BufMut};

use crate::route::{Key, Peer, Scope, View, Vrf};

const BYTES: usize = 42;
const GLOBAL_INSTANCE: u8 = 0;
const RD_INSTANCE: u8 = 1;
const LOC_RIB_INSTANCE: u8 = 3;

const IPV6: u8 = 0x80;
const POST_POLICY: u8 = 0x40;
const TWO_BYTE_AS_PATH: u8 = 0x20;
const ADJ_RIB_OUT: u8 = 0x10;

#[derive(Debug, Clone, Copy)]
pub(super) struct PeerHeader {
    pub scope: Scope,
    pub peer: Peer,
    pub bgp_id: u32,
    pub two_byte_as_path: bool,
}

impl PeerHeader {
    pub fn take(body: &mut &[u8]) -> Result<Self, &'static str> {
        let mut header = body
            .split_off(..BYTES)
            .ok_or("the message is too short for its peer header")?;
        let (kind, flags, distinguisher, address) = (
            header.get_u8(),
            header.get_u8(),
            header.get_u64(),
            header.get_u128(),
        );
        // A Loc-RIB has no address, and its flags mean something else.
        let has = |flag: u8| kind != LOC_RIB_INSTANCE && flags & flag != 0;
        let view = match (has(ADJ_RIB_OUT), has(POST_POLICY)) {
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
        let peer = Peer {
            address,
            asn: header.get_u32(),
        };
        Ok(Self {
            scope: Scope { view, vrf },
            peer,
            bgp_id: header.get_u32(),
            two_byte_as_path: has(TWO_BYTE_AS_PATH),
        })
    }

    /// Writes the header with a time of zero, which says that none is known.
    pub fn write(&self, out: &mut Vec<u8>) {
        let Scope { view, vrf } = self.scope;
        let (kind, distinguisher) = match vrf {
            Vrf::Global => (GLOBAL_INSTANCE, 0),
            Vrf::Distinguisher(bits) => (RD_INSTANCE, bits),
            Vrf::Table(id) => (RD_INSTANCE, id.into()),
        };
        let flag = |flag: u8, is_set: bool| if is_set { flag } else { 0 };
        let flags = flag(IPV6, self.peer.address.is_ipv6())
            | flag(
                POST_POLICY,
                matches!(view, View::PostPolicy | View::OutPostPolicy),
            )
            | flag(TWO_BYTE_AS_PATH, self.two_byte_as_path)
            | flag(ADJ_RIB_OUT, view.is_outgoing());
        out.extend(if view == View::LocRib {
            [LOC_RIB_INSTANCE, 0]
        } else {
            [kind, flags]
        });
        out.put_u64(distinguisher);
        out.put_u128(Key::from(self.peer.address).value());
        out.put_u32(self.peer.asn);
        out.put_u32(self.bgp_id);
        out.put_u64(0);
    }
}
