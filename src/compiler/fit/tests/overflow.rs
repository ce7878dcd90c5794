//! What the card gets when the routes outgrow it, under each overflow policy.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::harness::{AN_HOUR, Harness, apply_steps, assert_forwards, tables};
use super::internet;
use crate::compiler::{FitOptions, Fitter, Overflow, Profile, Purpose, Update, Weights};
use crate::fib::testing::{Routes, label, routes_after, withdrawals};
use crate::fib::{Change, Fib};
use crate::route::{KeyKind, Prefix};
use crate::scheme::{Schemes, compile};

/// Routes of both families that nest often.
fn announcements(random: &mut StdRng, count: usize) -> Vec<Change> {
    let mut changes = Vec::new();
    for _ in 0..count {
        let kind = if random.random_bool(0.7) {
            KeyKind::Ipv4
        } else {
            KeyKind::Ipv6
        };
        let length = if random.random_bool(0.8) {
            26
        } else {
            random.random_range(10..26)
        };
        // All of them lie in one /10.
        let bits = (0x2a << 120) | (random.random::<u128>() >> 10);
        changes.push(Change {
            prefix: Prefix::new(kind, bits, length),
            via: Some(label(random.random_range(0..6)).into()),
        });
    }
    changes
}

fn announce(prefix: &str, hop: u32) -> Change {
    Change {
        prefix: prefix.parse().unwrap(),
        via: Some(label(hop).into()),
    }
}

fn withdraw(prefix: &str) -> Change {
    Change {
        prefix: prefix.parse().unwrap(),
        via: None,
    }
}

fn schemes(scheme: &str) -> Schemes {
    Schemes::default().with_all(&scheme.parse().unwrap())
}

/// A profile with these top-level `settings`, so many words of RAM, and plenty of TCAM.
fn profile(settings: &str, ram_words: u64) -> Arc<Profile> {
    let text = format!(
        "name = 'small'
         {settings}
         pool = [
             {{ name = 'ram', kind = 'ram', width = 32, depth = {ram_words} }},
             {{ name = 'tcam', kind = 'tcam', width = 32, depth = 100000 }},
         ]"
    );
    Arc::new(Profile::parse(&text).unwrap())
}

/// Options with just the room for the routes that `changes` announce.
fn room_for(changes: &[Change], scheme: &str, overflow: Overflow) -> FitOptions {
    let schemes = schemes(scheme);
    // The window scheme has so large a fixed part that a spare tenth of it would hold many routes.
    let settings = if scheme == "window" {
        "spare_percent = 0"
    } else {
        ""
    };
    let image = compile(&tables(&routes_after(changes)), &schemes).unwrap();
    let usage = profile(settings, 1).usage(&image, Purpose::Install);
    FitOptions {
        schemes,
        profile: Some(profile(settings, usage[0].used)),
        overflow,
        ..FitOptions::default()
    }
}

fn partial(pinned: &[&str], weights: &str) -> Overflow {
    Overflow::Partial {
        pinned: pinned.iter().map(|text| text.parse().unwrap()).collect(),
        weights: Arc::new(Weights::parse(weights.as_bytes()).unwrap()),
    }
}

/// How many routes wait or are punted.
fn left_out(fitter: &Fitter) -> u64 {
    let status = fitter.status();
    status.waiting + status.punted
}

/// Announces three times the routes that the card has room for, and withdraws nearly all again.
fn grow_and_shrink(overflow: &Overflow) {
    let runs = [
        ("bittrie", false),
        ("bittrie", true),
        ("window", true),
        ("frames", false),
    ];
    for (seed, (scheme, aggregate)) in (0..).zip(runs) {
        let mut random = StdRng::seed_from_u64(seed);
        let all = announcements(&mut random, 600);
        let options = FitOptions {
            aggregate,
            ..room_for(&all[..200], scheme, overflow.clone())
        };
        let mut harness = Harness::new(Routes::new(), options);
        for (round, batch) in all.chunks(30).enumerate() {
            // Each batch also changes or withdraws an earlier route.
            let mut changes = batch.to_vec();
            changes.push(Change {
                prefix: all[random.random_range(..=30 * round)].prefix,
                via: random.random::<bool>().then(|| label(1).into()),
            });
            harness.update(changes);
            if round % 4 == 0 {
                harness.tick();
            }
        }
        let status = harness.fitter.status();
        assert!(
            (50..550).contains(&left_out(&harness.fitter)),
            "{scheme}: {status:?}"
        );
        assert!(!status.alarms.is_empty());

        for (round, batch) in all[10..].chunks(60).enumerate() {
            harness.update(withdrawals(batch));
            if round % 4 == 0 {
                harness.tick();
            }
        }
        harness.settle();
        harness.assert_card_has_every_route();
    }
}

