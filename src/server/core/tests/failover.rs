//! Losing a peer or a gateway: by path lists first, and by tidying afterwards.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::ops::Range;

use ipnet::IpNet;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use super::lab::{
    Lab, TICK, announce, announce_via, end_of_rib, enter, peer, peer_up, prefix, via, withdraw,
    withdraw_all,
};
use crate::route::{Attributes, Event, Hop, Nlri, Prefix, Source, View};
use crate::server::config;
use crate::server::ribs::{ConnectionId, Protocol};

const BACKUP: &str = "[policy]\nbackup = true\n";
const PEERS: Range<u8> = 1..5;
const PREFIXES: u32 = 300;

pub fn synced(text: &str, routes: impl Into<Vec<Event>>) -> (Lab, ConnectionId) {
    let mut lab = Lab::new();
    lab.reload(|settings| *settings = config::from_text(text).settings);
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy)]);
    lab.send(router, PEERS.map(peer_up).collect::<Vec<_>>());
    lab.send(router, routes);
    lab.send(router, PEERS.map(end_of_rib).collect::<Vec<_>>());
    lab.wait(1.0);
    assert!(lab.is_ready());
    (lab, router)
}

fn is_tidy(lab: &Lab) -> bool {
    lab.table().behind_since.is_none()
}

#[test]
fn a_lost_peer_is_replaced_by_its_backup_without_a_word_about_any_prefix() {
    let (mut lab, router) = synced(BACKUP, [announce(1, 0..2000), announce(2, 0..2000)]);
    let sent = lab.target.routes_sent;

    lab.send(router, [Event::PeerDown(peer(1))]);
    assert!(lab.target.holds.values().all(|hop| *hop == via(2)));
    assert!(!is_tidy(&lab));
    lab.wait(0.1);
    assert!(is_tidy(&lab));
    assert_eq!(lab.target.routes_sent, sent);

    lab.send(router, [peer_up(1), announce(1, 0..10)]);
    assert_eq!([lab.hop(9), lab.hop(10)], [Some(via(1)), Some(via(2))]);
}

#[test]
fn other_changes_overtake_the_tidying_and_new_backups_come_of_it() {
    let (mut lab, router) = synced(BACKUP, [1, 2, 3].map(|peer| announce(peer, 0..900)));
    lab.slices = 1;
    lab.send(router, [Event::PeerDown(peer(1))]);
    lab.tick(TICK);
    lab.send(router, [withdraw(2, 899..900)]);
    assert_eq!([lab.hop(898), lab.hop(899)], [Some(via(2)), Some(via(3))]);
    assert!(!is_tidy(&lab));

    lab.wait(1.0);
    lab.send(router, [Event::PeerDown(peer(2))]);
    assert!(lab.target.holds.values().all(|hop| *hop == via(3)));
}

#[test]
fn the_guard_holds_all_that_a_loss_leaves_unrouted_and_not_just_the_later_slices() {
    for (text, routes) in [(BACKUP, 1020), (BACKUP, 3000), ("", 1020), ("", 3000)] {
        let (mut lab, router) = synced(text, [announce(1, 0..routes), announce(2, 0..10)]);
        lab.slices = 1;
        lab.send(router, [Event::PeerDown(peer(1))]);
        lab.wait(3.0);
        assert_eq!(lab.routes(), routes as usize);
        assert_eq!(lab.table().held_withdrawals, u64::from(routes) - 10);
        assert_eq!(lab.hop(0), Some(via(2)));
    }
}

