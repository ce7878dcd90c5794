//! Decides when a feed has finished sending its table.
//!
//! End-of-RIB may never come, FPM has none, and a real feed is never silent. So the sync is over
//! when the last quiet period brought under a hundredth of all that has come. Where every peer has
//! sent its End-of-RIB, a tenth of that period will do.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::route::{Event, KeyKind, Peer, Scope, Source};

/// A longer gap between two looks was a stall of the server, and says nothing of the feed.
const MAX_GAP: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct InitialSync {
    routes: u64,
    /// The last look, and the time watched until then.
    watched: Option<(Instant, Duration)>,
    /// `routes` at earlier times, oldest first.
    samples: VecDeque<(Duration, u64)>,
    /// Whether End-of-RIB has come: for each peer at all, and for each of its views and families.
    ended: HashMap<(Peer, Option<(Scope, KeyKind)>), bool>,
}

impl InitialSync {
    pub fn observe(&mut self, scope: Scope, event: &Event) {
        match event {
            Event::Announce {
                source, prefixes, ..
            } => {
                self.routes += prefixes.len() as u64;
                if let (Source::Peer(peer), Some(nlri)) = (source, prefixes.first()) {
                    let family = if nlri.prefix.addr().is_ipv4() {
                        KeyKind::Ipv4
                    } else {
                        KeyKind::Ipv6
                    };
                    self.ended
                        .entry((*peer, Some((scope, family))))
                        .or_default();
                }
            }
            Event::PeerUp { peer, .. } => drop(self.ended.entry((*peer, None)).or_default()),
            Event::EndOfRib(peer, family) => self.ended.extend([
                ((*peer, None), true),
                ((*peer, Some((scope, *family))), true),
            ]),
            Event::PeerDown(down) => self.ended.retain(|(peer, _), _| peer != down),
            _ => {}
        }
    }

    /// Call it often: the calls are its clock. A feed that has sent no route has not synced.
    pub fn is_over(&mut self, now: Instant, quiet: Duration) -> bool {
        if self.routes == 0 {
            return false;
        }
        let watched = self.watched.map_or(Duration::ZERO, |(at, watched)| {
            watched + MAX_GAP.min(now - at)
        });
        self.watched = Some((now, watched));
        if self
            .samples
            .back()
            .is_none_or(|(at, _)| watched - *at >= quiet / 100)
        {
            self.samples.push_back((watched, self.routes));
        }
        while self
            .samples
            .get(1)
            .is_some_and(|(at, _)| watched - *at >= quiet)
        {
            self.samples.pop_front();
        }
        let period = if !self.ended.is_empty() && self.ended.values().all(|ended| *ended) {
            quiet / 10
        } else {
            quiet
        };
        let before = self
            .samples
            .iter()
            .rev()
            .find(|(at, _)| watched - *at >= period);
        before.is_some_and(|(_, earlier)| (self.routes - earlier) * 100 < self.routes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::{Attributes, Nlri};

    fn peer(n: u8) -> Peer {
        Peer {
            address: [192, 0, 2, n].into(),
            asn: 64500,
        }
    }

    fn routes(n: u8, count: usize) -> Event {
        let prefixes = std::iter::repeat_n(Nlri::new(ipnet::IpNet::default(), 0), count).collect();
        Event::Announce {
            source: Source::Peer(peer(n)),
            prefixes,
            attributes: Attributes::default(),
        }
    }

    /// The tenth of a second in which the sync ends, if within a minute.
    fn ends_at(events: impl Fn(u64) -> Vec<Event>) -> Option<u64> {
        let (mut sync, start) = (InitialSync::default(), Instant::now());
        (0..600).find(|&tenth| {
            events(tenth)
                .iter()
                .for_each(|event| sync.observe(Scope::default(), event));
            sync.is_over(
                start + Duration::from_millis(100 * tenth),
                Duration::from_secs(5),
            )
        })
    }

    #[test]
    fn churn_does_not_keep_a_sync_open_but_a_dump_does() {
        assert_eq!(
            ends_at(|tenth| vec![routes(1, if tenth < 100 { 1000 } else { 2 })]),
            Some(149)
        );
        assert_eq!(ends_at(|_| vec![routes(1, 1000)]), None);
        assert_eq!(
            ends_at(|_| vec![Event::PeerUp {
                peer: peer(1),
                bgp_id: 1
            }]),
            None
        );
    }

    #[test]
    fn a_stall_of_the_server_is_not_a_quiet_feed() {
        let (mut sync, start) = (InitialSync::default(), Instant::now());
        sync.observe(Scope::default(), &routes(1, 1000));
        assert!([0, 60].into_iter().all(|second| {
            !sync.is_over(start + Duration::from_secs(second), Duration::from_secs(5))
        }));
    }

    #[test]
    fn end_of_rib_shortens_the_wait_only_once_every_peer_has_sent_it() {
        let at_once = |events: Vec<Event>| {
            ends_at(|tenth| {
                if tenth == 0 {
                    events.clone()
                } else {
                    Vec::new()
                }
            })
        };
        let first = vec![routes(1, 10), Event::EndOfRib(peer(1), KeyKind::Ipv4)];
        assert_eq!(at_once(first.clone()), Some(5));
        assert_eq!(
            at_once(
                [
                    first,
                    vec![Event::PeerUp {
                        peer: peer(2),
                        bgp_id: 2
                    }]
                ]
                .concat()
            ),
            Some(50)
        );
    }
}
