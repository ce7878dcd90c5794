//! Patches, one write at a time, for every scheme and setting.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::*;
use crate::image::patch::{Applier, Step};
use crate::route::{Hop, Key, KeyKind, Prefix};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::range::Command;
use crate::scheme::{Scheme, Scrutiny};

type Routes = BTreeMap<Prefix, Hop>;

const ANYTHING: Admit<'static> = &|_, _| Ok(());

/// Random changes that crowd around a few addresses, so that prefixes nest and touch.
pub(crate) struct Churn {
    random: StdRng,
    kind: KeyKind,
    centres: [u128; 4],
    pub routes: Routes,
}

impl Churn {
    pub fn new(seed: u64, kind: KeyKind) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let centres = [0, u128::MAX, random.random(), random.random()];
        Self {
            random,
            kind,
            centres,
            routes: Routes::new(),
        }
    }

    pub fn batch(&mut self, count: usize) -> Vec<Change> {
        let changes: Vec<Change> = (0..count).map(|_| self.change()).collect();
        for Change { prefix, hop } in changes.clone() {
            match hop {
                Some(hop) => self.routes.insert(prefix, hop),
                None => self.routes.remove(&prefix),
            };
        }
        changes
    }

    fn change(&mut self) -> Change {
        let random = &mut self.random;
        let hop = Hop::Label(random.random_range(0..10).to_string().into());
        if !self.routes.is_empty() && random.random_bool(0.45) {
            let prefix = *self
                .routes
                .keys()
                .nth(random.random_range(..self.routes.len()))
                .unwrap();
            return Change {
                prefix,
                hop: random.random_bool(0.3).then_some(hop),
            };
        }
        let usual = if self.kind == KeyKind::Ipv4 { 24 } else { 48 };
        let length = if random.random() {
            usual
        } else {
            random.random_range(0..=self.kind.bits())
        };
        let noise =
            random.random::<u128>() >> length.saturating_sub(random.random_range(0..12)).min(127);
        Change {
            prefix: Prefix::new(
                self.kind,
                self.centres[random.random_range(..4_usize)] ^ noise,
                length,
            ),
            hop: Some(hop),
        }
    }

    pub fn fib(&self) -> Fib {
        Fib::new(
            self.kind,
            self.routes.iter().map(|(prefix, hop)| (*prefix, hop)),
        )
        .unwrap()
    }
}

fn linear_search(routes: &Routes, key: Key) -> Option<&Hop> {
    routes
        .iter()
        .rfind(|(prefix, _)| (prefix.first()..=prefix.last()).contains(&key))
        .map(|(_, hop)| hop)
}

/// Both sides of both ends of every prefix, old or new, each with its old and its new hop.
fn probes<'a>(kind: KeyKind, old: &'a Routes, new: &'a Routes) -> Vec<(Key, [Option<&'a Hop>; 2])> {
    let around = |prefix: &Prefix| {
        let (first, last) = (prefix.first().bits(), prefix.last().bits());
        [
            first.wrapping_sub(1),
            first,
            last,
            last.wrapping_add(kind.step()),
        ]
    };
    let mut keys: Vec<Key> = old
        .keys()
        .chain(new.keys())
        .flat_map(around)
        .map(|bits| Key::new(kind, bits))
        .collect();
    keys.sort();
    keys.dedup();
    keys.into_iter()
        .map(|key| (key, [linear_search(old, key), linear_search(new, key)]))
        .collect()
}

/// A step as the single writes that hardware makes of it. Of a long run, the ends and some between.
fn single_writes(image: &Image, step: &Step) -> Vec<Step> {
    let (memory, address, count, words) = match step {
        Step::Write {
            memory,
            address,
            count,
            words,
        } => (*memory, *address, *count, Some(words)),
        Step::Fill {
            memory,
            address,
            count,
            ..
        } => (*memory, *address, *count, None),
        other => return vec![other.clone()],
    };
    let like = &image.memories[memory];
    let words = words.map(|bytes| {
        crate::image::Memory::from_bytes("step", like.kind(), like.width(), count, count, bytes)
            .unwrap()
    });
    let mut cuts: Vec<usize> = (0..count)
        .step_by(if count > 32 { count / 4 } else { 1 })
        .chain([1, count - 1, count])
        .collect();
    cuts.sort();
    cuts.dedup();
    let piece = |cut: &[usize]| {
        let (address, count) = (address + cut[0], cut[1] - cut[0]);
        match (&words, step) {
            (Some(words), _) => Step::Write {
                memory,
                address,
                count,
                words: words.excerpt(cut[0]..cut[1]).bytes().to_vec().into(),
            },
            (_, Step::Fill { word, .. }) => Step::Fill {
                memory,
                address,
                count,
                word: word.clone(),
            },
            _ => unreachable!(),
        }
    };
    cuts.windows(2).map(piece).collect()
}

