//! What the compiler patches, what it rebuilds, and what it reuses.

mod hitless;
mod merged_insertion;

use super::{Compiler, Headroom, Rebuilds, Update};
use crate::compiler::ADMIT_ALL;
use crate::fib::Change;
use crate::fib::testing::{Churn, Routes, apply, routes_after, to_fib, withdrawals};
use crate::route::{Hop, Key, KeyKind};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::range::Command;
use crate::scheme::{DefaultRoute, Patch, Scheme, Schemes, Step, worst_reads};
use crate::verify::verify;

fn ipv4_compiler(routes: &Routes, schemes: &Schemes) -> Compiler {
    let tables = [to_fib(KeyKind::Ipv4, routes)];
    Compiler::new(&tables, schemes, Headroom::IfItFits, ADMIT_ALL).unwrap()
}

fn announce(prefix: &str, hop: &str) -> Change {
    Change {
        prefix: prefix.parse().unwrap(),
        via: Some(hop.parse::<Hop>().unwrap().into()),
    }
}

/// Announces one of the /24s of 100.0.0.0/8.
fn announce_subnet(index: usize, hop: &str) -> Change {
    announce(&format!("100.{}.{}.0/24", index / 256, index % 256), hop)
}

fn update(compiler: &mut Compiler, changes: &[Change]) -> Update {
    compiler
        .apply(changes, ADMIT_ALL, Rebuilds::Allowed)
        .unwrap()
}

#[track_caller]
fn patches(compiler: &mut Compiler, changes: &[Change]) -> Vec<Patch> {
    match update(compiler, changes) {
        Update::Patches(patches) => patches,
        Update::Rebuilt(_) => panic!("the image was rebuilt"),
    }
}

#[test]
fn a_gateway_that_moves_rewrites_one_entry() {
    let via = |hop: &str| -> Vec<Change> {
        (0..200)
            .map(|octet| announce(&format!("10.{octet}.1.0/24"), hop))
            .collect()
    };
    let mut compiler = ipv4_compiler(&routes_after(&via("192.0.2.1")), &Schemes::default());
    let mut changes = via("192.0.2.2");
    changes.push(announce("11.0.1.0/25", "192.0.2.1"));

    let patches = patches(&mut compiler, &changes);
    let set_hop = Step::SetHop {
        table: 0,
        id: 1,
        hop: Some("192.0.2.2".parse().unwrap()),
    };
    assert_eq!(patches.len(), 2);
    assert_eq!(patches[0].steps, [set_hop]);
    assert_eq!(patches[1].base, patches[0].result);

    let dataplane = Dataplane::new(compiler.image().clone()).unwrap();
    let hop = |address: &str| {
        let key: Key = address.parse().unwrap();
        dataplane.lookup(key).unwrap().to_string()
    };
    assert_eq!(hop("11.0.1.1"), "192.0.2.1");
    assert_eq!(hop("10.0.1.200"), "192.0.2.2");
    assert_eq!(hop("10.9.1.1"), "192.0.2.2");
}

#[test]
fn a_default_route_is_one_word_in_every_scheme() {
    for (kind, default) in [(KeyKind::Ipv4, "0.0.0.0/0"), (KeyKind::Ipv6, "::/0")] {
        let mut churn = Churn::new(1, kind);
        churn.batch(300);
        churn.routes.retain(|prefix, _| prefix.length() > 8);
        for scheme in Scheme::defaults()
            .into_iter()
            .filter(|scheme| scheme.supports(kind))
        {
            let schemes = Schemes::default()
                .with_all(&scheme)
                .with_default_route(DefaultRoute::Entry);
            let mut compiler =
                Compiler::new(&[churn.fib()], &schemes, Headroom::IfItFits, ADMIT_ALL).unwrap();
            let register = compiler.image().tables[0].default_register();
            let added = announce(default, "a");
            let withdrawn = withdrawals(std::slice::from_ref(&added)).remove(0);
            for change in [added, announce(default, "b"), withdrawn] {
                let changes = [change];
                let mut steps = patches(&mut compiler, &changes).remove(0).steps;
                steps.retain(|step| !matches!(step, Step::SetHop { .. } | Step::Fence));
                assert!(
                    matches!(steps[..], [Step::Write { memory, count: 1, .. }] if Some(memory) == register),
                    "{scheme}: {steps:?}"
                );
                apply(&mut churn.routes, &changes);
                let dataplane = Dataplane::new(compiler.image().clone()).unwrap();
                assert!(verify(&dataplane, &[churn.fib()]).passed(), "{scheme}");
            }
        }
    }
}

