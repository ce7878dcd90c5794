//! The runner: takeovers, release, and targets that fail or come late.

use super::lab::{Lab, MapTarget, announce, prefix, via, withdraw};

fn objection(lab: &Lab) -> Option<String> {
    lab.runner
        .status()
        .held
        .map(|objection| objection.to_string())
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

    assert!(lab.runner.release());
    lab.wait(0.05);
    assert_eq!(lab.routes(), 10);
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