/// Returns how many updates went as patches.
fn step_through(scheme: &Scheme, kind: KeyKind, seed: u64) -> usize {
    let (mut churn, mut patched) = (Churn::new(seed, kind), 0);
    churn.batch([0, 120, 300][seed as usize % 3]);
    let schemes = Schemes::default().with(kind, scheme.clone());
    let mut compiler = Compiler::new(&[churn.fib()], &schemes, true, ANYTHING).unwrap();
    let mut card = Image::from_bytes(&compiler.image().to_bytes()).unwrap();
    for round in 0..24 {
        let context = format!("{scheme}, {kind}, seed {seed}, round {round}");
        let (old, changes) = (churn.routes.clone(), churn.batch([1, 1, 3, 12][round % 4]));
        if round % 5 == 2 {
            assert!(
                compiler
                    .update(
                        &changes,
                        &|_, _| Err(crate::compiler::DoesNotFit {
                            profile: "full".into(),
                            short: Vec::new()
                        }),
                        true
                    )
                    .is_err()
                    || old == churn.routes
            );
            assert!(
                *compiler.image() == card && compiler.digest() == card.digest(),
                "{context}: the refusal left a trace"
            );
        }
        let update = compiler
            .update(&changes, ANYTHING, false)
            .or_else(|_| compiler.update(&changes, ANYTHING, true));
        let Update::Patches(patches) = update.unwrap() else {
            card = Image::from_bytes(&compiler.image().to_bytes()).unwrap();
            continue;
        };
        patched += 1;
        // An id that changes its meaning makes a generation of its own, which the next test looks
        // at.
        let probes = if patches.len() == 1 {
            probes(kind, &old, &churn.routes)
        } else {
            Vec::new()
        };
        for patch in &patches {
            let mut applier = Applier::default();
            for (index, step) in patch.steps.iter().enumerate() {
                if let Step::Command {
                    command:
                        Command::Forward { column, .. }
                        | Command::Backward { column, .. }
                        | Command::ChangeCol { column, .. },
                    table,
                } = *step
                {
                    assert_eq!(
                        patch.steps[index - 1],
                        Step::Command {
                            table,
                            command: Command::ReadCol { column }
                        }
                    );
                }
                for write in single_writes(&card, step) {
                    applier.apply(&mut card, &write).unwrap();
                    let midway = Dataplane::open(patch.base, card.clone(), Scrutiny::None)
                        .unwrap_or_else(|error| panic!("{context}: {error}"));
                    for (key, allowed) in &probes {
                        let found = midway.lookup(*key);
                        assert!(
                            allowed.contains(&found),
                            "{context}: {key} goes to {found:?}, not one of {allowed:?}, after {write:?}"
                        );
                    }
                }
            }
            card.tables[0].routes = patch.routes[0];
            assert_eq!(card.digest(), patch.result, "{context}");
        }
        if round % 4 == 3 {
            let dataplane =
                Dataplane::new(card.clone()).unwrap_or_else(|error| panic!("{context}: {error}"));
            let verdict = crate::verify(&dataplane, &[churn.fib()]);
            assert!(verdict.passed(), "{context}: {verdict:?}");
        }
    }
    patched
}

/// `PROPTEST_CASES` asks for more seeds.
#[test]
fn after_every_single_write_each_address_has_its_old_or_its_new_hop() {
    let seeds = std::env::var("PROPTEST_CASES").map_or(3, |cases| cases.parse().unwrap());
    let runs: Vec<(Scheme, KeyKind)> = (Scheme::variants().into_iter())
        .flat_map(|scheme| [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| (scheme.clone(), kind)))
        .filter(|(scheme, kind)| scheme.supports(*kind))
        .collect();
    runs.par_iter()
        .enumerate()
        .for_each(|(index, (scheme, kind))| {
            let is_default = scheme.given().next().is_none();
            let seeds = (0..seeds).filter(|seed| is_default || seed % 3 == 1 + index as u64 % 2);
            let patched: usize = seeds
                .map(|seed| step_through(scheme, *kind, 3 * index as u64 + seed))
                .sum();
            assert!(patched >= 4, "{scheme} patched {kind} only {patched} times");
        });
}

fn announce(prefix: &str, hop: &str) -> Change {
    Change {
        prefix: prefix.parse().unwrap(),
        hop: Some(hop.parse().unwrap()),
    }
}

fn patches(compiler: &mut Compiler, changes: &[Change]) -> Vec<Patch> {
    match compiler.update(changes, ANYTHING, true).unwrap() {
        Update::Patches(patches) => patches,
        Update::Rebuilt => panic!("the image was rebuilt"),
    }
}

