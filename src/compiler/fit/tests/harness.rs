//! A fitter and a model card, which is checked against the routes after everything that it is sent.

use std::time::{Duration, Instant};

use crate::compiler::{FitOptions, FitStatus, Fitter, Overflow, Purpose, Rebuild, Update};
use crate::fib::testing::{Routes, apply, edges, longest_match, to_fib};
use crate::fib::{Change, Fib};
use crate::image::Image;
use crate::route::{Hop, Key, KeyKind, Shift, hop_or_dash};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Applier, Patch, Step};
use crate::verify::verify;

/// Longer than any pause between retries.
pub(super) const AN_HOUR: Duration = Duration::from_secs(3600);

/// A fitter, the routes that it has been told of, and a card that gets only what it ships.
pub(super) struct Harness {
    pub fitter: Fitter,
    options: FitOptions,
    pub rib: Routes,
    /// The RIB without the changes that wait.
    shipped: Routes,
    pub card: Image,
    pub now: Instant,
}

pub(super) fn tables(routes: &Routes) -> [Fib; 2] {
    [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| to_fib(kind, routes))
}

#[track_caller]
pub(super) fn assert_forwards(image: &Image, routes: &[Fib]) {
    let dataplane = Dataplane::new(image.clone()).unwrap();
    let verdict = verify(&dataplane, routes);
    assert!(verdict.passed(), "{verdict:?}");
}

pub(super) fn apply_steps(image: &mut Image, patch: &Patch) {
    let mut applier = Applier::default();
    for step in &patch.steps {
        applier.apply(image, step).unwrap();
    }
}

impl Harness {
    pub fn new(rib: Routes, options: FitOptions) -> Self {
        let mut harness = Self {
            fitter: Fitter::new(&tables(&rib), options.clone()).unwrap(),
            options,
            rib,
            shipped: Routes::new(),
            card: Image::default(),
            now: Instant::now(),
        };
        harness.receive(vec![Update::Rebuilt(Rebuild::First)]);
        harness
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

    /// Gives the fitter a shift, which leads to `rib`. Returns the steps that the card is sent, or
    /// `None` for a whole image.
    pub fn shift(&mut self, shift: &Shift, rib: Routes) -> Option<Vec<Step>> {
        let updates = self.fitter.shift(shift, self.now).unwrap();
        let steps = match updates.as_slice() {
            [] => Some(Vec::new()),
            [Update::Patches(patches)] => {
                Some(patches.iter().flat_map(|it| it.steps.clone()).collect())
            }
            _ => None,
        };
        self.rib = rib;
        self.receive(updates);
        steps
    }

    /// Lets enough time pass for one retry.
    pub fn tick(&mut self) {
        self.now += AN_HOUR;
        let updates = self.fitter.tick(self.now);
        self.receive(updates);
    }

    /// Retries until nothing more can be shipped.
    pub fn settle(&mut self) {
        self.tick();
        while self.fitter.backlog.is_worth_retrying() {
            self.tick();
        }
    }

    /// The card's answer for an address, as text.
    pub fn hop(&self, address: &str) -> String {
        let card = Dataplane::new(self.card.clone()).unwrap();
        let key: Key = address.parse().unwrap();
        hop_or_dash(card.lookup(key)).to_string()
    }

    #[track_caller]
    pub fn assert_card_has_every_route(&self) {
        let status = self.fitter.status();
        assert_eq!(status.waiting, 0, "{status:?}");
        assert_eq!(status.punted, 0, "{status:?}");
        assert_forwards(&self.card, &tables(&self.rib));
    }

    fn receive(&mut self, updates: Vec<Update>) {
        for update in updates {
            match update {
                Update::Rebuilt(_) => self.install(),
                Update::Patches(patches) => {
                    for patch in &patches {
                        self.patch(patch);
                    }
                }
            }
        }
        assert_eq!(self.card.digest(), self.fitter.digest());
        let status = self.fitter.status();
        match self.options.overflow {
            Overflow::Hold => self.check_hold(&status),
            Overflow::Partial { .. } => self.check_partial(&status),
        }
    }

    fn install(&mut self) {
        self.card = Image::from_bytes(&self.fitter.image().to_bytes()).unwrap();
        let purpose = if self.fitter.is_patched() {
            Purpose::Patch
        } else {
            Purpose::Install
        };
        self.options.admit(&self.card, purpose).unwrap();
    }

    fn patch(&mut self, patch: &Patch) {
        assert_eq!(self.card.digest(), patch.base);
        apply_steps(&mut self.card, patch);
        for (table, &routes) in self.card.tables.iter_mut().zip(&patch.routes) {
            table.routes = routes;
        }
        self.options.admit(&self.card, Purpose::Patch).unwrap();
    }

    /// The card must have the RIB, except that a prefix that waits keeps the hop that it had.
    fn check_hold(&mut self, status: &FitStatus) {
        let mut held_back = Vec::new();
        for prefix in self.fitter.backlog.prefixes() {
            let hop = self.shipped.get(&prefix).cloned();
            assert_ne!(
                self.rib.get(&prefix),
                hop.as_ref(),
                "{prefix} need not wait"
            );
            let via = hop.map(Into::into);
            held_back.push(Change { prefix, via });
        }
        self.shipped = self.rib.clone();
        apply(&mut self.shipped, &held_back);
        assert_forwards(&self.card, &tables(&self.shipped));

        let is_waiting = !held_back.is_empty();
        let has_alarm = status.alarms.iter().any(|alarm| alarm.contains("waiting"));
        assert_eq!(status.waiting, held_back.len() as u64);
        assert_eq!(status.waiting_since.is_some(), is_waiting);
        assert_eq!(has_alarm, is_waiting);
    }

    /// The card must give every key the RIB's hop, or punt it.
    fn check_partial(&self, status: &FitStatus) {
        assert_eq!(status.waiting, 0);
        let card = Dataplane::new(self.card.clone()).unwrap();
        // These are all the keys at which the routes or the image can change their answer.
        let mut keys: Vec<Key> = self.rib.keys().flat_map(edges).collect();
        for table in card.tables() {
            for range in table.engine().decode().as_slice() {
                keys.push(Key::new(table.kind(), range.first));
            }
        }
        for key in keys {
            let found = card.lookup(key);
            assert!(
                found == longest_match(&self.rib, key) || found == Some(&Hop::Punt),
                "{key}: {found:?}"
            );
        }
    }
}