#[test]
fn under_hold_the_card_has_the_routes_but_for_those_that_wait() {
    grow_and_shrink(&Overflow::Hold);
}

#[test]
fn under_partial_offload_every_answer_is_the_current_hop_or_punt() {
    grow_and_shrink(&partial(&[], ""));
}

#[test]
fn whole_tables_overflow_and_return_as_changes_do() {
    let all = announcements(&mut StdRng::seed_from_u64(9), 600);
    for overflow in [Overflow::Hold, partial(&[], "")] {
        let options = room_for(&all[..200], "bittrie", overflow);
        let mut harness = Harness::new(routes_after(&all), options);
        let status = harness.fitter.status();
        assert!(
            (200..500).contains(&left_out(&harness.fitter)),
            "{status:?}"
        );

        harness.replace(routes_after(&all[100..]));
        harness.replace(routes_after(&all[..20]));
        harness.settle();
        harness.assert_card_has_every_route();
        assert_eq!(harness.fitter.status().alarms, Vec::<String>::new());
    }
}

#[test]
fn a_change_that_lacks_a_slot_or_an_id_holds_up_no_other() {
    let three_slots = FitOptions {
        profile: Some(profile("next_hops = 3\nspare_percent = 0", 1 << 20)),
        ..FitOptions::default()
    };
    let three_ids = FitOptions {
        schemes: schemes("bittrie:hop=2"),
        ..FitOptions::default()
    };
    for options in [three_slots, three_ids] {
        let first = [
            announce("10.0.0.0/8", 1),
            announce("11.0.0.0/8", 2),
            announce("12.0.0.0/8", 3),
        ];
        let mut harness = Harness::new(routes_after(&first), options);
        harness.update(vec![announce("10.1.0.0/16", 4), announce("10.2.0.0/16", 2)]);
        harness.settle();
        let status = harness.fitter.status();
        assert_eq!(status.waiting_prefixes, ["10.1.0.0/16".parse().unwrap()]);
        assert!(status.alarms[0].starts_with("1 route is waiting for room since 2"));
        assert!(status.alarms[0].contains("Z, starting with 10.1.0.0/16: "));

        harness.update(vec![announce("10.1.0.0/16", 5)]);
        assert_eq!(harness.fitter.status().waiting_since, status.waiting_since);

        harness.update(vec![withdraw("12.0.0.0/8")]);
        assert_eq!(harness.hop("12.0.0.1"), "-");
        harness.settle();
        assert_eq!(harness.hop("10.1.0.1"), "5");
        assert_eq!(harness.hop("10.2.0.1"), "2");
    }
}

#[test]
fn a_route_that_fits_ships_at_once_behind_fifty_that_do_not() {
    let options = FitOptions {
        // Each of the two tables has six hops.
        profile: Some(profile("next_hops = 12\nspare_percent = 0", 1 << 24)),
        ..FitOptions::default()
    };
    // The table is large enough that fifty failed rebuilds take far longer than an update may.
    let first = announcements(&mut StdRng::seed_from_u64(5), 2000);
    let mut harness = Harness::new(routes_after(&first), options);
    let mut changes: Vec<Change> = (0..50)
        .map(|n| announce(&format!("10.{n}.0.0/16"), 100 + n))
        .collect();
    changes.push(announce("200.0.0.0/16", 1));
    harness.update(changes);
    assert_eq!(harness.hop("200.0.0.1"), "1");
    assert_eq!(harness.fitter.status().waiting, 50);
}

