//! BMP and FPM messages built by hand. Peers are numbered as in `mrt_bytes`.

use super::mrt_bytes::{basic, bgp_message, bgp_update, nlri, octets};

/// A per-peer header's type, flags and distinguisher.
#[derive(Clone, Copy)]
pub struct Table(pub u8, pub u8, pub u64);

pub const PRE: Table = Table(0, 0, 0);
pub const POST: Table = Table(0, 0x40, 0);
pub const LOC_RIB: Table = Table(3, 0, 0);

pub fn bmp(kind: u8, body: &[u8]) -> Vec<u8> {
    [
        &[3][..],
        &(6 + body.len() as u32).to_be_bytes(),
        &[kind],
        body,
    ]
    .concat()
}

pub fn initiation(name: &str) -> Vec<u8> {
    bmp(
        4,
        &[&[0, 9, 0, 1, 0, 0, 2, 0, name.len() as u8], name.as_bytes()].concat(),
    )
}

impl Table {
    pub fn message(self, kind: u8, n: u8, body: &[u8]) -> Vec<u8> {
        let asn = (64500 + u32::from(n)).to_be_bytes();
        bmp(
            kind,
            &[
                &[self.0, self.1][..],
                &self.2.to_be_bytes(),
                &[0; 12],
                &[192, 0, 2, n],
                &asn,
                &[10, 0, 0, n],
                &[0; 8],
                body,
            ]
            .concat(),
        )
    }

    pub fn update(self, n: u8, attributes: &[u8], announced: &[u8]) -> Vec<u8> {
        self.message(0, n, &bgp_update(&[], attributes, announced))
    }

    pub fn announce(self, n: u8, prefixes: &[&str]) -> Vec<u8> {
        self.update(n, &basic(n), &nlri(prefixes))
    }

    pub fn withdraw(self, n: u8, prefixes: &[&str]) -> Vec<u8> {
        self.message(0, n, &bgp_update(&nlri(prefixes), &[], &[]))
    }

    pub fn down(self, n: u8) -> Vec<u8> {
        self.message(2, n, &[4])
    }

    /// Both sides offer to send and to receive path ids for IPv4.
    pub fn up_with_add_path(self, n: u8) -> Vec<u8> {
        let open = |asn: u16| {
            bgp_message(
                1,
                &[
                    &[4][..],
                    &asn.to_be_bytes(),
                    &[0, 90, 10, 0, 0, n, 8, 2, 6, 69, 4, 0, 1, 1, 3],
                ]
                .concat(),
            )
        };
        self.message(
            3,
            n,
            &[vec![0; 20], open(64500), open(64500 + u16::from(n))].concat(),
        )
    }
}

pub fn nla(kind: u16, value: &[u8]) -> Vec<u8> {
    [
        &(4 + value.len() as u16).to_ne_bytes()[..],
        &kind.to_ne_bytes(),
        value,
        &vec![0; value.len().wrapping_neg() % 4],
    ]
    .concat()
}

fn netlink(kind: u16, body: &[Vec<u8>]) -> Vec<u8> {
    let body = body.concat();
    [
        &(16 + body.len() as u32).to_ne_bytes()[..],
        &kind.to_ne_bytes(),
        &[0; 10],
        &body,
    ]
    .concat()
}

pub fn fpm(messages: &[Vec<u8>]) -> Vec<u8> {
    let body = messages.concat();
    [&[1, 1][..], &(4 + body.len() as u16).to_be_bytes(), &body].concat()
}

/// Adds, or with message 25 deletes, a /8 of the main table.
pub fn fpm_route(message: u16, first_octet: u8, kind: u8, via: Vec<u8>) -> Vec<u8> {
    netlink(
        message,
        &[
            vec![2, 8, 0, 0, 254, 0, 0, kind, 0, 0, 0, 0],
            nla(1, &[first_octet, 0, 0, 0]),
            via,
        ],
    )
}

pub fn fpm_gateway(id: u32, address: &str) -> Vec<u8> {
    netlink(
        104,
        &[
            vec![0; 8],
            nla(1, &id.to_ne_bytes()),
            nla(5, &7_u32.to_ne_bytes()),
            nla(6, &octets(address)),
        ],
    )
}

/// Members are an id and a weight.
pub fn fpm_group(id: u32, members: &[(u32, u8)]) -> Vec<u8> {
    let members: Vec<u8> = members
        .iter()
        .flat_map(|(id, weight)| [id.to_ne_bytes(), [weight - 1, 0, 0, 0]].concat())
        .collect();
    netlink(
        104,
        &[vec![0; 8], nla(1, &id.to_ne_bytes()), nla(2, &members)],
    )
}
