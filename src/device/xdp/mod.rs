//! A device that forwards packets: an XDP program, whose maps are the memories.
//!
//! The program is attached over netlink, so it outlives this process, and keeps its maps. A new
//! process fills maps of its own, and then replaces the program in one step.

mod error;
mod follower;
mod gateways;
mod hops;
mod host;
mod memories;
mod monitor;
mod ports;
mod program;
mod shared;

use std::sync::atomic::{self, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use std::{io, thread};

use error::XdpError;
use follower::Follower;
use gateways::Gateways;
use hops::Hops;
use host::Host;
use memories::Memories;
use ports::Ports;
use program::Program;
use shared::Shared;

use super::{Device, DeviceMemory, Hardware, Place};
use crate::lock;
use crate::netlink::Channel;
use crate::route::{Hop, HopId, KeyKind};

/// A packet takes well under a microsecond, unless its virtual processor is kept waiting.
const FENCE_PATIENCE: Duration = Duration::from_secs(10);

/// Claims the interfaces with these names, and attaches nothing yet.
pub(crate) fn find(interfaces: &[String]) -> Result<Hardware, XdpError> {
    let mut channel = Channel::open().map_err(XdpError::Netlink)?;
    let host = Host::read(&mut channel).map_err(XdpError::Netlink)?;
    let watch = Arc::new(Watch::default());
    let device = Xdp {
        ports: Ports::claim(interfaces, &host, channel)?,
        watch: Arc::clone(&watch),
        running: None,
    };
    Ok(Hardware {
        device: Box::new(device),
        monitor: Some(watch),
    })
}

/// What the device, its follower and the metrics all use.
struct Common {
    shared: Shared,
    gateways: Mutex<Gateways>,
}

/// It is set once the device is open.
#[derive(Default)]
struct Watch(OnceLock<Arc<Common>>);

struct Xdp {
    ports: Ports,
    watch: Arc<Watch>,
    running: Option<Running>,
}

struct Running {
    common: Arc<Common>,
    program: Program,
    memories: Memories,
    hops: Hops,
}

impl Xdp {
    fn start(&mut self, banks: usize, declared: &[DeviceMemory]) -> Result<Running, XdpError> {
        let memories = Memories::lay_out(banks, declared)?;
        let (program, shared, tables) = Program::load(memories.cells())?;
        self.ports.refuse_other_programs()?;
        memories.describe(shared.control());
        let common = Arc::new(Common {
            shared,
            gateways: Mutex::new(Gateways::new(self.ports.list())),
        });
        Follower::start(&common, tables).map_err(XdpError::Netlink)?;
        self.ports.attach_where_none(&program)?;
        self.watch.0.get_or_init(|| Arc::clone(&common));
        Ok(Running {
            common,
            program,
            memories,
            hops: Hops::new(),
        })
    }

    fn running(&mut self) -> &mut Running {
        self.running.as_mut().expect("a device is opened first")
    }
}

impl Device for Xdp {
    fn open(&mut self, banks: usize, memories: &[DeviceMemory]) -> io::Result<Option<usize>> {
        self.running = Some(self.start(banks, memories).map_err(io::Error::other)?);
        Ok(None)
    }

    fn write(&mut self, first: Place, words: &[u64]) -> io::Result<()> {
        let Running {
            common, memories, ..
        } = self.running();
        memories.write(&common.shared, first, words);
        Ok(())
    }

    fn read(&mut self, first: Place, words: &mut [u64]) -> io::Result<()> {
        let Running {
            common, memories, ..
        } = self.running();
        memories.read(&common.shared, first, words);
        Ok(())
    }

    fn set_hop(
        &mut self,
        bank: usize,
        kind: KeyKind,
        id: HopId,
        hop: Option<&Hop>,
    ) -> io::Result<()> {
        let Running { common, hops, .. } = self.running();
        let entry = (bank, shared::family(kind), id as usize);
        hops.set(&common.shared, &mut lock(&common.gateways), entry, hop);
        Ok(())
    }

    fn fence(&mut self) -> io::Result<()> {
        let Running { common, hops, .. } = self.running();
        wait_for_packets(common.shared.processors(), FENCE_PATIENCE).map_err(io::Error::other)?;
        hops.pass_fence(&mut lock(&common.gateways));
        Ok(())
    }

    fn switch(&mut self, bank: Option<usize>) -> io::Result<()> {
        let running = self.running.as_ref().expect("a device is opened first");
        let number = bank.map_or(0, |bank| bank as u32 + 1);
        running
            .common
            .shared
            .control()
            .bank
            .store(number, Ordering::Release);
        if bank.is_some() {
            self.ports
                .take_over(&running.program)
                .map_err(io::Error::other)?;
            lock(&running.common.gateways).expect_program(running.program.id());
        }
        Ok(())
    }
}

/// Waits until each processor that is in the middle of a lookup has finished it.
fn wait_for_packets(processors: &[shared::Processor], patience: Duration) -> Result<(), XdpError> {
    // Either we see a packet's sequence, or that packet sees all that we have written.
    atomic::fence(Ordering::SeqCst);
    let start = Instant::now();
    for (number, processor) in processors.iter().enumerate() {
        let seen = processor.sequence.load(Ordering::Acquire);
        while seen % 2 == 1 && processor.sequence.load(Ordering::Acquire) == seen {
            if start.elapsed() > patience {
                return Err(XdpError::Stuck(number));
            }
            thread::yield_now();
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fence_waits_for_a_packet_in_flight_and_for_no_later_one() {
        let shared = Shared::anonymous();
        let processors = shared.processors();
        processors[0].sequence.store(8, Ordering::SeqCst);
        processors[1].sequence.store(3, Ordering::SeqCst);

        let stuck = wait_for_packets(processors, Duration::from_millis(20));
        assert!(matches!(stuck, Err(XdpError::Stuck(1))));

        // The processor is never idle, but goes from packet to packet.
        thread::scope(|scope| {
            let fence = scope.spawn(|| wait_for_packets(processors, Duration::from_secs(60)));
            while !fence.is_finished() {
                processors[1].sequence.fetch_add(2, Ordering::SeqCst);
            }
            fence.join().unwrap().unwrap();
        });
    }
}