#[test]
fn pinned_and_heavy_routes_go_first_and_never_answer_for_those_inside() {
    let mut all = announcements(&mut StdRng::seed_from_u64(3), 600);
    let overflow = partial(&["200.0.0.0/7"], "210.0.0.1 900\n210.1.0.0/16 100\n");
    let options = room_for(&all[..100], "bittrie", overflow);
    all.extend([
        announce("200.0.0.0/8", 1),
        announce("201.0.0.0/8", 2),
        announce("210.0.0.0/8", 3),
        announce("210.9.0.0/16", 4),
        announce("220.0.0.0/8", 5),
    ]);
    let mut harness = Harness::new(routes_after(&all), options);
    assert_eq!(harness.hop("200.0.0.1"), "1");
    assert_eq!(harness.hop("201.0.0.1"), "2");
    assert_eq!(harness.hop("210.0.0.1"), "3");
    assert_eq!(harness.hop("210.9.0.1"), "punt");
    assert_eq!(harness.hop("220.0.0.1"), "punt");
    assert_eq!(harness.hop("230.0.0.1"), "punt");

    harness.update(vec![
        announce("200.1.0.0/16", 4),
        announce("201.0.0.0/8", 5),
    ]);
    assert_eq!(harness.hop("201.0.0.1"), "5");
    harness.tick();
    assert_eq!(harness.hop("200.1.0.1"), "4");
}

#[test]
fn a_route_that_compression_hid_never_moves_with_its_cover() {
    let covers = |hop| {
        let prefixes = ["10.0.0.0/8", "20.0.0.0/8", "30.0.0.0/8", "40.0.0.0/8"];
        Vec::from(prefixes.map(|prefix| announce(prefix, hop)))
    };
    let mut first = covers(1);
    first.push(announce("10.1.0.0/16", 1));
    let options = FitOptions {
        aggregate: true,
        has_headroom: true,
        ..FitOptions::default()
    };
    let mut harness = Harness::new(routes_after(&first), options);

    let updates = harness.fitter.update(covers(2), harness.now).unwrap();
    let [Update::Patches(patches)] = &updates[..] else {
        panic!("{updates:?}")
    };
    for patch in patches {
        apply_steps(&mut harness.card, patch);
        assert_eq!(harness.hop("10.0.0.1"), "2");
        assert_eq!(harness.hop("10.1.0.1"), "1");
    }
}

#[test]
fn auto_moves_to_a_scheme_that_fits() {
    let all = announcements(&mut StdRng::seed_from_u64(4), 600);
    let options = FitOptions {
        is_auto: true,
        schemes: schemes("bittrie"),
        ..room_for(&all, "bittrie:degree=4", Overflow::Hold)
    };
    let mut harness = Harness::new(Routes::new(), options);
    harness.update(all);
    assert!(harness.fitter.status().waiting > 0);
    harness.tick();
    assert_eq!(harness.fitter.status().waiting, 0);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn the_internet_overflows_a_small_device_and_returns() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/profiles/kria-k26.toml");
    let profile = Arc::new(Profile::read(&path).unwrap());
    let whole = internet();
    let part: Vec<Fib> = whole.iter().map(|fib| fib.sample(2_000)).collect();
    for overflow in [Overflow::Hold, partial(&[], "")] {
        let options = FitOptions {
            profile: Some(Arc::clone(&profile)),
            overflow,
            aggregate: true,
            ..FitOptions::default()
        };
        let start = Instant::now();
        let mut fitter = Fitter::new(&whole, options).unwrap();
        println!(
            "after {:.1?}: {:#?}",
            start.elapsed(),
            fitter.status().alarms
        );
        // How far one search gets depends on the machine, and each retry takes it further.
        let mut now = start;
        for _ in 0..100 {
            if left_out(&fitter) < 900_000 {
                break;
            }
            now += AN_HOUR;
            fitter.tick(now);
        }
        assert!((100_000..900_000).contains(&left_out(&fitter)));

        fitter.replace(&part, now).unwrap();
        fitter.tick(now + AN_HOUR);
        assert_eq!(left_out(&fitter), 0, "{:?}", fitter.status());
        assert_forwards(fitter.image(), &part);
    }
}
