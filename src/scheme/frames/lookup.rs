//! Searches word frames.

use std::sync::Arc;

use super::layout::{
    FRAMES, HEIGHT, HOSTS, Header, Layout, NODES, PREFIXES, Pointer, ROOT, SKIP, STRING,
};
use super::walk::{Shape, walk};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::cam::{Bcam, Hit, Tcam};
use crate::scheme::trace::binary;
use crate::scheme::vector::in_blocks;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Stored, TimingModel};

/// The paper's time for one SRAM access or CAM search.
const ACCESS_NS: f64 = 5.0;

/// The engine of one frames table.
pub(super) struct Frames {
    pub layout: Layout,
    pub frames: Arc<Memory>,
    pub entrance: Entrance,
    shape: Shape,
}

/// Where a search gets its first pointer.
#[expect(clippy::large_enum_variant, reason = "a table has one")]
pub(super) enum Entrance {
    Root(Arc<Memory>),
    Cam {
        hosts: Bcam,
        nodes: Bcam,
        prefixes: Tcam,
    },
}

pub fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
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
        let check_id =
            |memory: &Memory, address, id: HopId| stored.check_id(memory, address, id.into());
        table.shape = walk(&table, &check_id)?.shape;
    }
    Ok(Box::new(table))
}

impl Entrance {
    /// Hardware searches the three CAMs at once. Here, one is searched only if those above it miss.
    #[inline(always)]
    fn first_pointer(&self, key: u128, probe: &mut Probe<'_>) -> Pointer {
        let pointer = match self {
            Self::Root(root) => {
                let data = root.word(0);
                report(root, Some(Hit { address: 0, data }), probe)
            }
            Self::Cam {
                hosts,
                nodes,
                prefixes,
            } => report(&hosts.memory, hosts.search(key), probe)
                .or_else(|| report(&nodes.memory, nodes.search(key), probe))
                .or_else(|| report(&prefixes.memory, prefixes.search(key), probe)),
        };
        pointer.unwrap_or(Pointer::Hop(NO_ROUTE))
    }
}

/// Tells `probe` of a search of `memory`, and returns the pointer that it found.
#[inline(always)]
fn report(memory: &Memory, hit: Option<Hit>, probe: &mut Probe<'_>) -> Option<Pointer> {
    let pointer = hit.map(|hit| Pointer::from_bits(hit.data));
    probe.read(memory, hit.map(|hit| hit.address), |read| {
        read.field("pointer", pointer.unwrap_or(Pointer::Hop(NO_ROUTE)))
    });
    pointer
}

impl Engine for Frames {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let Self { layout, frames, .. } = self;
        let mut pointer = self.entrance.first_pointer(key, probe);
        let mut depth = layout.cam_bits;
        let mut last_read = None;
        loop {
            let slot = match pointer {
                Pointer::Hop(id) => return id,
                Pointer::Slot(slot) => slot,
            };
            let (frame, start) = layout.locate(slot);
            let Header {
                height,
                skip,
                string,
                ..
            } = Header::read(frames, frame, start);
            let taken = key_bits(key, depth, skip + height) as u32;
            let follows_skip = u64::from(taken >> height) == string;
            let edge = follows_skip.then_some(taken & ((1 << height) - 1));
            let ones = |edges: u32| frames.count_ones(frame, layout.bitmap(edges).shifted(start));
            let index = match edge {
                Some(edge) => ones(edge + 1) - 1,
                // The failure pointer follows those of all the edges.
                None => ones(1 << height),
            };
            let field = layout.pointer(height, index).shifted(start);
            pointer = Pointer::from_bits(frames.get(frame, field));
            depth += skip + height;
            let is_shared = layout.is_at_hand(frame, last_read);
            last_read = Some(frame);
            probe.look(frames, frame, u64::from(!is_shared), |read| {
                if is_shared {
                    read.field("access", "shared");
                }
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

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        in_blocks(self, keys, hops);
    }

    fn decode(&self) -> RangeList {
        let survey = walk(self, &|_, _, _| Ok(()))
            .expect("the same walk succeeded when the table was opened");
        survey.ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let steps = (self.shape.levels + u32::from(self.layout.cam_bits > 0)).max(1);
        let latency_ns = f64::from(steps) * ACCESS_NS;
        let assumes = format!(
            "5 ns SRAM, and {steps} accesses in a row for the worst lookup, any CAM search among them"
        );
        Figures {
            worst_reads: Some(self.shape.levels),
            statistics: self.shape.statistics(&self.layout, &self.frames),
            model: Some(TimingModel {
                lookups_per_second: 1e9 / latency_ns,
                latency_ns,
                assumes,
            }),
            ..Figures::default()
        }
    }
}
