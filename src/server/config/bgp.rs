//! The table `[bgp]`: who we are, and our neighbours.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU32;

use serde::Deserialize;
use toml::Spanned;

use super::error::{BgpMistake, Mistake};
use super::value::Text;
use crate::feed::speaker::Local;
use crate::rpc::HostPort;

const BGP_PORT: u16 = 179;
/// RFC 4271 suggests this many seconds.
const DEFAULT_HOLD_TIME: u16 = 90;
/// Linux takes no longer key.
pub(super) const MAX_PASSWORD_BYTES: usize = 80;
pub(super) const MAX_NEIGHBOURS: usize = 1024;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct BgpSettings {
    pub listen: Option<HostPort>,
    pub asn: Option<NonZeroU32>,
    pub router_id: Option<Ipv4Addr>,
    /// With none, any allowed address may open a session, from any AS.
    pub neighbours: Vec<Neighbour>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Neighbour {
    pub address: IpAddr,
    pub asn: u32,
    pub is_dialled: bool,
    pub port: u16,
    /// The address to dial from.
    pub local_address: Option<IpAddr>,
    pub password: Option<Password>,
    /// In seconds.
    pub hold_time: Option<u16>,
}

/// A key for TCP MD5, of a length that the kernel takes. It never prints.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Password(String);

impl Password {
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password")
    }
}

impl BgpSettings {
    pub fn is_on(&self) -> bool {
        self.listen.is_some() || !self.neighbours.is_empty()
    }

    /// Our side of every session, if there are to be any. Flags and file must have been merged.
    pub fn local(&self) -> Result<Option<Local>, BgpMistake> {
        if !self.is_on() {
            let is_named = self.asn.is_some() || self.router_id.is_some();
            return if is_named {
                Err(BgpMistake::NoPeer)
            } else {
                Ok(None)
            };
        }
        let (Some(asn), Some(router_id)) = (self.asn, self.router_id) else {
            return Err(BgpMistake::NoIdentity);
        };
        if router_id.is_unspecified() {
            return Err(BgpMistake::ZeroId);
        }
        let waiting = self
            .neighbours
            .iter()
            .find(|neighbour| !neighbour.is_dialled);
        if let (Some(neighbour), None) = (waiting, &self.listen) {
            return Err(BgpMistake::Unreachable(neighbour.address));
        }
        Ok(Some(Local {
            asn: asn.get(),
            bgp_id: router_id.to_bits(),
            hold_time: DEFAULT_HOLD_TIME,
        }))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct BgpTable {
    listen: Option<Text<HostPort>>,
    asn: Option<NonZeroU32>,
    router_id: Option<Ipv4Addr>,
    neighbor: Vec<Spanned<NeighbourTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NeighbourTable {
    address: IpAddr,
    asn: NonZeroU32,
    #[serde(default)]
    connect: bool,
    port: Option<u16>,
    local_address: Option<IpAddr>,
    password: Option<String>,
    hold_time: Option<u16>,
}

impl BgpTable {
    pub fn settings(&self) -> Result<BgpSettings, Mistake> {
        let mut neighbours = Vec::new();
        for table in &self.neighbor {
            let neighbour = table.get_ref().neighbour(&neighbours);
            neighbours.push(neighbour.map_err(|mistake| Mistake::at(table, mistake))?);
        }
        Ok(BgpSettings {
            listen: self.listen.as_ref().map(|text| text.0.clone()),
            asn: self.asn,
            router_id: self.router_id,
            neighbours,
        })
    }
}

impl NeighbourTable {
    fn neighbour(&self, earlier: &[Neighbour]) -> Result<Neighbour, BgpMistake> {
        let address = self.address.to_canonical();
        let has_bad_length =
            |password: &String| !(1..=MAX_PASSWORD_BYTES).contains(&password.len());
        if earlier.len() == MAX_NEIGHBOURS {
            return Err(BgpMistake::TooManyNeighbours);
        }
        if earlier.iter().any(|other| other.address == address) {
            return Err(BgpMistake::NeighbourTwice(address));
        }
        if self.password.as_ref().is_some_and(has_bad_length) {
            return Err(BgpMistake::PasswordLength);
        }
        if matches!(self.hold_time, Some(1 | 2)) {
            return Err(BgpMistake::HoldTime);
        }
        if !self.connect && (self.port.is_some() || self.local_address.is_some()) {
            return Err(BgpMistake::NotDialled);
        }
        Ok(Neighbour {
            address,
            asn: self.asn.get(),
            is_dialled: self.connect,
            port: self.port.unwrap_or(BGP_PORT),
            local_address: self.local_address,
            password: self.password.clone().map(Password),
            hold_time: self.hold_time,
        })
    }
}
