use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::bench::{Bench, tables};
use super::{Routes, apply, internet, label};
use crate::compiler::Update;
use crate::compiler::{FitOptions, Fitter, Overflow, Profile, Purpose, Weights};
use crate::fib::{Change, Fib};
use crate::image::patch::Applier;
use crate::route::{KeyKind, Prefix};
use crate::{Dataplane, Schemes, compile, verify};

/// Routes of both families that nest often.
fn announcements(random: &mut StdRng, count: usize) -> Vec<Change> {
    let change = |_| {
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
        let prefix = Prefix::new(kind, 0x2a << 120 | random.random::<u128>() >> 10, length);
        Change {
            prefix,
            hop: Some(label(random.random_range(0..6))),
        }
    };
    (0..count).map(change).collect()
}

fn routes(changes: &[Change]) -> Routes {
    let mut routes = Routes::new();
    apply(&mut routes, changes);
    routes
}

fn change(prefix: &str, hop: Option<u32>) -> Change {
    Change {
        prefix: prefix.parse().unwrap(),
        hop: hop.map(label),
    }
}

fn profile(head: &str, words: u64) -> Profile {
    let pool = |kind| format!("[[pool]]\nname = '{kind}'\nkind = '{kind}'\nwidth = 32\n");
    let text = format!(
        "name = 'small'\n{head}\n{}depth = {words}\n{}depth = 100000\n",
        pool("ram"),
        pool("tcam")
    );
    Profile::parse(&text).unwrap()
}

/// Options with just the room for `routes`.
fn room_for(routes: &Routes, scheme: &str, overflow: Overflow) -> FitOptions {
    let schemes = Schemes::default().with_all(&scheme.parse().unwrap());
    // A tenth of this scheme's large fixed part would hold many routes.
    let spare = if scheme == "window" {
        "spare_percent = 0"
    } else {
        ""
    };
    let words = profile(spare, 1).usage(
        &compile(&tables(routes), &schemes).unwrap(),
        Purpose::Install,
    )[0]
    .used;
    FitOptions {
        schemes,
        profile: Some(Arc::new(profile(spare, words))),
        overflow,
        ..FitOptions::default()
    }
}

fn partial(pinned: &[&str], weights: &str) -> Overflow {
    let weights = Arc::new(Weights::parse(weights.as_bytes()).unwrap());
    Overflow::Partial {
        pinned: pinned.iter().map(|text| text.parse().unwrap()).collect(),
        weights,
    }
}

fn grow_and_shrink(overflow: &Overflow) {
    for (seed, (scheme, aggregate)) in (0..).zip([
        ("bittrie", false),
        ("bittrie", true),
        ("window", true),
        ("frames", false),
    ]) {
        let mut random = StdRng::seed_from_u64(seed);
        let all = announcements(&mut random, 600);
        let options = FitOptions {
            aggregate,
            ..room_for(&routes(&all[..200]), scheme, overflow.clone())
        };
        let mut bench = Bench::new(Routes::new(), options);
        for (round, batch) in all.chunks(30).enumerate() {
            let old = all[random.random_range(..=30 * round)].prefix;
            bench.update(
                [
                    batch,
                    &[Change {
                        prefix: old,
                        hop: random.random::<bool>().then(|| label(1)),
                    }],
                ]
                .concat(),
            );
            if round % 4 == 0 {
                bench.tick();
            }
        }
        let status = bench.fitter.status();
        assert!(
            (50..550).contains(&(status.waiting + status.punted)),
            "{scheme}: {status:?}"
        );
        assert!(!status.alarms.is_empty());
        for (round, batch) in all[10..].chunks(60).enumerate() {
            bench.update(
                batch
                    .iter()
                    .map(|change| Change {
                        prefix: change.prefix,
                        hop: None,
                    })
                    .collect(),
            );
            if round % 4 == 0 {
                bench.tick();
            }
        }
        bench.settle();
        let status = bench.fitter.status();
        assert_eq!((status.waiting, status.punted), (0, 0), "{scheme}");
        assert!(verify(&Dataplane::new(bench.card).unwrap(), &tables(&bench.rib)).passed());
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
        let mut bench = Bench::new(
            routes(&all),
            room_for(&routes(&all[..200]), "bittrie", overflow),
        );
        let status = bench.fitter.status();
        assert!(
            (200..500).contains(&(status.waiting + status.punted)),
            "{status:?}"
        );
        bench.replace(routes(&all[100..]));
        bench.replace(routes(&all[..20]));
        bench.settle();
        bench.assert_whole();
    }
}

