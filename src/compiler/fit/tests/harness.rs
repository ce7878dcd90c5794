use std::time::{Duration, Instant};

use super::{Routes, apply, fib};
use crate::compiler::Update;
use crate::compiler::{FitOptions, Fitter, Overflow, Purpose};
use crate::fib::{Change, Fib};
use crate::image::Image;
use crate::image::patch::Applier;
use crate::route::{Hop, Key, KeyKind, Prefix};
use crate::{Dataplane, verify};

/// A fitter, the routes that it has been told of, and a card that gets only what it ships.
pub(super) struct Bench {
    pub fitter: Fitter,
    options: FitOptions,
    pub rib: Routes,
    /// The RIB, but for the changes that wait.
    shipped: Routes,
    pub card: Image,
    pub now: Instant,
}

pub(super) fn tables(routes: &Routes) -> [Fib; 2] {
    [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| fib(kind, routes))
}

fn longest_match(routes: &Routes, key: Key) -> Option<&Hop> {
    (0..=key.kind().bits())
        .rev()
        .find_map(|length| routes.get(&Prefix::new(key.kind(), key.bits(), length)))
}

/// The first key of every stretch on which neither the routes nor the image change their answer.
fn edges(routes: &Routes, card: &Dataplane) -> Vec<Key> {
    let ends = |prefix: &Prefix| {
        [
            prefix.first(),
            Key::new(
                prefix.kind(),
                prefix.last().bits().wrapping_add(prefix.kind().step()),
            ),
        ]
    };
    let mut keys: Vec<Key> = routes.keys().flat_map(ends).collect();
    for table in card.tables() {
        keys.extend(
            table
                .engine()
                .decode()
                .as_slice()
                .iter()
                .map(|range| Key::new(table.kind(), range.first)),
        );
    }
    keys
}

impl Bench {
    pub fn new(rib: Routes, options: FitOptions) -> Self {
        let fitter = Fitter::new(&tables(&rib), options.clone()).unwrap();
        let mut bench = Self {
            fitter,
            options,
            rib,
            shipped: Routes::new(),
            card: Image::default(),
            now: Instant::now(),
        };
        bench.receive(vec![Update::Rebuilt]);
        bench
    }

    pub fn update(&mut self, changes: Vec<Change>) {
        apply(&mut self.rib, &changes);
        let updates = self.fitter.update(changes, self.now).unwrap();
        self.receive(updates);
    }

    pub fn replace(&mut self, rib: Routes) {
        let updates = self.fitter.replace(&tables(&rib), self.now).unwrap();
        self.rib = rib;
        self.receive(updates);
    }

    pub fn tick(&mut self) {
        self.now += Duration::from_secs(3600);
        let updates = self.fitter.tick(self.now);
        self.receive(updates);
    }

    pub fn settle(&mut self) {
        self.tick();
        while self.fitter.backlog.is_worth_retrying() {
            self.tick();
        }
    }

    fn receive(&mut self, updates: Vec<Update>) {
        for update in updates {
            let Update::Patches(patches) = update else {
                self.card = Image::from_bytes(&self.fitter.image().to_bytes()).unwrap();
                self.options
                    .admit(
                        &self.card,
                        if self.fitter.is_patched() {
                            Purpose::Patch
                        } else {
                            Purpose::Install
                        },
                    )
                    .unwrap();
                continue;
            };
            for patch in patches {
                assert_eq!(self.card.digest(), patch.base);
                let mut applier = Applier::default();
                patch
                    .steps
                    .iter()
                    .for_each(|step| applier.apply(&mut self.card, step).unwrap());
                self.card
                    .tables
                    .iter_mut()
                    .zip(patch.routes)
                    .for_each(|(table, routes)| table.routes = routes);
                self.options.admit(&self.card, Purpose::Patch).unwrap();
            }
        }
        assert_eq!(self.card.digest(), self.fitter.digest());
        self.check();
    }

    fn check(&mut self) {
        let (card, status) = (
            Dataplane::new(self.card.clone()).unwrap(),
            self.fitter.status(),
        );
        if self.options.overflow != Overflow::Hold {
            assert_eq!(status.waiting, 0);
            for key in edges(&self.rib, &card) {
                let found = card.lookup(key);
                assert!(
                    found == longest_match(&self.rib, key) || found == Some(&Hop::Punt),
                    "{key}: {found:?}"
                );
            }
            return;
        }
        let held = self.fitter.backlog.prefixes().map(|prefix| Change {
            prefix,
            hop: self.shipped.get(&prefix).cloned(),
        });
        let held: Vec<Change> = held.collect();
        assert!(
            held.iter()
                .all(|change| self.rib.get(&change.prefix) != change.hop.as_ref())
        );
        self.shipped = self.rib.clone();
        apply(&mut self.shipped, &held);
        assert!(verify(&card, &tables(&self.shipped)).passed());
        assert_eq!(
            (status.waiting, status.waiting_since.is_some()),
            (held.len() as u64, !held.is_empty())
        );
        assert_eq!(
            status.alarms.iter().any(|alarm| alarm.contains("waiting")),
            !held.is_empty()
        );
    }

    #[track_caller]
    pub fn assert_whole(&self) {
        let status = self.fitter.status();
        assert_eq!(
            (status.waiting, status.punted, status.alarms),
            (0, 0, Vec::new())
        );
        assert!(
            verify(
                &Dataplane::new(self.card.clone()).unwrap(),
                &tables(&self.rib)
            )
            .passed()
        );
    }

    pub fn hop(&self, address: &str) -> String {
        let card = Dataplane::new(self.card.clone()).unwrap();
        crate::route::hop_or_dash(card.lookup(address.parse::<Key>().unwrap())).to_string()
    }
}
