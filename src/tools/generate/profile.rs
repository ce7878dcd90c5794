//! The shape of today's Internet table, as counted on 901,899 IPv4 and 160,147 IPv6 prefixes.

use super::Block;
use crate::route::KeyKind;

/// The statistics of one family's table.
pub(super) struct Profile {
    /// Each prefix length, with its share of the table in parts per 100,000.
    pub lengths: &'static [(u32, u64)],
    /// The length of the blocks that longer prefixes gather in.
    pub region_length: u32,
    /// How many prefixes there are for each such block.
    pub prefixes_per_region: usize,
    /// The unicast space. A block that is listed twice is twice as busy.
    pub space: &'static [Block],
    /// The chance that a run of prefixes is put inside a shorter prefix.
    pub nested_percent: u32,
    /// The chance that a run goes on with the next prefix of the same length.
    pub adjacent_percent: u32,
    /// The chance that a run starts near the low end of its block, where assignment begins.
    pub low_end_percent: u32,
}

pub(super) fn of(kind: KeyKind) -> &'static Profile {
    if kind == KeyKind::Ipv4 { &IPV4 } else { &IPV6 }
}

/// The block that starts with these 16 bits.
const fn block(top: u16, length: u32) -> Block {
    Block {
        first: (top as u128) << (u128::BITS - u16::BITS),
        length,
    }
}

#[rustfmt::skip]
const IPV4: Profile = Profile {
    lengths: &[
        (8, 2), (9, 1), (10, 4), (11, 11), (12, 33), (13, 64),
        (14, 133), (15, 233), (16, 1496), (17, 913), (18, 1530), (19, 2758),
        (20, 4725), (21, 5627), (22, 12_044), (23, 10_701), (24, 59_618), (25, 2),
        (27, 1), (28, 2), (29, 2), (32, 100),
    ],
    region_length: 16,
    prefixes_per_region: 50,
    space: &[
        block(0x0000, 3), block(0x2000, 3), block(0x4000, 3), block(0x6000, 3),
        block(0x8000, 3), block(0xa000, 3), block(0xc000, 3),
    ],
    nested_percent: 20,
    adjacent_percent: 62,
    low_end_percent: 0,
};

#[rustfmt::skip]
const IPV6: Profile = Profile {
    lengths: &[
        (20, 12), (22, 10), (24, 20), (26, 14), (27, 12), (28, 121),
        (29, 2729), (30, 406), (31, 177), (32, 14_080), (33, 1827), (34, 1625),
        (35, 651), (36, 3744), (37, 549), (38, 1010), (39, 860), (40, 8379),
        (41, 564), (42, 1437), (43, 625), (44, 8970), (45, 970), (46, 1898),
        (47, 1969), (48, 47_146), (56, 25), (60, 14), (64, 115), (126, 12),
        (127, 25), (128, 4),
    ],
    region_length: 32,
    prefixes_per_region: 40,
    space: &[
        block(0x2001, 16), block(0x2001, 16), block(0x2400, 13), block(0x2400, 13),
        block(0x2408, 13), block(0x2600, 13), block(0x2620, 16), block(0x2800, 13),
        block(0x2804, 16), block(0x2a00, 12), block(0x2a00, 13), block(0x2c0f, 16),
    ],
    nested_percent: 55,
    adjacent_percent: 56,
    low_end_percent: 85,
};
