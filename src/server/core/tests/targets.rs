//! The runner: the guard, release, and targets that fail or come late.

use super::lab::{Lab, MapTarget, announce, prefix, via, withdraw};

fn objection(lab: &Lab) -> Option<String> {
    lab.runner
        .status()
        .held
        .map(|objection| objection.to_string())
}

#[test]
fn a_loss_of_more_than_half_is_held_until_the_routes_return() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);

    lab.send(router, [withdraw(1, 0..1001)]);
    assert_eq!(lab.routes(), 2000);
    assert_eq!(
        objection(&lab).unwrap(),
        "table ipv4 would fall from 2000 to 999 routes"
    );

    lab.send(router, [announce(1, 0..1)]);
    assert_eq!(lab.routes(), 1000);
    assert_eq!(objection(&lab), None);
}

#[test]
fn a_release_lets_one_loss_through() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..5000);
    assert!(!lab.runner.release());

    lab.send(router, [withdraw(1, 0..3000)]);
    assert_eq!(lab.routes(), 5000);
    assert!(lab.runner.release());
    lab.wait(0.05);
    assert_eq!(lab.routes(), 2000);

    lab.send(router, [withdraw(1, 3000..3500)]);
    assert_eq!(lab.routes(), 1500);
    lab.send(router, [withdraw(1, 3500..5000)]);
    assert_eq!(lab.routes(), 1500);
}

#[test]
fn small_losses_add_up_within_the_window_only() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);
    lab.send(router, [withdraw(1, 0..600)]);
    lab.wait(30.0);
    lab.send(router, [withdraw(1, 600..1200)]);
    assert_eq!(lab.routes(), 1400);

    lab.wait(31.0);
    assert_eq!(lab.routes(), 800);
}

#[test]
fn a_small_table_is_not_guarded() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..999);
    lab.send(router, [withdraw(1, 0..999)]);
    assert_eq!(lab.routes(), 0);
}

#[test]
fn a_full_target_is_guarded_from_a_server_that_knows_little() {
    let mut lab = Lab::new();
    lab.target.holds = (0..2000)
        .map(|number| (prefix(number).into(), via(9)))
        .collect();
    lab.sync("r1", 1, 0..10);
    assert_eq!(lab.routes(), 2000);
    assert_eq!(
        objection(&lab).unwrap(),
        "table ipv4 would fall from 2000 to 10 routes"
    );
}

#[test]
fn a_failing_target_is_tried_ever_less_often_and_then_catches_up() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.target.is_unplugged = true;
    for number in 10..18 {
        lab.send(router, [announce(1, number..number + 1)]);
    }
    let pauses: Vec<u128> = lab.pauses.iter().map(|pause| pause.as_millis()).collect();
    assert_eq!(pauses, [50, 100, 200, 400, 800, 1600, 3000, 3000]);
    assert_eq!(lab.runner.status().failure.unwrap(), "it is unplugged");

    lab.target.is_unplugged = false;
    lab.wait(0.05);
    assert_eq!(lab.routes(), 18);
    assert_eq!(lab.runner.status().failure, None);
    assert_eq!(lab.runner.status().failures, 8);
}

#[test]
fn a_late_target_gets_all_the_routes_and_then_the_changes() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.target = MapTarget::new(&lab.queues);

    lab.send(router, [withdraw(1, 0..1)]);
    assert_eq!(lab.routes(), 9);
    lab.send(router, [announce(1, 20..22)]);
    assert_eq!(lab.routes(), 11);
}
