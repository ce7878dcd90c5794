//! What a card is sent when path lists shift, or when all the routes move at once.

use std::sync::Arc;

use super::harness::{Harness, tables};
use crate::compiler::{FitOptions, Fitter, Overflow, Profile, Rebuild, Update};
use crate::fib::Change;
use crate::fib::testing::{Routes, label, routes_after};
use crate::route::{Backup, Hop, KeyKind, Loss, Peer, Prefix, Shift, Via, Way};
use crate::scheme::Step;

fn peer(host: u8) -> Peer {
    Peer {
        address: [192, 0, 2, host].into(),
        asn: 64500,
    }
}

fn way(host: u8) -> Way {
    Way {
        peer: Some(peer(host)),
        anchor: None,
        hop: peer(host).address.into(),
    }
}

fn subnet(index: u32) -> Prefix {
    Prefix::new(KeyKind::Ipv4, u128::from(index) << 104, 24)
}

/// Routes through peer 1, of which neighbours have different `backups`.
fn protected(backups: &[&[u8]]) -> Vec<Change> {
    let route = |index: u32| {
        let hosts = backups[index as usize / 3 % backups.len()];
        let backup = Backup {
            loss: Loss::Peer(peer(1)),
            ways: hosts.iter().copied().map(way).collect(),
        };
        Change {
            prefix: subnet(index),
            via: Via::listed(vec![way(1)], vec![backup]),
        }
    };
    (0..600).map(route).collect()
}

/// Announces `changes`, and then loses peer 1.
fn fail_over(mut changes: Vec<Change>, options: FitOptions) -> (Harness, Option<Vec<Step>>) {
    let mut harness = Harness::new(Routes::new(), options);
    harness.update(changes.clone());
    harness.settle();
    let mut shift = Shift::default();
    shift.lose(Loss::Peer(peer(1)));
    for change in &mut changes {
        change.shift(&shift);
    }
    let steps = harness.shift(&shift, routes_after(&changes));
    (harness, steps)
}

#[test]
fn a_failover_sets_one_hop_for_each_list_and_writes_no_word() {
    for aggregate in [false, true] {
        let options = FitOptions {
            aggregate,
            ..FitOptions::default()
        };
        let (mut harness, steps) = fail_over(protected(&[&[2], &[3], &[2, 3]]), options);
        let steps = steps.unwrap();
        assert_eq!(steps.len(), 3, "{steps:?}");
        assert!(steps.iter().all(|step| matches!(step, Step::SetHop { .. })));
        assert_eq!(harness.hop("0.0.6.1"), "192.0.2.2,192.0.2.3");

        // Selection then finds what the lists have said, and that costs nothing.
        let digest = harness.card.digest();
        let plain = |(prefix, hop): (&Prefix, &Hop)| Change {
            prefix: *prefix,
            via: Some(hop.clone().into()),
        };
        harness.update(harness.rib.iter().map(plain).collect());
        assert_eq!(harness.card.digest(), digest);

        harness.update(protected(&[&[4]]).split_off(300));
        harness.assert_card_has_every_route();
    }
}

#[test]
fn backups_that_do_not_fit_overflow_like_any_change() {
    let text = "name = 'one-group'\ngroups = 1\n[[pool]]\nname = 'ram'\nkind = 'ram'\nwidth = 64\ndepth = 1000000\n";
    let partial = Overflow::Partial {
        pinned: Vec::new(),
        weights: Arc::default(),
    };
    for overflow in [Overflow::Hold, partial] {
        let options = FitOptions {
            profile: Some(Arc::new(Profile::parse(text).unwrap())),
            overflow,
            ..FitOptions::default()
        };
        let (mut harness, _) = fail_over(protected(&[&[2], &[2, 3], &[3, 4]]), options);
        harness.settle();
        let status = harness.fitter.status();
        assert!(status.waiting + status.punted > 0, "{status:?}");

        harness.update(protected(&[&[2]]));
        harness.settle();
        harness.assert_card_has_every_route();
    }
}

#[test]
fn a_flood_is_one_write_a_hop_if_it_can_be_and_else_a_fresh_image() {
    let routes = |hop_of: fn(u32) -> u32| -> Routes {
        let route = |index| (subnet(index), label(hop_of(index)));
        (0..20_000).map(route).collect()
    };
    let mut fitter =
        Fitter::new(&tables(&routes(|index| index % 2)), FitOptions::default()).unwrap();
    let mut replace = |routes: Routes| {
        let routes = tables(&routes);
        let updates = fitter.replace(&routes, std::time::Instant::now()).unwrap();
        super::harness::assert_forwards(fitter.image(), &routes);
        updates
    };

    let swapped = replace(routes(|index| 1 - index % 2));
    assert!(matches!(&swapped[..], [Update::Patches(patches)] if patches[0].steps.len() == 2));
    let parted = replace(routes(|index| 2 + index % 3));
    assert!(matches!(parted[..], [Update::Rebuilt(Rebuild::Flood)]));
}