#[test]
fn a_change_that_lacks_a_slot_or_an_id_holds_up_no_other() {
    let slots = Some(Arc::new(profile(
        "next_hops = 3\nspare_percent = 0",
        1 << 20,
    )));
    let narrow = Schemes::default().with_all(&"bittrie:hop=2".parse().unwrap());
    for options in [
        FitOptions {
            profile: slots,
            ..FitOptions::default()
        },
        FitOptions {
            schemes: narrow,
            ..FitOptions::default()
        },
    ] {
        let first = [
            change("10.0.0.0/8", Some(1)),
            change("11.0.0.0/8", Some(2)),
            change("12.0.0.0/8", Some(3)),
        ];
        let mut bench = Bench::new(routes(&first), options);
        bench.update(vec![
            change("10.1.0.0/16", Some(4)),
            change("10.2.0.0/16", Some(2)),
        ]);
        bench.settle();
        let status = bench.fitter.status();
        assert_eq!(status.waiting_prefixes, ["10.1.0.0/16".parse().unwrap()]);
        assert!(status.alarms[0].starts_with("1 route is waiting for room since 2"));
        assert!(status.alarms[0].contains("Z, starting with 10.1.0.0/16: "));

        bench.update(vec![change("10.1.0.0/16", Some(5))]);
        assert_eq!(bench.fitter.status().waiting_since, status.waiting_since);
        bench.update(vec![change("12.0.0.0/8", None)]);
        assert_eq!(bench.hop("12.0.0.1"), "-");
        bench.settle();
        assert_eq!([bench.hop("10.1.0.1"), bench.hop("10.2.0.1")], ["5", "2"]);
    }
}

#[test]
fn pinned_and_heavy_routes_go_first_and_never_answer_for_those_inside() {
    let mut all = announcements(&mut StdRng::seed_from_u64(3), 600);
    let overflow = partial(&["200.0.0.0/7"], "210.0.0.1 900\n210.1.0.0/16 100\n");
    let options = room_for(&routes(&all[..100]), "bittrie", overflow);
    let listed = [
        "200.0.0.0/8",
        "201.0.0.0/8",
        "210.0.0.0/8",
        "210.9.0.0/16",
        "220.0.0.0/8",
    ];
    all.extend(
        listed
            .iter()
            .zip(1..)
            .map(|(prefix, hop)| change(prefix, Some(hop))),
    );
    let mut bench = Bench::new(routes(&all), options);
    let addresses = [
        "200.0.0.1",
        "201.0.0.1",
        "210.0.0.1",
        "210.9.0.1",
        "220.0.0.1",
        "230.0.0.1",
    ];
    assert_eq!(
        addresses.map(|address| bench.hop(address)),
        ["1", "2", "3", "punt", "punt", "punt"]
    );

    bench.update(vec![
        change("200.1.0.0/16", Some(4)),
        change("201.0.0.0/8", Some(5)),
    ]);
    assert_eq!(bench.hop("201.0.0.1"), "5");
    bench.tick();
    assert_eq!(bench.hop("200.1.0.1"), "4");
}

#[test]
fn a_route_that_compression_hid_never_moves_with_its_cover() {
    let covers = |hop| {
        ["10.0.0.0/8", "20.0.0.0/8", "30.0.0.0/8", "40.0.0.0/8"]
            .map(|prefix| change(prefix, Some(hop)))
    };
    let rib = routes(&[&covers(1)[..], &[change("10.1.0.0/16", Some(1))]].concat());
    let mut bench = Bench::new(
        rib,
        FitOptions {
            aggregate: true,
            has_headroom: true,
            ..FitOptions::default()
        },
    );
    let updates = bench.fitter.update(covers(2).into(), bench.now).unwrap();
    let [Update::Patches(patches)] = &updates[..] else {
        panic!("{updates:?}")
    };
    for patch in patches {
        let mut applier = Applier::default();
        patch
            .steps
            .iter()
            .for_each(|step| applier.apply(&mut bench.card, step).unwrap());
        assert_eq!([bench.hop("10.0.0.1"), bench.hop("10.1.0.1")], ["2", "1"]);
    }
}

#[test]
fn auto_moves_to_a_scheme_that_fits() {
    let all = announcements(&mut StdRng::seed_from_u64(4), 600);
    let options = room_for(&routes(&all), "bittrie:degree=4", Overflow::Hold);
    let schemes = Schemes::default().with_all(&"bittrie".parse().unwrap());
    let mut bench = Bench::new(
        Routes::new(),
        FitOptions {
            is_auto: true,
            schemes,
            ..options
        },
    );
    bench.update(all);
    assert!(bench.fitter.status().waiting > 0);
    bench.tick();
    assert_eq!(bench.fitter.status().waiting, 0);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn the_internet_overflows_a_small_device_and_returns() {
    let (whole, path) = (
        internet(),
        concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/profiles/kria-k26.toml"),
    );
    let part: Vec<Fib> = whole.iter().map(|fib| fib.sample(2_000)).collect();
    for overflow in [Overflow::Hold, partial(&[], "")] {
        let profile = Some(Arc::new(Profile::read(path.as_ref()).unwrap()));
        let start = Instant::now();
        let options = FitOptions {
            profile,
            overflow,
            aggregate: true,
            ..FitOptions::default()
        };
        let mut fitter = Fitter::new(&whole, options).unwrap();
        println!(
            "after {:.1?}: {:#?}",
            start.elapsed(),
            fitter.status().alarms
        );
        assert!((100_000..900_000).contains(&(fitter.status().waiting + fitter.status().punted)));
        fitter.replace(&part, start).unwrap();
        fitter.tick(start + Duration::from_secs(3600));
        assert_eq!(
            (fitter.status().waiting, fitter.status().punted),
            (0, 0),
            "{:?}",
            fitter.status()
        );
        assert!(verify(&Dataplane::new(fitter.image().clone()).unwrap(), &part).passed());
    }
}
