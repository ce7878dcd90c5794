//! Searches word frames.

use std::sync::Arc;

use super::layout::*;
use super::walk::{self, Shape};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::cam::{Bcam, Hit, Tcam};
use crate::scheme::trace::binary;
use crate::scheme::{Engine, Figures, Opened, Probe, Stored, TimingModel};

pub(super) struct Frames {
    pub layout: Layout,
    pub frames: Arc<Memory>,
    pub entrance: Entrance,
    shape: Shape,
}

/// Where a search gets its first pointer.
pub(super) enum Entrance {
    Root(Arc<Memory>),
    Cam {
        hosts: Bcam,
        nodes: Bcam,
        prefixes: Tcam,
    },
}

pub fn open(stored: &Stored<'_>) -> Opened {
    let layout = Layout::of(stored)?;
    let entrance = match layout.cam_bits {
        0 => Entrance::Root(stored.sized(ROOT, MemoryKind::Register, layout.pointer_bits, 1)?),
        _ => Entrance::Cam {
            hosts: Bcam::open(stored, HOSTS, layout.hosts())?,
            nodes: Bcam::open(stored, NODES, layout.nodes())?,
            prefixes: Tcam::open(stored, PREFIXES, layout.prefixes())?,
        },
    };
    let mut table = Frames {
        layout,
        frames: stored.ram(FRAMES, layout.word_bits)?,
        entrance,
        shape: Shape::default(),
    };
    if stored.is_checked() {
        (_, table.shape) = walk::walk(&table, &|memory, address, id| {
            stored.check_id(memory, address, id.into())
        })?;
    }
    Ok(Box::new(table))
}

impl Entrance {
    /// Hardware searches the three CAMs at once. Here, one is searched only if those above it miss.
    #[inline(always)]
    fn first_pointer(&self, key: u128, probe: &mut Probe<'_>) -> Pointer {
        let mut report = |memory: &Memory, hit: Option<Hit>| {
            let pointer = hit.map(|hit| Pointer::from_bits(hit.data));
            probe.read(memory, hit.map(|hit| hit.address), |read| {
                read.field("pointer", pointer.unwrap_or(Pointer::Hop(NO_ROUTE)))
            });
            pointer
        };
        let pointer = match self {
            Self::Root(root) => report(
                root,
                Some(Hit {
                    address: 0,
                    data: root.word(0),
                }),
            ),
            Self::Cam {
                hosts,
                nodes,
                prefixes,
            } => report(&hosts.memory, hosts.search(key))
                .or_else(|| report(&nodes.memory, nodes.search(key)))
                .or_else(|| report(&prefixes.memory, prefixes.search(key))),
        };
        pointer.unwrap_or(Pointer::Hop(NO_ROUTE))
    }
}

impl Engine for Frames {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let Self { layout, frames, .. } = self;
        let mut pointer = self.entrance.first_pointer(key, probe);
        let mut depth = layout.cam_bits;
        loop {
            let slot = match pointer {
                Pointer::Hop(id) => return id,
                Pointer::Slot(slot) => slot,
            };
            let (frame, start) = layout.locate(slot);
            let header = frames.get(frame, HEADER.shifted(start));
            let (height, skip, string) = (
                HEIGHT.of(header) as u32,
                SKIP.of(header) as u32,
                STRING.of(header),
            );
            let taken = key_bits(key, depth, skip + height) as u32;
            let edge =
                (u64::from(taken >> height) == string).then_some(taken & ((1 << height) - 1));
            let ones = |edges: u32| frames.count_ones(frame, layout.bitmap(edges).shifted(start));
            let index = edge.map_or_else(|| ones(1 << height), |edge| ones(edge + 1) - 1);
            pointer =
                Pointer::from_bits(frames.get(frame, layout.pointer(height, index).shifted(start)));
            depth += skip + height;
            probe.read(frames, frame, |read| {
                read.field("slot", slot)
                    .field(HEIGHT.name, height)
                    .field(SKIP.name, skip);
                if skip > 0 {
                    read.field(STRING.name, binary(string, skip));
                }
                match edge {
                    Some(edge) => read
                        .field("edge", edge)
                        .field("index", index)
                        .field("pointer", pointer),
                    None => read.field("failure", pointer),
                }
            });
        }
    }

    fn decode(&self) -> RangeList {
        walk::walk(self, &|_, _, _| Ok(()))
            .expect("the same walk succeeded when the table was opened")
            .0
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let steps = (self.shape.levels + u32::from(self.layout.cam_bits > 0)).max(1);
        let latency_ns = f64::from(steps) * 5.0;
        let assumes = format!(
            "5 ns SRAM, and {steps} accesses in a row for the worst lookup, any CAM search among them"
        );
        Figures {
            worst_reads: Some(self.shape.levels),
            statistics: self.shape.statistics(&self.frames),
            model: Some(TimingModel {
                lookups_per_second: 1e9 / latency_ns,
                latency_ns,
                assumes,
            }),
            ..Figures::default()
        }
    }
}
