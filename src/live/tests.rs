use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::*;
use crate::fib::testing::{Churn, Routes, edges, label, longest_match};
use crate::route::{Key, KeyKind};
use crate::scheme::Scheme;

fn plain(changes: Vec<Change>) -> impl Iterator<Item = (Prefix, Option<Hop>)> {
    let without_list = |change: Change| (change.prefix, change.via.map(|via| via.hop));
    changes.into_iter().map(without_list)
}

fn assert_forwards(snapshot: &Snapshot, routes: &Routes, scheme: &Scheme) {
    for key in routes.keys().flat_map(edges) {
        assert_eq!(
            snapshot.lookup(key),
            longest_match(routes, key),
            "{key} in {scheme}"
        );
    }
    assert_eq!(snapshot.image().digest(), snapshot.digest(), "{scheme}");
}

fn empty_ipv4() -> LiveTable {
    let routes = Churn::new(1, KeyKind::Ipv4).fib();
    LiveTable::new(&[routes], &Schemes::default()).unwrap()
}

#[test]
fn each_snapshot_keeps_its_routes_in_every_scheme() {
    for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
        for scheme in Scheme::defaults().iter().filter(|it| it.supports(kind)) {
            let mut churn = Churn::new(1, kind);
            churn.batch(100);
            let schemes = Schemes::default().with_all(scheme);
            let mut table = LiveTable::new(&[churn.fib()], &schemes).unwrap();
            let reader = table.reader();
            let mut kept = Vec::new();
            for round in 0..30 {
                let mut changes = churn.batch(round % 4);
                changes.extend((round % 9 == 0).then(|| churn.change_default()));
                table.apply(plain(changes)).unwrap();
                assert_forwards(&reader.snapshot(), &churn.routes, scheme);
                if round % 7 == 0 {
                    kept.push((reader.snapshot(), churn.routes.clone()));
                }
            }
            drop(table);
            assert_forwards(&reader.snapshot(), &churn.routes, scheme);
            for (snapshot, routes) in kept {
                assert_forwards(&snapshot, &routes, scheme);
            }
        }
    }
}

#[test]
fn a_reader_on_another_thread_sees_whole_changes_in_order() {
    const ROUNDS: u32 = 500;
    let prefixes: [Prefix; 2] = ["10.0.0.0/24", "192.0.2.64/26"].map(|it| it.parse().unwrap());
    let mut table = empty_ipv4();
    let reader = table.reader();
    let mut set = |round| table.apply(prefixes.map(|it| (it, Some(label(round)))));
    set(0).unwrap();
    let is_done = AtomicBool::new(false);
    let watch = || {
        let mut latest = 0;
        loop {
            let was_done = is_done.load(Ordering::SeqCst);
            let snapshot = reader.snapshot();
            let [one, other] = prefixes.map(|it| snapshot.lookup(it.first()).unwrap());
            assert_eq!(one, other);
            let round: u32 = one.to_string().parse().unwrap();
            assert!(round >= latest);
            latest = round;
            if was_done {
                return latest;
            }
        }
    };
    thread::scope(|scope| {
        let watcher = scope.spawn(watch);
        let applied = (1..=ROUNDS).map(set);
        let failures = applied.filter(Result::is_err).count();
        is_done.store(true, Ordering::SeqCst);
        assert_eq!(failures, 0);
        assert_eq!(watcher.join().unwrap(), ROUNDS);
    });
}

#[test]
fn readers_come_back_to_their_own_memories() {
    let mut table = empty_ipv4();
    let reader = table.reader();
    let memories = || -> Vec<*const Memory> {
        let snapshot = reader.snapshot();
        snapshot.image().memories.iter().map(Arc::as_ptr).collect()
    };
    let before = memories();
    for prefix in ["10.0.0.0/8", "10.1.2.0/24", "10.1.3.0/24"] {
        table
            .apply([(prefix.parse().unwrap(), Some(label(prefix.len() as u32)))])
            .unwrap();
        assert_eq!(memories(), before);
    }
}

#[test]
fn the_hops_version_rises_only_with_the_hops() {
    let mut table = empty_ipv4();
    let reader = table.reader();
    let mut set = |prefix: &str, hop| {
        table
            .apply([(prefix.parse().unwrap(), Some(label(hop)))])
            .unwrap();
        reader.snapshot().hops_version()
    };
    let first = set("10.0.0.0/8", 1);
    assert!(first > 1);
    assert_eq!(set("11.0.0.0/8", 1), first);
    assert!(set("12.0.0.0/8", 2) > first);
}

#[test]
fn a_refused_batch_changes_nothing_and_later_ones_arrive() {
    let mut table = empty_ipv4();
    let reader = table.reader();
    let good = || ("10.0.0.0/8".parse().unwrap(), Some(Hop::Drop));
    let key: Key = "10.0.0.1".parse().unwrap();
    let refused = [
        ("2001:db8::/32", Hop::Drop, "no IPv6 table"),
        (
            "11.0.0.0/8",
            Hop::Label("drop".into()),
            "the hop of 11.0.0.0/8",
        ),
    ];
    for (prefix, hop, cause) in refused {
        let error = table
            .apply([good(), (prefix.parse().unwrap(), Some(hop))])
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(reader.snapshot().lookup(key), None);
    }
    table.apply([good()]).unwrap();
    assert_eq!(reader.snapshot().lookup(key), Some(&Hop::Drop));
}
