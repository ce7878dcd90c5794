//! What each id stands for: one word, which may point at the members of a group.

use std::collections::BTreeMap;
use std::slice;
use std::sync::atomic::Ordering::Release;

use foldhash::HashMap;

use super::gateways::Gateways;
use super::shared::{MAX_MEMBERS, Shared};
use crate::route::{Hop, Member};

/// As `enum hop_kind` has them.
#[derive(Clone, Copy)]
enum Kind {
    None,
    Drop,
    Punt,
    Gateway,
    Group,
}

/// A bank, a family and an id.
type Entry = (usize, usize, usize);

/// What an entry has taken, and must give back.
#[derive(Default)]
struct Holding {
    gateways: Vec<Hop>,
    /// The start of its words in `members`, and their number.
    members: Option<(usize, usize)>,
    /// Whether it is punted for want of a way to forward it.
    is_unfit: bool,
}

pub struct Hops {
    holdings: HashMap<Entry, Holding>,
    /// Those that a packet may still be reading.
    released: Vec<Holding>,
    /// The starts of the free runs of `members`, by their lengths, which are powers of two.
    free: BTreeMap<usize, Vec<usize>>,
    /// No word of `members` from here on has been used.
    untouched: usize,
}

impl Hops {
    pub fn new() -> Self {
        Self {
            holdings: HashMap::default(),
            released: Vec::new(),
            free: BTreeMap::new(),
            untouched: 0,
        }
    }

    pub fn set(
        &mut self,
        shared: &Shared,
        gateways: &mut Gateways,
        entry: Entry,
        hop: Option<&Hop>,
    ) {
        let mut holding = Holding::default();
        let encoded = match hop {
            None => Some(word(Kind::None, 0, 0)),
            Some(hop) => self.encode(shared, gateways, hop, &mut holding),
        };
        if let (None, Some(hop)) = (encoded, hop) {
            holding.is_unfit = true;
            gateways.note_unfit(hop);
        }
        let (bank, family, id) = entry;
        shared.control().hops[bank][family][id]
            .store(encoded.unwrap_or(word(Kind::Punt, 0, 0)), Release);
        self.released.extend(self.holdings.remove(&entry));
        if hop.is_some() {
            self.holdings.insert(entry, holding);
        }
    }

    /// Frees what the entries before the fence have let go.
    pub fn pass_fence(&mut self, gateways: &mut Gateways) {
        for holding in self.released.drain(..) {
            for hop in &holding.gateways {
                gateways.release(hop);
            }
            if let Some((start, length)) = holding.members {
                self.free.entry(length).or_default().push(start);
            }
            if holding.is_unfit {
                gateways.forget_unfit();
            }
        }
    }

    /// `None` for a label, or if the maps are full.
    fn encode(
        &mut self,
        shared: &Shared,
        gateways: &mut Gateways,
        hop: &Hop,
        holding: &mut Holding,
    ) -> Option<u64> {
        let alone = Member {
            hop: hop.clone(),
            weight: 1,
        };
        let members = match hop {
            Hop::Drop => return Some(word(Kind::Drop, 0, 0)),
            Hop::Punt => return Some(word(Kind::Punt, 0, 0)),
            Hop::Label(_) => return None,
            Hop::Group(members) => members,
            Hop::Gateway { .. } | Hop::Interface(_) => slice::from_ref(&alone),
        };
        let mut slots = Vec::new();
        for member in members {
            slots.push(gateways.acquire(shared, &member.hop)?);
            holding.gateways.push(member.hop.clone());
        }
        if let [slot] = slots[..] {
            return Some(word(Kind::Gateway, slot, 0));
        }

        let length = slots.len().next_power_of_two();
        let start = self.allocate(length)?;
        holding.members = Some((start, length));
        for (index, highest) in highest_hashes(members).into_iter().enumerate() {
            let member = (u64::from(highest) << 32) | slots[index] as u64;
            shared.control().members[start + index].store(member, Release);
        }
        Some(word(Kind::Group, start, slots.len()))
    }

    fn allocate(&mut self, length: usize) -> Option<usize> {
        if let Some(start) = self.free.get_mut(&length).and_then(Vec::pop) {
            return Some(start);
        }
        if self.untouched + length > MAX_MEMBERS {
            return None;
        }
        self.untouched += length;
        Some(self.untouched - length)
    }
}

fn word(kind: Kind, first: usize, members: usize) -> u64 {
    ((kind as u64) << 48) | ((members as u64) << 32) | first as u64
}

/// Shares the 32-bit hashes out by weight, and gives the last one of each member.
fn highest_hashes(members: &[Member]) -> Vec<u32> {
    let total: u128 = members.iter().map(|member| u128::from(member.weight)).sum();
    let mut so_far = 0;
    let mut highest = Vec::new();
    for member in members {
        so_far += u128::from(member.weight);
        highest.push((((so_far << 32).div_ceil(total)) - 1) as u32);
    }
    highest
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    fn hop(text: &str) -> Hop {
        text.parse().unwrap()
    }

    #[test]
    fn hashes_are_shared_out_by_weight() {
        let Hop::Group(members) = hop("192.0.2.1,192.0.2.2*3") else {
            panic!("it is a group");
        };

        assert_eq!(highest_hashes(&members), [(1 << 30) - 1, u32::MAX]);
    }

    #[test]
    fn what_an_entry_lets_go_is_reused_only_after_a_fence() {
        let shared = Shared::anonymous();
        let mut gateways = Gateways::new(Vec::new());
        let mut hops = Hops::new();
        let first = |id: usize| shared.control().hops[0][0][id].load(Relaxed) as u32;
        for (old, early, late) in [
            ("192.0.2.1", "192.0.2.2", "192.0.2.3"),
            ("%a,%b", "%c,%d", "%e,%f"),
        ] {
            hops.set(&shared, &mut gateways, (0, 0, 1), Some(&hop(old)));
            let taken = first(1);
            hops.set(&shared, &mut gateways, (0, 0, 1), None);

            hops.set(&shared, &mut gateways, (0, 0, 2), Some(&hop(early)));
            assert_ne!(first(2), taken);

            hops.pass_fence(&mut gateways);
            hops.set(&shared, &mut gateways, (0, 0, 3), Some(&hop(late)));
            assert_eq!(first(3), taken);
        }
    }
}
