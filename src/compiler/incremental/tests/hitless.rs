//! Steps through patches one write at a time, for every scheme and setting.

use std::env;
use std::ops::Range;

use rayon::prelude::*;

use crate::compiler::{ADMIT_ALL, Compiler, DoesNotFit, Headroom, Purpose, Rebuilds, Update};
use crate::fib::testing::{Churn, Routes, longest_match};
use crate::image::{Image, Memory};
use crate::route::{Hop, Key, KeyKind};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::range::Command;
use crate::scheme::{Applier, DefaultRoute, Patch, Scheme, Schemes, Scrutiny, Step};
use crate::verify::verify;

/// A key, and the two answers that it may have while a patch is applied.
pub(super) struct Probe<'a> {
    key: Key,
    old: Option<&'a Hop>,
    new: Option<&'a Hop>,
}

/// Probes on both sides of both ends of every prefix, old or new.
pub(super) fn probes<'a>(kind: KeyKind, old: &'a Routes, new: &'a Routes) -> Vec<Probe<'a>> {
    let mut keys = Vec::new();
    for prefix in old.keys().chain(new.keys()) {
        let first = prefix.first().bits();
        let last = prefix.last().bits();
        let around = [
            first.wrapping_sub(1),
            first,
            last,
            last.wrapping_add(kind.step()),
        ];
        keys.extend(around.map(|bits| Key::new(kind, bits)));
    }
    keys.sort();
    keys.dedup();
    let probe = |key| Probe {
        key,
        old: longest_match(old, key),
        new: longest_match(new, key),
    };
    keys.into_iter().map(probe).collect()
}

