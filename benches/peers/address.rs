//! What differs between the two address families.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fibforge::{HopId, Table};
use ipnet::{Ipv4Net, Ipv6Net};

/// An address as a number: `u32` for IPv4, and `u128` for IPv6.
pub trait Address: Copy + poptrie::Address {
    type Network: prefix_trie::Prefix;

    fn new(value: u128) -> Self;
    fn ip(self) -> IpAddr;
    fn network(self, length: u8) -> Self::Network;
    /// The address in the byte order that DPDK takes.
    fn for_dpdk(self) -> Self;
    /// A number that is the same throughout a /24 or a /48, for the bare array read to index by.
    fn hash(self) -> u32;
    /// Our batched lookup for this family.
    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]);
}

impl Address for u32 {
    type Network = Ipv4Net;

    fn new(value: u128) -> Self {
        value as Self
    }

    fn ip(self) -> IpAddr {
        Ipv4Addr::from_bits(self).into()
    }

    fn network(self, length: u8) -> Ipv4Net {
        Ipv4Net::new_assert(self.into(), length)
    }

    fn for_dpdk(self) -> Self {
        self
    }

    fn hash(self) -> u32 {
        self & !0xff
    }

    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]) {
        table.lookup_ipv4(addresses, hops);
    }
}

impl Address for u128 {
    type Network = Ipv6Net;

    fn new(value: u128) -> Self {
        value
    }

    fn ip(self) -> IpAddr {
        Ipv6Addr::from_bits(self).into()
    }

    fn network(self, length: u8) -> Ipv6Net {
        Ipv6Net::new_assert(self.into(), length)
    }

    fn for_dpdk(self) -> Self {
        self.to_be()
    }

    fn hash(self) -> u32 {
        ((self >> 80) as u32).wrapping_mul(0x9e37_79b9)
    }

    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]) {
        table.lookup_ipv6(addresses, hops);
    }
}