#[test]
fn a_gateway_that_moves_rewrites_one_entry() {
    let via = |hop: &str| -> Vec<Change> {
        (0..200)
            .map(|n| announce(&format!("10.{n}.1.0/24"), hop))
            .collect()
    };
    let fib = Fib::new(
        KeyKind::Ipv4,
        via("192.0.2.1")
            .into_iter()
            .map(|change| (change.prefix, change.hop.unwrap())),
    )
    .unwrap();
    let mut compiler = Compiler::new(&[fib], &Schemes::default(), true, ANYTHING).unwrap();
    let moved = patches(
        &mut compiler,
        &[via("192.0.2.2"), vec![announce("11.0.1.0/25", "192.0.2.1")]].concat(),
    );
    assert_eq!(
        moved[0].steps,
        [Step::SetHop {
            table: 0,
            id: 1,
            hop: "192.0.2.2".parse().ok()
        }]
    );
    assert_eq!((moved.len(), moved[1].base), (2, moved[0].result));
    let dataplane = Dataplane::new(compiler.image().clone()).unwrap();
    let hop = |address: &str| {
        dataplane
            .lookup(address.parse::<Key>().unwrap())
            .unwrap()
            .to_string()
    };
    assert_eq!(
        [hop("11.0.1.1"), hop("10.0.1.200"), hop("10.9.1.1")],
        ["192.0.2.1", "192.0.2.2", "192.0.2.2"]
    );
}

#[test]
fn routes_that_come_and_go_reuse_their_words_and_ids() {
    for scheme in Scheme::defaults() {
        let mut churn = Churn::new(1, KeyKind::Ipv4);
        churn.batch(200);
        let mut compiler = Compiler::new(
            &[churn.fib()],
            &Schemes::default().with_all(&scheme),
            true,
            ANYTHING,
        )
        .unwrap();
        let mut sizes = Vec::new();
        for round in 0..100 {
            let prefixes = ["100.64.3.0/24", "100.64.9.128/25"];
            let added = prefixes.map(|prefix| announce(prefix, &format!("hop{round}")));
            compiler.update(&added, ANYTHING, round == 0).unwrap();
            patches(
                &mut compiler,
                &added.map(|change| Change {
                    hop: None,
                    ..change
                }),
            );
            sizes.push((
                compiler.image().bits(),
                compiler.image().tables[0].hops.last_id(),
            ));
        }
        assert_eq!(sizes[3], sizes[99], "{scheme}");
    }
}

/// The paper bounds them by 2n + 2M, for n changes of hop and M columns.
#[test]
fn changes_of_hop_share_their_changecol_commands() {
    let mut churn = Churn::new(1, KeyKind::Ipv4);
    churn.batch(1500);
    let schemes = Schemes::default().with_all(&"range:columns=16".parse().unwrap());
    let mut compiler = Compiler::new(&[churn.fib()], &schemes, true, ANYTHING).unwrap();
    let short = churn.routes.keys().filter(|prefix| prefix.length() < 12);
    let changes: Vec<Change> = short
        .zip(0..)
        .map(|(prefix, n)| announce(&prefix.to_string(), ["a", "b"][n % 2]))
        .collect();
    let steps = patches(&mut compiler, &changes).remove(0).steps;
    let count = steps
        .iter()
        .filter(|step| {
            matches!(
                step,
                Step::Command {
                    command: Command::ChangeCol { .. },
                    ..
                }
            )
        })
        .count();
    assert!(
        (1..=2 * changes.len() + 2 * 16).contains(&count),
        "{count} for {} changes",
        changes.len()
    );
}

#[test]
fn memory_that_withdrawals_have_freed_is_given_back_by_a_rebuild() {
    // Few routes, which each take a whole array, beside many that take next to nothing.
    let costly: Vec<Change> = (0..2000)
        .map(|n| announce(&format!("{}.{}.1.1/32", 1 + n / 256, n % 256), "a"))
        .collect();
    let cheap = (0..60_000).map(|n| announce(&format!("100.{}.{}.0/24", n / 256, n % 256), "a"));
    let fib = Fib::new(
        KeyKind::Ipv4,
        costly
            .iter()
            .cloned()
            .chain(cheap)
            .map(|change| (change.prefix, change.hop.unwrap())),
    )
    .unwrap();
    let mut compiler = Compiler::new(&[fib], &Schemes::default(), true, ANYTHING).unwrap();
    let before = compiler.image().bits();
    let withdrawals: Vec<Change> = costly
        .into_iter()
        .map(|change| Change {
            hop: None,
            ..change
        })
        .collect();
    assert!(matches!(
        compiler.update(&withdrawals, ANYTHING, true),
        Ok(Update::Rebuilt)
    ));
    assert!(compiler.image().bits() < before / 4);
}

#[test]
fn ids_narrow_with_the_very_batch_that_frees_their_hops() {
    let route = |n: usize, hop: &str| announce(&format!("100.{}.{}.0/24", n / 256, n % 256), hop);
    let routes = (0..60_000).map(|n| route(n, &format!("hop{}", if n < 3000 { n } else { n % 2 })));
    let fib = Fib::new(
        KeyKind::Ipv4,
        routes.map(|change| (change.prefix, change.hop.unwrap())),
    )
    .unwrap();
    let mut compiler = Compiler::new(&[fib], &Schemes::default(), true, ANYTHING).unwrap();
    assert_eq!(compiler.image().tables[0].id_width, 12);
    // The arrays keep their shape, so no word is freed.
    let moves: Vec<Change> = (2..3000)
        .map(|n| route(n, ["hop0", "hop1"][n % 2]))
        .collect();
    compiler.update(&moves, ANYTHING, true).unwrap();
    assert_eq!(compiler.image().tables[0].id_width, 5);
}