/// Cuts a run of `count` words into single ones. A long run is cut only at its ends and at a few
/// places between.
fn pieces(count: usize) -> Vec<Range<usize>> {
    let stride = if count > 32 { count / 4 } else { 1 };
    let mut cuts: Vec<usize> = (0..count).step_by(stride).collect();
    cuts.extend([1, count - 1, count]);
    cuts.sort();
    cuts.dedup();
    cuts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// A step as the single writes that hardware makes of it.
fn single_writes(image: &Image, step: &Step) -> Vec<Step> {
    let mut writes = Vec::new();
    match *step {
        Step::Write {
            memory,
            address,
            count,
            ref words,
        } => {
            let target = &image.memories[memory];
            let words =
                Memory::from_bytes("step", target.kind(), target.width(), count, count, words);
            let words = words.unwrap();
            for piece in pieces(count) {
                writes.push(Step::Write {
                    memory,
                    address: address + piece.start,
                    count: piece.len(),
                    words: words.excerpt(piece).bytes().to_vec().into(),
                });
            }
        }
        Step::Fill {
            memory,
            address,
            count,
            ref word,
        } => {
            for piece in pieces(count) {
                writes.push(Step::Fill {
                    memory,
                    address: address + piece.start,
                    count: piece.len(),
                    word: word.clone(),
                });
            }
        }
        _ => writes.push(step.clone()),
    }
    writes
}

/// The range engine must read a column just before each command that changes it.
fn assert_columns_are_read_first(steps: &[Step]) {
    for (index, step) in steps.iter().enumerate() {
        let Step::Command { table, command } = step else {
            continue;
        };
        if let Command::Forward { column, .. }
        | Command::Backward { column, .. }
        | Command::ChangeCol { column, .. } = *command
        {
            let read = Step::Command {
                table: *table,
                command: Command::ReadCol { column },
            };
            assert_eq!(steps[index - 1], read);
        }
        if let Command::WriteCol { .. } = command {
            let before = &steps[index - 1];
            assert!(matches!(
                before,
                Step::Command {
                    command: Command::ReadCol { .. },
                    ..
                }
            ));
        }
    }
}

/// Applies a patch to the card's image, and looks up every probe after each write.
pub(super) fn apply_write_by_write(
    card: &mut Image,
    patch: &Patch,
    probes: &[Probe<'_>],
    context: &str,
) {
    assert_columns_are_read_first(&patch.steps);
    let mut applier = Applier::default();
    for step in &patch.steps {
        for write in single_writes(card, step) {
            applier.apply(card, &write).unwrap();
            let midway = Dataplane::open(patch.base, card.clone(), Scrutiny::None)
                .unwrap_or_else(|error| panic!("{context}: {error}"));
            for Probe { key, old, new } in probes {
                let found = midway.lookup(*key);
                assert!(
                    found == *old || found == *new,
                    "{context}: {key} goes to {found:?}, not {old:?} or {new:?}, after {write:?}"
                );
            }
        }
    }
    card.tables[0].routes = patch.routes[0];
    assert_eq!(card.digest(), patch.result, "{context}");
}

fn refuse_all(_: &Image, _: Purpose) -> Result<(), DoesNotFit> {
    Err(DoesNotFit {
        profile: "full".into(),
        short: Vec::new(),
    })
}

/// The compiler's image, as a card has it after a transfer.
fn install(compiler: &Compiler) -> Image {
    Image::from_bytes(&compiler.image().to_bytes()).unwrap()
}

/// Sends a card rounds of random changes. Returns how many of them went as patches.
fn step_through(scheme: &Scheme, kind: KeyKind, seed: u64) -> usize {
    let mut churn = Churn::new(seed, kind);
    churn.batch([0, 120, 300][seed as usize % 3]);
    let default_route = [DefaultRoute::InGaps, DefaultRoute::Entry][seed as usize % 2];
    let schemes = Schemes::default()
        .with(kind, scheme.clone())
        .with_default_route(default_route);
    let mut compiler =
        Compiler::new(&[churn.fib()], &schemes, Headroom::IfItFits, ADMIT_ALL).unwrap();
    let mut card = install(&compiler);
    let mut patched = 0;
    for round in 0..24 {
        let context = format!("{scheme}, {kind}, seed {seed}, round {round}");
        let old = churn.routes.clone();
        let mut changes = churn.batch([1, 1, 3, 12][round % 4]);
        if default_route == DefaultRoute::Entry && round % 4 == 3 {
            changes.push(churn.change_default());
        }
        if round % 5 == 2 {
            let refused = compiler.apply(&changes, &refuse_all, Rebuilds::Allowed);
            assert!(refused.is_err() || old == churn.routes, "{context}");
            assert!(
                *compiler.image() == card && compiler.digest() == card.digest(),
                "{context}: the refusal left a trace"
            );
        }
        let update = compiler
            .apply(&changes, ADMIT_ALL, Rebuilds::Forbidden)
            .or_else(|_| compiler.apply(&changes, ADMIT_ALL, Rebuilds::Allowed));
        let Update::Patches(patches) = update.unwrap() else {
            card = install(&compiler);
            continue;
        };
        patched += 1;
        // An id that changes its meaning gets a patch of its own, and so a generation between the
        // old routes and the new. `a_gateway_that_moves_rewrites_one_entry` covers that.
        let probes = if patches.len() == 1 {
            probes(kind, &old, &churn.routes)
        } else {
            Vec::new()
        };
        for patch in &patches {
            apply_write_by_write(&mut card, patch, &probes, &context);
        }
        if round % 4 == 3 {
            let dataplane =
                Dataplane::new(card.clone()).unwrap_or_else(|error| panic!("{context}: {error}"));
            let verdict = verify(&dataplane, &[churn.fib()]);
            assert!(verdict.passed(), "{context}: {verdict:?}");
        }
    }
    patched
}

/// `PROPTEST_CASES` asks for more seeds.
#[test]
fn after_every_single_write_each_address_has_its_old_or_its_new_hop() {
    let seeds: u64 = env::var("PROPTEST_CASES").map_or(3, |cases| cases.parse().unwrap());
    let mut runs = Vec::new();
    for scheme in Scheme::variants() {
        for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
            if scheme.supports(kind) {
                runs.push((scheme.clone(), kind));
            }
        }
    }
    let runs = runs.par_iter().enumerate();
    let counts: Vec<_> = runs
        .map(|(index, (scheme, kind))| {
            (scheme, kind, run_seeds(scheme, *kind, index as u64, seeds))
        })
        .collect();
    for (scheme, kind, patched) in counts {
        assert!(patched >= 4, "{scheme} patched {kind} only {patched} times");
    }
}

/// A scheme's defaults get all the seeds, and its other settings a third of them. Returns how many
/// updates went as patches.
fn run_seeds(scheme: &Scheme, kind: KeyKind, run: u64, seeds: u64) -> usize {
    let is_default = scheme.given().next().is_none();
    let mut patched = 0;
    for seed in 0..seeds {
        if is_default || seed % 3 == 1 + run % 2 {
            patched += step_through(scheme, kind, 3 * run + seed);
        }
    }
    patched
}
