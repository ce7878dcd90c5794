//! What recordings of zebra show of unsent next hops and of links that lose carrier.

use super::*;

const DEAD_MEMBER: &[u8] = include_bytes!("../../../fixtures/cases/live/frr10-dead-member.fpm");
const INLINE: &[u8] = include_bytes!("../../../fixtures/cases/live/frr10-inline-next-hops.fpm");
const UNSENT: &[u8] = include_bytes!("../../../fixtures/cases/live/frr10-unsent-next-hops.fpm");
const PROTO_ONLY: &[u8] = include_bytes!("../../../fixtures/cases/live/frr8-proto-only.fpm");

/// The frames of a recording that have these numbers, in this order.
fn frames(mut stream: &[u8], numbers: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let mut all = Vec::new();
    while let Some(&header) = stream.first_chunk() {
        all.push(stream.split_off(..frame_length(header).unwrap()).unwrap());
    }
    let chosen = numbers.into_iter().flat_map(|number| all[number]);
    chosen.copied().collect()
}

/// The count of unresolved routes after each frame.
fn unresolved(stream: &[u8]) -> Vec<u64> {
    let mut feed = Fpm::new(stream);
    let mut tally = Tally::default();
    let mut counts = Vec::new();
    while feed.next_batch(&mut Vec::new(), &mut tally).unwrap() {
        counts.push(tally.unresolved);
    }
    counts
}

/// The positions of the frames that raise a doubt.
fn doubts(stream: &[u8]) -> Vec<usize> {
    let mut feed = Fpm::new(stream);
    let mut tally = Tally::default();
    let mut batch = Vec::new();
    let mut positions = Vec::new();
    while feed.next_batch(&mut batch, &mut tally).unwrap() {
        if batch.contains(&Event::Doubt(CARRIER_DOUBT)) {
            positions.push(tally.records as usize - 1);
        }
        batch.clear();
    }
    positions
}

#[test]
fn routes_whose_next_hop_was_never_sent_are_counted() {
    assert_eq!(unresolved(UNSENT).last(), Some(&5));
    assert_eq!(unresolved(PROTO_ONLY).last(), Some(&7));
    assert_eq!(unresolved(INLINE).last(), Some(&0));
}

#[test]
fn a_route_counts_once_until_the_last_member_of_its_group_comes() {
    // These are a route, twice, and then its group and the group's two members.
    let stream = frames(DEAD_MEMBER, [13, 13, 0, 1, 2]);

    assert_eq!(unresolved(&stream), [1, 1, 1, 1, 0]);
}

#[test]
fn a_connected_route_that_comes_again_under_a_group_raises_a_doubt() {
    let inline = [INLINE, &frames(INLINE, [3])].concat();

    assert_eq!(doubts(DEAD_MEMBER), [20]);
    assert_eq!(doubts(&inline), [23]);
}

#[test]
fn a_link_that_came_up_after_the_dump_raises_a_doubt_at_its_first_repeat() {
    // These are an address, its connected route, a route over a group, and the repeat.
    assert_eq!(doubts(&frames(INLINE, [2, 1, 7, 1])), [3]);
}

#[test]
fn dumps_new_links_and_links_without_members_raise_no_doubt() {
    let link_without_member = [INLINE, &frames(INLINE, [19, 19])].concat();
    let without_ecmp_route = frames(DEAD_MEMBER, (0..13).chain(14..22));

    for stream in [
        INLINE,
        UNSENT,
        PROTO_ONLY,
        &link_without_member,
        &without_ecmp_route,
    ] {
        assert_eq!(doubts(stream), [0; 0]);
    }
}
