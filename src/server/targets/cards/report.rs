//! What a card says of itself.

use std::collections::BTreeMap;

use super::TableSummary;
use crate::compiler::{Profile, ProfileError};
use crate::image::Digest;
use crate::route::{KeyKind, TableName};
use crate::rpc::{IMAGE_V2, proto};
use crate::server::election::Claim;
use crate::server::targets::TableSize;

/// One table, as the card reports it when asked for that one.
#[derive(Debug, Clone, Default)]
pub(super) struct TableReport {
    pub holds: Holding,
    pub sizes: Vec<TableSize>,
}

/// One table, as the card lists it among all.
#[derive(Debug, Clone)]
pub(super) struct Listed {
    pub holds: Holding,
    pub contents: Contents,
}

/// How much a card holds.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contents {
    pub routes: u64,
    pub memory_bytes: u64,
    /// A card lists these only for its default table.
    pub families: Vec<TableSummary>,
}

impl Contents {
    /// The numbers come from the network, so they may be absurd.
    pub(super) fn add(&mut self, other: &Self) {
        self.routes = self.routes.saturating_add(other.routes);
        self.memory_bytes = self.memory_bytes.saturating_add(other.memory_bytes);
        self.families.extend_from_slice(&other.families);
    }
}

/// `None` for a kind of key that this build does not know.
fn summary(table: &proto::TableStatus) -> Option<TableSummary> {
    Some(TableSummary {
        name: printable(&table.name),
        kind: KeyKind::ALL
            .into_iter()
            .find(|kind| kind.name() == table.kind)?,
        scheme: printable(&table.scheme),
        routes: table.routes,
        hops: table.hops,
    })
}

#[derive(Debug, Clone, Default)]
pub(super) struct CardReport {
    pub tables: BTreeMap<TableName, Listed>,
    pub has_named_tables: bool,
    pub has_image_v2: bool,
    pub claim: Claim,
    pub profile: Option<ProfileText>,
    /// What is wrong with its state directory and its device.
    pub faults: Vec<String>,
}

/// A card's hardware profile, as TOML.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum ProfileText {
    /// From a card that goes by the first release's rule for what fits.
    Released(String),
    Present(String),
}

impl ProfileText {
    pub fn parse(&self) -> Result<Profile, ProfileError> {
        match self {
            Self::Released(text) => Profile::parse(text).map(Profile::with_released_rule),
            Self::Present(text) => Profile::parse(text),
        }
    }
}

/// Which image a card forwards with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Holding {
    /// 0 until it has an image.
    pub generation: u64,
    pub digest: Option<Digest>,
}

impl Holding {
    /// A digest that is malformed is that of no image that we could have sent.
    pub(super) fn new(generation: u64, hex_digest: &str) -> Self {
        let digest = parse_digest(hex_digest);
        Self { generation, digest }
    }
}

pub(super) fn parse_digest(hex_digest: &str) -> Option<Digest> {
    let mut bytes = [0; 32];
    hex::decode_to_slice(hex_digest, &mut bytes).ok()?;
    Some(Digest(bytes))
}

impl From<proto::CardStatus> for TableReport {
    fn from(status: proto::CardStatus) -> Self {
        let size = |table: proto::TableStatus| TableSize {
            name: table.name,
            routes: table.routes,
        };
        Self {
            holds: Holding::new(status.generation, &status.digest),
            sizes: status.tables.into_iter().map(size).collect(),
        }
    }
}

impl From<proto::CardStatus> for CardReport {
    fn from(status: proto::CardStatus) -> Self {
        let mut tables = BTreeMap::new();
        for table in &status.named_tables {
            let listed = Listed {
                holds: Holding::new(table.generation, &table.digest),
                contents: Contents {
                    routes: table.routes,
                    memory_bytes: table.memory_bytes,
                    families: Vec::new(),
                },
            };
            // We could not name it in a call.
            tables.extend(table.name.parse().ok().map(|name| (name, listed)));
        }
        if status.generation > 0 {
            let routes = status.tables.iter().map(|table| table.routes);
            let listed = Listed {
                holds: Holding::new(status.generation, &status.digest),
                contents: Contents {
                    routes: routes.fold(0, u64::saturating_add),
                    memory_bytes: status.memory_bytes(),
                    families: status.tables.iter().filter_map(summary).collect(),
                },
            };
            tables.insert(TableName::default(), listed);
        }
        Self {
            tables,
            has_named_tables: status.has_named_tables(),
            has_image_v2: status.features.iter().any(|feature| feature == IMAGE_V2),
            claim: Claim {
                election_id: status.election_id,
                controller: non_empty(printable(&status.controller)),
            },
            faults: [&status.state_error, &status.device_error]
                .into_iter()
                .filter_map(|text| non_empty(printable(text)))
                .collect(),
            profile: non_empty(status.hardware)
                .map(ProfileText::Present)
                .or(non_empty(status.profile).map(ProfileText::Released)),
        }
    }
}

/// Another program's words must not drive a terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn non_empty(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}