#[test]
fn routes_that_come_and_go_reuse_their_words_and_ids() {
    let sharing = "frames:cam=0,share=on".parse().unwrap();
    for scheme in Scheme::defaults().into_iter().chain([sharing]) {
        let mut churn = Churn::new(1, KeyKind::Ipv4);
        churn.batch(200);
        let mut compiler = ipv4_compiler(&churn.routes, &Schemes::default().with_all(&scheme));
        let mut bits = Vec::new();
        let mut last_ids = Vec::new();
        for round in 0..100 {
            let hop = format!("hop{round}");
            let added = [
                announce("100.64.3.0/24", &hop),
                announce("100.64.9.128/25", &hop),
            ];
            let rebuilds = if round == 0 {
                Rebuilds::Allowed
            } else {
                Rebuilds::Forbidden
            };
            compiler.apply(&added, ADMIT_ALL, rebuilds).unwrap();
            patches(&mut compiler, &withdrawals(&added));
            bits.push(compiler.image().bits());
            last_ids.push(compiler.image().tables[0].hops.last_id());
        }
        assert_eq!(bits[3], bits[99], "{scheme}");
        assert_eq!(last_ids[3], last_ids[99], "{scheme}");
    }
}

#[test]
fn new_sub_tries_share_words_as_fresh_ones_do() {
    let schemes = Schemes::default().with_all(&"frames:cam=0,share=on".parse().unwrap());
    let mut compiler = ipv4_compiler(&routes_after(&[announce("0.0.0.0/0", "a")]), &schemes);

    patches(&mut compiler, &[announce("10.1.2.3/32", "b")]);

    let image = compiler.image();
    assert_eq!(worst_reads(image, &image.tables[0]), Some(1));
}

/// The range scheme's paper bounds the commands by 2n + 2M, for n changes of hop and M columns.
#[test]
fn changes_of_hop_share_their_changecol_commands() {
    const COLUMNS: usize = 16;
    let mut churn = Churn::new(1, KeyKind::Ipv4);
    churn.batch(1500);
    let scheme = format!("range:columns={COLUMNS}").parse().unwrap();
    let mut compiler = ipv4_compiler(&churn.routes, &Schemes::default().with_all(&scheme));
    let short = churn.routes.keys().filter(|prefix| prefix.length() < 12);
    let mut changes = Vec::new();
    for (index, prefix) in short.enumerate() {
        changes.push(announce(&prefix.to_string(), ["a", "b"][index % 2]));
    }

    let mut count = 0;
    for step in &patches(&mut compiler, &changes)[0].steps {
        if let Step::Command { command, .. } = step {
            count += usize::from(matches!(command, Command::ChangeCol { .. }));
        }
    }
    let bound = 2 * changes.len() + 2 * COLUMNS;
    assert!(
        (1..=bound).contains(&count),
        "{count} for {} changes",
        changes.len()
    );
}

#[test]
fn memory_that_withdrawals_have_freed_is_given_back_by_a_rebuild() {
    // A few routes that each take a whole array, beside many that take next to nothing.
    let host = |index: usize| format!("{}.{}.1.1/32", 1 + index / 256, index % 256);
    let costly: Vec<Change> = (0..2000).map(|index| announce(&host(index), "a")).collect();
    let mut all = costly.clone();
    all.extend((0..60_000).map(|index| announce_subnet(index, "a")));
    let mut compiler = ipv4_compiler(&routes_after(&all), &Schemes::default());
    let before = compiler.image().bits();

    let update = update(&mut compiler, &withdrawals(&costly));
    assert!(matches!(update, Update::Rebuilt(_)));
    assert!(compiler.image().bits() < before / 4);
}

#[test]
fn ids_that_are_wider_than_their_hops_need_count_as_waste() {
    let on_own_hop = |index: usize| announce_subnet(index, &format!("hop{index}"));
    let on_shared_hop = |index: usize| announce_subnet(index, ["hop0", "hop1"][index % 2]);
    let mut all: Vec<Change> = (0..3000).map(on_own_hop).collect();
    all.extend((3000..60_000).map(on_shared_hop));
    let mut compiler = ipv4_compiler(&routes_after(&all), &Schemes::default());
    assert_eq!(compiler.image().tables[0].id_width, 12);

    // The arrays keep their shape, so no word is freed.
    let moves: Vec<Change> = (2..3000).map(on_shared_hop).collect();
    assert!(!compiler.is_wasteful());
    patches(&mut compiler, &moves);
    assert!(compiler.is_wasteful());
    compiler.shed_waste(ADMIT_ALL).unwrap();
    assert_eq!(compiler.image().tables[0].id_width, 5);
    assert!(!compiler.is_wasteful());
}
