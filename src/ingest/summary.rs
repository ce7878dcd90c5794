//! The account that a load gives of its inputs.

use std::net::IpAddr;

use serde::Serialize;

use crate::feed::Tally;

/// What was read and what was left out.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Summary {
    pub inputs: Vec<String>,
    /// The table of a BMP stream that was taken.
    pub source: Option<String>,
    /// The stream's other tables.
    pub other_sources: Vec<String>,
    #[serde(flatten)]
    pub tally: Tally,
    pub paths: u64,
    /// How many different next hops the paths have.
    pub next_hops: u64,
    pub peers: Vec<PeerSummary>,
    pub paths_without_next_hop: u64,
    pub prefixes_without_next_hop: u64,
    /// Paths of an earlier input that a later dump no longer held.
    pub replaced: u64,
    /// Records and lines that `lenient` passed over.
    pub skipped: u64,
    /// The causes of the first few skips, and every cause that ended an input early.
    pub skipped_causes: Vec<String>,
}

/// How many paths one peer gave.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct PeerSummary {
    pub address: IpAddr,
    pub asn: u32,
    pub paths: u64,
}

impl Summary {
    /// Adds what was read for a further table. Its peers are not those of the main tables.
    pub(super) fn absorb(&mut self, other: Self) {
        self.inputs.extend(other.inputs);
        self.tally.records += other.tally.records;
        self.tally.other_families += other.tally.other_families;
        self.tally.malformed += other.tally.malformed;
        self.tally.labelled += other.tally.labelled;
        self.tally.looped += other.tally.looped;
        self.tally.unresolved += other.tally.unresolved;
        self.tally.unused += other.tally.unused;
        self.tally.punted += other.tally.punted;
        self.tally.originated += other.tally.originated;
        self.tally.notes.extend(other.tally.notes);
        self.paths += other.paths;
        self.paths_without_next_hop += other.paths_without_next_hop;
        self.prefixes_without_next_hop += other.prefixes_without_next_hop;
        self.replaced += other.replaced;
        self.skipped += other.skipped;
        self.skipped_causes.extend(other.skipped_causes);
    }

    /// Which of a BMP stream's tables was taken, and which others there are.
    pub fn choice_of_source(&self) -> Option<String> {
        let source = self.source.as_ref()?;
        Some(match self.other_sources.as_slice() {
            [] => format!("taking {source}"),
            others => format!(
                "taking {source}; --view and --vrf can choose instead: {}",
                others.join("; ")
            ),
        })
    }

    /// A sentence for each kind of thing that the inputs held and the tables do not.
    pub fn omissions(&self) -> Vec<String> {
        let counted: [(u64, &str); 12] = [
            (self.paths_without_next_hop, "paths without a next hop"),
            (
                self.prefixes_without_next_hop,
                "prefixes left out because no path of theirs has a next hop",
            ),
            (
                self.tally.other_families,
                "records of other families than IPv4 and IPv6 unicast",
            ),
            (
                self.tally.labelled,
                "routes in those records that need an MPLS label, such as 6PE's",
            ),
            (
                self.tally.looped,
                "pre-policy routes left out because their path holds the router's own AS",
            ),
            (
                self.tally.unresolved,
                "routes whose next hop zebra never sent, in whole or in part (set `no fpm use-next-hop-groups` in FRR)",
            ),
            (
                self.tally.malformed,
                "routes treated as withdrawn for a malformed attribute",
            ),
            (
                self.tally.unused,
                "listed paths left out because another is preferred, or they are not for all traffic",
            ),
            (
                self.tally.punted,
                "routes punted because they need a label, a tunnel or another VRF",
            ),
            (
                self.tally.originated,
                "prefixes left out because the router itself originates them, with no next hop",
            ),
            (
                self.replaced,
                "paths dropped because a later dump of their peer no longer has them",
            ),
            (self.skipped, "unreadable records or lines skipped"),
        ];
        let mut sentences = Vec::new();
        for (count, what) in counted {
            if count > 0 {
                sentences.push(format!("{what}: {count}"));
            }
        }
        sentences.extend_from_slice(&self.skipped_causes);
        sentences
    }
}