#[test]
fn a_target_that_starts_during_the_tidying_ends_like_the_others() {
    let (mut lab, router) = synced("", [announce(1, 0..900), announce(2, 0..900)]);
    lab.slices = 1;
    lab.send(router, [Event::PeerDown(peer(1))]);
    lab.target = super::lab::MapTarget::new(&lab.queues);
    lab.tick(TICK);
    lab.send(router, [peer_up(1), announce(1, 0..900)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 900);
    assert!(lab.target.holds.values().all(|hop| *hop == via(1)));
}

pub fn by_id(id: u32, hop: u8, prefixes: Range<u32>) -> Event {
    Event::Announce {
        source: Source::Static,
        prefixes: prefixes
            .map(|number| Nlri::new(prefix(number), 0))
            .collect(),
        attributes: Attributes::chosen(via(hop), NonZeroU32::new(id)),
        since: None,
    }
}

fn moved(id: u32, from: u8, to: u8) -> Event {
    Event::NextHopMoved {
        id: NonZeroU32::new(id).unwrap(),
        from: via(from),
        to: via(to),
    }
}

#[test]
fn an_fpm_next_hop_moves_alone_even_among_the_stale_routes_of_a_restart() {
    let mut lab = Lab::new();
    let zebra = lab.connect_by(Protocol::Fpm, "zebra");
    lab.send(
        zebra,
        [enter(View::Fpm), by_id(5, 1, 0..100), by_id(6, 1, 100..200)],
    );
    lab.wait(10.0);
    let sent = lab.target.routes_sent;
    lab.send(zebra, [moved(5, 1, 2), moved(5, 2, 3)]);
    assert_eq!([lab.hop(99), lab.hop(100)], [Some(via(3)), Some(via(1))]);
    assert_eq!(lab.target.routes_sent, sent);

    let zebra = lab.connect_by(Protocol::Fpm, "zebra");
    lab.send(zebra, [enter(View::Fpm), by_id(5, 4, 100..200)]);
    lab.send(zebra, [moved(5, 4, 2)]);
    assert_eq!([lab.hop(99), lab.hop(100)], [Some(via(3)), Some(via(2))]);
    lab.send(zebra, [moved(5, 2, 3), moved(5, 3, 1)]);
    let held = lab.target.holds.clone();
    assert_eq!(lab.hop(100), Some(via(1)));

    // The RIB has followed too.
    lab.target = super::lab::MapTarget::new(&lab.queues);
    lab.tick(TICK);
    assert_eq!(lab.target.holds, held);
}

/// Peers that come and go, with next hops that do too. It keeps every event, so that a server
/// without path lists can say what is right.
struct Network {
    random: StdRng,
    policy: String,
    history: Vec<Event>,
}

impl Network {
    /// This peer sends the routes to the loopbacks, and never goes.
    const IGP: u8 = 4;

    fn loopback(number: u8) -> IpNet {
        format!("172.16.0.{number}/32").parse().unwrap()
    }

    fn place_loopback(&mut self, number: u8) -> Event {
        let hop = via(10 * number + self.random.random_range(0..3));
        announce_via(Self::IGP, [Self::loopback(number)], Some(hop))
    }

    fn table_of(&mut self, peer: u8) -> Vec<Event> {
        let mut events = vec![peer_up(peer)];
        for number in 0..PREFIXES {
            if self.random.random_bool(0.7) {
                events.push(self.route(peer, number));
            }
        }
        events
    }

    fn route(&mut self, from: u8, number: u32) -> Event {
        let loopback = Self::loopback(self.random.random_range(1..5));
        Event::Announce {
            source: Source::Peer(peer(from)),
            prefixes: [Nlri::new(prefix(number), self.random.random_range(0..2))].into(),
            attributes: Attributes {
                hop: Some(loopback.addr().into()),
                as_path_length: self.random.random_range(0..2),
                ..Attributes::default()
            },
            since: None,
        }
    }

    /// Events, and whether path lists alone can follow them.
    fn next(&mut self) -> (Vec<Event>, bool) {
        let from = self.random.random_range(1..4);
        let number = self.random.random_range(1..5);
        let prefix = self.random.random_range(0..PREFIXES);
        match self.random.random_range(0..7) {
            0 | 1 => (vec![Event::PeerDown(peer(from))], true),
            2 => (
                vec![withdraw_all(Self::IGP, [Self::loopback(number)])],
                true,
            ),
            3 => (vec![self.place_loopback(number)], false),
            4 | 5 => (self.table_of(from), false),
            _ => (vec![self.route(from, prefix)], false),
        }
    }

    fn right_routes(&self) -> BTreeMap<Prefix, Hop> {
        let (lab, _) = synced(&self.policy, self.history.clone());
        lab.target.holds
    }
}

fn run_network(seed: u64) {
    let mut network = Network {
        random: StdRng::seed_from_u64(seed),
        policy: format!(
            "[static]\n'192.0.2.0/24' = '%eth0'\n[policy]\nresolve = {}\nmultipath = {}\n",
            !seed.is_multiple_of(4),
            1 + seed % 3
        ),
        history: Vec::new(),
    };
    let mut events: Vec<Event> = (1..5)
        .map(|number| network.place_loopback(number))
        .collect();
    events.extend((1..4).flat_map(|peer| network.table_of(peer)));
    network.history.clone_from(&events);
    let (mut lab, router) = synced(&format!("{}backup = true", network.policy), events);
    lab.slices = 1;
    let mut saved = Vec::new();
    for step in 0..25 {
        let was_tidy = is_tidy(&lab);
        let before = lab.target.holds.clone();
        let (events, is_loss) = network.next();
        network.history.extend(events.clone());
        lab.send(router, events);
        saved.push((lab.time, lab.target.holds.clone()));
        let right = network.right_routes();
        if was_tidy && is_loss {
            for (prefix, hop) in &right {
                assert_eq!(
                    lab.target.holds.get(prefix),
                    Some(hop),
                    "seed {seed}, step {step}: {prefix}"
                );
            }
            for (prefix, hop) in lab
                .target
                .holds
                .iter()
                .filter(|(it, _)| !right.contains_key(it))
            {
                assert_eq!(
                    before.get(prefix),
                    Some(hop),
                    "seed {seed}, step {step}: {prefix}"
                );
            }
        }
        lab.wait([0.05, 0.15, 1.0, 1.0][network.random.random_range(0..4)]);
        if is_tidy(&lab) {
            assert_eq!(lab.target.holds, right, "seed {seed}, step {step}");
        }
    }
    lab.wait(1.5);
    assert!(is_tidy(&lab), "seed {seed}");
    for (step, (time, routes)) in saved.into_iter().enumerate() {
        assert_eq!(
            lab.routes_at(time).unwrap(),
            routes,
            "seed {seed}, step {step}"
        );
    }
}

#[test]
fn after_any_single_loss_the_lists_alone_give_what_selection_will() {
    (0..36).into_par_iter().for_each(run_network);
}
