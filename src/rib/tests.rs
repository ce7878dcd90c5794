//! Tests of the RIB as a whole.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use smallvec::smallvec;

use super::roll::MAX_LISTED;
use super::{Excess, Limits, Policy, Rib};
use crate::route::{Attributes, Event, Hop, KeyKind, MAX_PEERS, Nlri, Peer, Source};

fn peer(number: u32) -> Peer {
    Peer {
        address: Ipv4Addr::from_bits(number).into(),
        asn: 64500,
    }
}

/// An IPv4 prefix for a number below 200, and otherwise an IPv6 one.
fn prefix(number: u8) -> IpNet {
    let text = if number < 200 {
        format!("{number}.0.0.0/8")
    } else {
        format!("{number}::/16")
    };
    text.parse().unwrap()
}

fn announce(from: u32, to: u8, path_id: u32, label: u32) -> Event {
    let attributes = Attributes {
        hop: Some(Hop::Label(label.to_string().into())),
        ..Attributes::default()
    };
    Event::Announce {
        source: Source::Peer(peer(from)),
        prefixes: smallvec![Nlri::new(prefix(to), path_id)],
        attributes,
        since: None,
    }
}

fn withdraw(from: u32, to: u8, path_id: u32) -> Event {
    Event::Withdraw {
        source: Source::Peer(peer(from)),
        prefixes: smallvec![Nlri::new(prefix(to), path_id)],
    }
}

/// Sorts the paths of a prefix best first, since the lowest peer and path id win.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PathKey {
    prefix: IpNet,
    from: u32,
    path_id: u32,
}

struct PlainPath {
    label: u32,
    is_stale: bool,
}

/// A RIB that is too simple to be wrong.
type PlainRib = BTreeMap<PathKey, PlainPath>;

fn change_both_at_random(rib: &mut Rib, plain: &mut PlainRib, random: &mut StdRng) {
    let from = random.random_range(1..6);
    let to = random.random();
    let path_id = random.random_range(0..2);
    let label = random.random_range(0..9);
    let key = PathKey {
        prefix: prefix(to),
        from,
        path_id,
    };
    match random.random_range(0..1000) {
        0 => {
            if random.random() {
                rib.apply(Event::PeerDown(peer(from)));
            } else {
                rib.retire(peer(from));
            }
            plain.retain(|key, _| key.from != from);
        }
        1 => {
            rib.mark_stale();
            for path in plain.values_mut() {
                path.is_stale = true;
            }
        }
        2 => {
            let before = plain.len();
            plain.retain(|_, path| !path.is_stale);
            assert_eq!(rib.sweep_stale(|_, _| true) as usize, before - plain.len());
        }
        3..500 => {
            rib.apply(withdraw(from, to, path_id));
            plain.remove(&key);
        }
        _ => {
            rib.apply(announce(from, to, path_id, label));
            plain.insert(
                key,
                PlainPath {
                    label,
                    is_stale: false,
                },
            );
        }
    }
}

fn best_labels(plain: &PlainRib) -> BTreeMap<IpNet, String> {
    let mut best = BTreeMap::new();
    for (key, path) in plain {
        best.entry(key.prefix)
            .or_insert_with(|| path.label.to_string());
    }
    best
}

#[test]
fn its_changes_keep_a_copy_equal_to_a_plain_list_of_paths() {
    let mut random = StdRng::seed_from_u64(1);
    let policy = Policy::default();
    let mut rib = Rib::default();
    let mut plain = PlainRib::new();
    let mut copy = BTreeMap::new();
    rib.take_changes();
    for round in 0..900 {
        for _ in 0..50 {
            change_both_at_random(&mut rib, &mut plain, &mut random);
        }
        let mut changed = rib.take_changes().unwrap().prefixes;
        assert_eq!(rib.paths(), plain.len() as u64);
        // Now and then the next changes meet the work half done.
        if rib.is_untidy() {
            changed.extend(rib.tidy().prefixes);
        }
        while round % 3 == 0 && rib.is_untidy() {
            changed.extend(rib.tidy().prefixes);
        }
        for (prefix, via) in rib.select_each(changed.into_iter(), (&policy).into()) {
            match via {
                Some(via) => copy.insert(prefix, via.hop.to_string()),
                None => copy.remove(&prefix),
            };
        }
        if rib.is_untidy() {
            continue;
        }
        assert_eq!(copy, best_labels(&plain));

        let tables = [KeyKind::Ipv4, KeyKind::Ipv6]
            .map(|kind| rib.select_table(kind, (&policy).into()).unwrap().0);
        let routes = tables.iter().flat_map(|table| table.iter());
        let routes = routes.map(|(prefix, hop)| (prefix.to_network().unwrap(), hop.to_string()));
        assert!(routes.eq(copy.clone()));
        let held = rib.prefixes.iter().map(|(prefix, _)| prefix);
        assert!(held.eq(copy.keys().copied()));
        let attribute_uses: u64 = rib.attributes.uses();
        assert_eq!(attribute_uses, plain.len() as u64);
    }
}

