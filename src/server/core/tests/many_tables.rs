//! Tables that rules make, against a naive model, while VRFs, peers and the router come and go.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use super::lab::{Lab, announce, end_of_rib, peer, peer_up, prefix, via, withdraw};
use crate::route::{Event, Hop, Prefix, Scope, View, Vrf};
use crate::server::config;
use crate::server::ribs::ConnectionId;

const VRFS: u32 = 4;
const PEERS: u8 = 3;
const PREFIXES: u32 = 12;
/// Longer than a sync takes to end, and then an empty table to go.
const SETTLING_SECONDS: f64 = 3.0;

/// The prefixes of each peer that is up.
type Peers = BTreeMap<u8, BTreeSet<u32>>;

struct World {
    random: StdRng,
    lab: Lab,
    router: ConnectionId,
    vrfs: BTreeMap<u32, Peers>,
    /// The VRF that has an entry of its own, and so no table by the rule.
    red: Option<u32>,
    /// The VRFs whose tables had a reason to be sent something since the last check.
    touched: BTreeSet<u32>,
    history: Vec<String>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut lab = Lab::new();
        let router = lab.connect("r1");
        let mut world = Self {
            random: StdRng::seed_from_u64(seed),
            lab,
            router,
            vrfs: (1..=VRFS).map(|vrf| (vrf, Peers::new())).collect(),
            red: None,
            touched: BTreeSet::new(),
            history: vec![format!("seed {seed}")],
        };
        world.reload(None);
        world
    }

    fn reload(&mut self, red: Option<u32>) {
        self.history.push(format!("red is {red:?}"));
        self.touched.extend(self.red.into_iter().chain(red));
        self.red = red;
        let mut entries = vec!["[[table]]\nname = 'vrf-{vrf}'\n".to_owned()];
        entries.extend(red.map(|vrf| format!("[[table]]\nname = 'red'\nvrf = '{vrf}'\n")));
        self.lab.reload(|settings| {
            *settings = config::from_text(&entries.concat()).settings;
            settings.timers.quiet = Duration::from_secs(1);
        });
    }

    fn send(&mut self, vrf: u32, events: Vec<Event>) {
        self.touched.insert(vrf);
        let enter = Event::Enter(Scope {
            view: View::PostPolicy,
            vrf: Vrf::Table(vrf),
        });
        self.lab.send(self.router, [vec![enter], events].concat());
    }

    fn dump(&mut self, vrf: u32, number: u8) {
        let held = self.vrfs[&vrf][&number].iter();
        let mut events = vec![peer_up(number)];
        events.extend(held.map(|&index| announce(number, index..index + 1)));
        events.push(end_of_rib(number));
        self.send(vrf, events);
    }

    /// The router comes back without one of its routes in each VRF.
    fn reconnect(&mut self) {
        self.history.push("reconnect".into());
        self.touched.extend(1..=VRFS);
        self.lab.disconnect(self.router);
        self.lab.wait(0.2);
        self.router = self.lab.connect("r1");
        for (vrf, peers) in self.vrfs.clone() {
            for (number, mut held) in peers {
                held.pop_first();
                self.vrfs.get_mut(&vrf).unwrap().insert(number, held);
                self.dump(vrf, number);
            }
        }
    }

    fn change_a_peer(&mut self) {
        let vrf = self.random.random_range(1..=VRFS);
        let number = self.random.random_range(1..=PEERS);
        let first = self.random.random_range(0..PREFIXES);
        let range = first..first + self.random.random_range(1..6);
        let choice = self.random.random_range(0..3);
        self.history
            .push(format!("vrf {vrf} peer {number}: {choice} {range:?}"));
        let peers = self.vrfs.get_mut(&vrf).unwrap();
        let Some(held) = peers.get_mut(&number) else {
            peers.insert(number, range.collect());
            return self.dump(vrf, number);
        };
        let event = match choice {
            0 => {
                held.extend(range.clone());
                announce(number, range)
            }
            1 => {
                held.retain(|index| !range.contains(index));
                withdraw(number, range)
            }
            _ => {
                peers.remove(&number);
                Event::PeerDown(peer(number))
            }
        };
        self.send(vrf, vec![event]);
    }

    fn act(&mut self) {
        match self.random.random_range(0..20) {
            0 => self.reconnect(),
            1 => {
                let vrf = self.random.random_range(0..=VRFS);
                self.reload(Some(vrf).filter(|vrf| *vrf > 0));
            }
            _ => self.change_a_peer(),
        }
        let pause = f64::from(self.random.random_range(0..4)) * 0.3;
        self.history.push(format!("wait {pause:.1}"));
        self.lab.wait(pause);
    }

    fn name_of(&self, vrf: u32) -> String {
        if self.red == Some(vrf) {
            "red".into()
        } else {
            format!("vrf-{vrf}")
        }
    }

    /// The peer with the lowest id wins.
    fn best_routes(peers: &Peers) -> BTreeMap<Prefix, Hop> {
        let mut routes = BTreeMap::new();
        for (&number, held) in peers {
            for &index in held {
                routes.entry(prefix(index).into()).or_insert(via(number));
            }
        }
        routes
    }

    fn deliveries(&self, vrf: u32) -> Option<u64> {
        Some(self.lab.named.get(&self.name_of(vrf))?.deliveries)
    }

    fn round(&mut self) {
        let before: Vec<Option<u64>> = (1..=VRFS).map(|vrf| self.deliveries(vrf)).collect();
        self.touched.clear();
        for _ in 0..self.random.random_range(1..5) {
            self.act();
        }
        self.history.push("settle".into());
        self.lab.wait(SETTLING_SECONDS);

        let mut wanted = BTreeMap::new();
        for (&vrf, peers) in &self.vrfs {
            let routes = Self::best_routes(peers);
            if !routes.is_empty() || self.red == Some(vrf) {
                wanted.insert(self.name_of(vrf), routes);
            }
        }
        let targets = self.lab.named.iter();
        let held = targets.map(|(name, target)| (name.clone(), target.holds.clone()));
        assert_eq!(BTreeMap::from_iter(held), wanted, "{:#?}", self.history);

        for (vrf, before) in (1..=VRFS).zip(before) {
            if !self.touched.contains(&vrf) {
                assert_eq!(self.deliveries(vrf), before, "{:#?}", self.history);
            }
        }
    }
}

#[test]
fn each_table_follows_its_own_vrf_and_hears_nothing_of_the_others() {
    (0..100).into_par_iter().for_each(|seed| {
        let mut world = World::new(seed);
        for _ in 0..25 {
            world.round();
        }
    });
}
