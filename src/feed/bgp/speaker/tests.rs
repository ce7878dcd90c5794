//! What a peer could send. Sessions are tested from outside, with real daemons too.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::*;

const LOCAL: Local = Local {
    asn: 4_200_000_000,
    bgp_id: 1,
    hold_time: 90,
};

/// Reads a session from its OPEN on, and returns its events.
fn read(mut bytes: &[u8]) -> Result<Vec<Event>, Fault> {
    let mut events = Vec::new();
    let Some(first) = take_message(&mut bytes)? else {
        return Ok(events);
    };
    let open = first.into_open()?;
    open.check(LOCAL, None)?;
    let peer = Peer {
        address: [192, 0, 2, 1].into(),
        asn: open.asn,
    };
    let mut session = Established::new(LOCAL, peer, open);
    while let Some(message) = take_message(&mut bytes)? {
        session.receive(&message, &mut events, &mut Tally::default())?;
    }
    Ok(events)
}

fn session() -> Vec<u8> {
    let attributes = [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 192, 0, 2, 1];
    let update = [&[0, 0, 0, 14][..], &attributes, &[8, 10]].concat();
    let messages = [
        Local { bgp_id: 2, ..LOCAL }.open(),
        keepalive(),
        message(ROUTE_REFRESH, &[0, 1, BEGINNING, 1]),
        message(UPDATE, &update),
        message(UPDATE, &[0; 4]),
    ];
    messages.concat()
}

#[test]
fn an_open_may_have_long_parameter_lengths() {
    let fixed = [4, 0xfb, 0xf5, 0, 90, 10, 0, 0, 1];
    let parameters = [255, 255, 0, 9, 2, 0, 6, 65, 4, 0, 1, 0, 0];

    let open = Open::read(&[&fixed[..], &parameters].concat()).unwrap();

    assert_eq!(open.asn, 65536);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_mutated_session_is_read_or_refused(damage in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let mut bytes = session();
        prop_assert_eq!(read(&bytes).unwrap().len(), 3);
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }

        if let Err(Fault::Found(notification)) = read(&bytes) {
            let sent = notification.to_bytes();
            let told = take_message(&mut &sent[..]).err();
            prop_assert!(matches!(told, Some(Fault::Notified(same)) if same == notification));
        }
    }
}