/// Checks that `limits` admit two paths to one prefix, and then refuse `third` with `message`.
fn assert_refuses_third_path(limits: Limits, third: Event, message: &str) {
    let mut rib = Rib {
        limits,
        ..Rib::default()
    };
    rib.apply(announce(1, 1, 0, 1));
    rib.apply(announce(1, 1, 0, 1));
    rib.apply(announce(2, 1, 0, 2));
    assert_eq!(rib.past_limit(), None);

    rib.apply(third);
    assert!(rib.past_limit().unwrap().to_string().ends_with(message));
    assert_eq!(rib.paths(), 2);
    assert_eq!(rib.prefixes.len(), 1);

    rib.mark_stale();
    assert_eq!(rib.sweep_stale(|_, _| true), 2);
    assert_eq!(rib.past_limit(), None);
    assert_eq!(rib.attributes.bytes(), 0);
}

#[test]
fn past_a_limit_it_takes_no_new_path_and_names_the_limit() {
    let roomy = Limits::default();

    let limits = Limits {
        prefixes: 1,
        ..roomy
    };
    assert_refuses_third_path(limits, announce(1, 2, 0, 0), "limit of 1 prefixes");

    let limits = Limits { paths: 2, ..roomy };
    assert_refuses_third_path(limits, announce(1, 2, 0, 0), "limit of 2 paths");

    let limits = Limits {
        paths_of_a_prefix: 2,
        ..roomy
    };
    let message = "limit of 2 paths to one prefix";
    assert_refuses_third_path(limits, announce(1, 1, 7, 0), message);

    let limits = Limits {
        attribute_bytes: 200,
        ..roomy
    };
    let message = "limit of 200 bytes of distinct attributes";
    assert_refuses_third_path(limits, announce(1, 2, 0, 3), message);
}

#[test]
fn the_last_peer_that_fits_keeps_its_own_paths() {
    let last = MAX_PEERS as u32 - 1;
    let mut rib = Rib::default();
    for number in 0..=last {
        rib.apply(Event::PeerUp {
            peer: peer(number),
            bgp_id: number,
        });
    }
    rib.apply(announce(last, 1, 0, 0));
    rib.apply(announce(last + 1, 2, 0, 0));
    assert_eq!(rib.paths(), 1);
    assert_eq!(rib.past_limit(), Some(Excess::Peers));

    rib.apply(Event::PeerDown(peer(last)));
    assert_eq!(rib.paths(), 0);
}

#[test]
fn a_path_stays_stale_however_many_sessions_pass() {
    for sessions in [65_535, 65_536] {
        let mut rib = Rib::default();
        rib.mark_stale();
        rib.apply(announce(1, 1, 0, 0));
        for _ in 0..sessions {
            rib.mark_stale();
        }
        assert_eq!(rib.sweep_stale(|_, _| true), 1);
    }
}

/// Announces or withdraws the host route to the address of this number.
fn set_host(rib: &mut Rib, from: u32, number: u32, is_announced: bool) {
    let source = Source::Peer(peer(from));
    let prefix = IpNet::from(IpAddr::from(Ipv4Addr::from_bits(number)));
    let prefixes = smallvec![Nlri::new(prefix, 0)];
    rib.apply(if is_announced {
        Event::Announce {
            source,
            prefixes,
            attributes: Attributes::default(),
            since: None,
        }
    } else {
        Event::Withdraw { source, prefixes }
    });
}

/// How many prefixes a loss of the peer would visit, unless that is all of them.
fn visits_for(rib: &Rib, from: u32) -> Option<usize> {
    let source = rib.sources.find(Source::Peer(peer(from))).unwrap();
    Some(rib.sources.few_prefixes(&[source])?.len())
}

#[test]
fn a_small_peers_loss_visits_only_its_own_prefixes_however_many_it_has_withdrawn() {
    let mut rib = Rib::default();
    let many = MAX_LISTED as u32 + 1;
    set_host(&mut rib, 2, 0, true);
    for number in 1..=many {
        set_host(&mut rib, 1, number, true);
        set_host(&mut rib, 2, number, true);
        set_host(&mut rib, 2, number, false);
    }
    assert_eq!(visits_for(&rib, 1), None);
    assert!(visits_for(&rib, 2).unwrap() < 25);

    rib.apply(Event::PeerDown(peer(2)));
    assert_eq!(rib.paths(), u64::from(many));
    rib.apply(Event::PeerDown(peer(1)));
    assert_eq!(rib.paths(), 0);

    set_host(&mut rib, 1, 7, true);
    assert_eq!(visits_for(&rib, 1), Some(1));
}
