//! BGP4MP_ENTRY, the RIB dump that OpenBGPD calls `table-mp` (RFC 6396, B.2.6.1).
//!
//! ```text
//! two ASes (2 each) │ interface (2) │ AFI (2) │ two addresses │ view (2) │ status (2) │ time (4)
//! │ AFI (2) │ SAFI (1) │ length (1) │ next hop │ prefix │ length (2) │ attributes
//! ```

use std::net::IpAddr;

use bgpkit_parser::models::AsnLength;

use super::MrtError;
use super::dump::announcement;
use crate::feed::bgp::{PathAttributes, wire};
use crate::feed::workarounds;
use crate::feed::{Options, Tally};
use crate::route::{Event, Nlri, Peer};

pub(super) struct Entries {
    keeps_details: bool,
    /// Which of a record's two ends is the peer. The RFC puts it first, and OpenBGPD second.
    peer_end: usize,
}

impl Entries {
    pub fn new(options: &Options) -> Self {
        Self {
            keeps_details: !options.drops_details,
            peer_end: 1,
        }
    }

    pub fn read(
        &mut self,
        mut body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let ends = take_ends(&mut body).ok_or(MrtError::MalformedPeer)?;
        let _view_and_status = body.split_off(..4).ok_or(MrtError::MalformedEntry)?;
        let originated = wire::take_number(&mut body, 4).ok_or(MrtError::MalformedEntry)?;
        let Some(&[afi_high, afi_low, safi]) = body.split_off(..3) else {
            return Err(MrtError::MalformedEntry);
        };
        let Some(family) = wire::unicast_family([afi_high, afi_low, safi]) else {
            tally.other_families += 1;
            return Ok(());
        };
        let next_hop = wire::take_sized(&mut body, 1).ok_or(MrtError::MalformedEntry)?;
        let prefix = wire::take_prefix(&mut body, family).ok_or(MrtError::MalformedPrefix)?;
        let misfit = || MrtError::AttributesLength(prefix);
        let list = wire::take_sized(&mut body, 2).ok_or_else(misfit)?;
        let asn_lengths = [AsnLength::Bits16, AsnLength::Bits32];
        let (parsed, residue) =
            workarounds::update_attributes(list, &asn_lengths, self.keeps_details)
                .ok_or_else(misfit)?;
        if !body.is_empty() || !residue.overrun.is_empty() {
            return Err(misfit());
        }

        let mut path = PathAttributes::new(&parsed, None, self.keeps_details);
        let gateway = wire::gateway(next_hop);
        if gateway.is_some() {
            path.plain_gateway = gateway;
            path.multiprotocol_gateway = gateway;
        }
        let peer = self.find_peer(ends, path.common.neighbour_as, gateway);
        batch.push(announcement(peer, Nlri::new(prefix, 0), path, originated)?);
        Ok(())
    }

    /// The peer is the end that the path came through. If the path does not show which, it is the
    /// same end as in the last record.
    fn find_peer(
        &mut self,
        ends: [Peer; 2],
        neighbour_as: Option<u32>,
        gateway: Option<IpAddr>,
    ) -> Peer {
        let shown = if ends[0].asn == ends[1].asn {
            ends.iter().position(|end| Some(end.address) == gateway)
        } else {
            ends.iter().position(|end| Some(end.asn) == neighbour_as)
        };
        self.peer_end = shown.unwrap_or(self.peer_end);
        ends[self.peer_end]
    }
}

fn take_ends(body: &mut &[u8]) -> Option<[Peer; 2]> {
    let first_asn = wire::take_number(body, 2)?;
    let second_asn = wire::take_number(body, 2)?;
    let _interface = wire::take_number(body, 2)?;
    let family = wire::family(wire::take_number(body, 2)?)?;
    let mut take_end = |asn| {
        let address = wire::take_address(body, family)?;
        Some(Peer { address, asn })
    };
    Some([take_end(first_asn)?, take_end(second_asn)?])
}
