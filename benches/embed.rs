//! IPv4 batches from a live table: in Rust, through the C library, and through that while another
//! thread changes routes.
//!
//! The rounds are interleaved, and every answer is compared. `FIBFORGE_TABLE` names the routes.

#![expect(unsafe_code, reason = "it calls the C library")]

mod support;

use std::ffi::{CString, c_char, c_int, c_void};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, ptr, slice, thread};

use anyhow::{Result, ensure};
use fibforge::{Fib, HopId, LiveTable, Schemes};
use libloading::{Library, library_filename};
use support::load_table;
use support::race::{BATCH, Entrant, Race, Run, batched, check_answers, prefetch};
use support::traffic::Traffic;

const ADDRESSES: usize = 1 << 25;
const CHANGES_PER_SECOND: u32 = 10_000;

#[derive(Clone, Copy)]
#[repr(C)]
struct Change {
    address: [u8; 16],
    family: u8,
    length: u8,
    hop: *const c_char,
}

/// A table of the C library, and one reader of it. Neither is ever freed.
struct CTable {
    table: *mut c_void,
    reader: *mut c_void,
    apply: unsafe extern "C" fn(*mut c_void, *const Change, usize) -> c_int,
    begin: unsafe extern "C" fn(*mut c_void, *mut u64) -> c_int,
    lookup: unsafe extern "C" fn(*mut c_void, *const u32, *mut HopId, usize) -> c_int,
    end: unsafe extern "C" fn(*mut c_void) -> c_int,
    routes: Vec<Change>,
}

// SAFETY: any thread may use the table, only the main one uses the reader, and hops are only read.
unsafe impl Sync for CTable {}

impl CTable {
    fn new(fib: &Fib) -> Result<Self> {
        let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/capi/Cargo.toml");
        let target = concat!(env!("CARGO_TARGET_TMPDIR"), "/capi");
        let build = [
            "build",
            "--release",
            "--manifest-path",
            manifest,
            "--target-dir",
            target,
        ];
        ensure!(Command::new(env!("CARGO")).args(build).status()?.success());
        let path = format!(
            "{target}/release/{}",
            library_filename("fibforge_live").display()
        );

        let mut routes = Vec::new();
        for (prefix, hop) in fib.iter() {
            routes.push(Change {
                address: (prefix.first().value() << 96).to_be_bytes(),
                family: 4,
                length: prefix.length() as u8,
                hop: CString::new(hop.to_string())?.into_raw(),
            });
        }
        type New = unsafe extern "C" fn(*const c_void, *mut *mut c_void) -> c_int;
        // SAFETY: the library is the one just built, it is never unloaded, these are its
        // signatures, and each call gets what its header asks for.
        unsafe {
            let library = Box::leak(Box::new(Library::new(path)?));
            let mut this = Self {
                table: ptr::null_mut(),
                reader: ptr::null_mut(),
                apply: *library.get("fibforge_table_apply")?,
                begin: *library.get("fibforge_snapshot_begin")?,
                lookup: *library.get("fibforge_lookup_ipv4")?,
                end: *library.get("fibforge_snapshot_end")?,
                routes,
            };
            ensure!(library.get::<New>("fibforge_table_new")?(ptr::null(), &mut this.table) == 0);
            ensure!(library.get::<New>("fibforge_reader_new")?(this.table, &mut this.reader) == 0);
            this.apply(&this.routes);
            Ok(this)
        }
    }

    fn apply(&self, changes: &[Change]) {
        // SAFETY: the table is valid, and so is each change's hop.
        let status = unsafe { (self.apply)(self.table, changes.as_ptr(), changes.len()) };
        assert_eq!(status, 0);
    }

    fn lookup(&self, addresses: &[u32], hops: &mut [HopId]) {
        assert_eq!(addresses.len(), hops.len());
        // SAFETY: the reader is valid, and the sizes were just checked.
        let status = unsafe {
            (self.begin)(self.reader, ptr::null_mut())
                | (self.lookup)(
                    self.reader,
                    addresses.as_ptr(),
                    hops.as_mut_ptr(),
                    hops.len(),
                )
                | (self.end)(self.reader)
        };
        assert_eq!(status, 0);
    }

    /// Gives one route after another a different hop and then its own again, one change a call.
    /// Returns the changes a second.
    fn churn(&self, is_over: &AtomicBool) -> f64 {
        const STRIDE: usize = 104_729;
        let start = Instant::now();
        let mut made = 0;
        let mut index = 0;
        while !is_over.load(Ordering::Relaxed) {
            let route = self.routes[index];
            index = (index + STRIDE) % self.routes.len();
            let hop = self.routes[index].hop;
            for change in [Change { hop, ..route }, route] {
                let due = Duration::from_secs(made) / CHANGES_PER_SECOND;
                thread::sleep(due.saturating_sub(start.elapsed()));
                self.apply(&[change]);
                made += 1;
            }
        }
        made as f64 / start.elapsed().as_secs_f64()
    }
}

/// A forwarding loop has just parsed its addresses, so they are in the cache. These are too many
/// for it, so each batch fetches the one after next.
fn in_bursts<'a>(addresses: &'a [u32], lookup: impl Fn(&[u32], &mut [HopId]) + 'a) -> Run<'a> {
    const PER_LINE: usize = 16;
    batched(addresses, move |batch, hops| {
        for line in (0..BATCH).step_by(PER_LINE) {
            prefetch(batch.as_ptr().wrapping_add(2 * BATCH + line));
        }
        lookup(batch, hops);
    })
}

fn main() -> Result<()> {
    let tables = load_table()?;
    let fib = &tables[0];
    let drawn = Traffic::Routed.draw(fib, ADDRESSES);
    let addresses: Vec<u32> = drawn.into_iter().map(|address| address as u32).collect();
    let in_rust = LiveTable::new(slice::from_ref(fib), &Schemes::default())?;
    let reader = in_rust.reader();
    let kept = reader.snapshot();
    let in_c = CTable::new(fib)?;

    let from_kept = in_bursts(&addresses, |batch, hops| {
        kept.tables()[0].lookup_ipv4(batch, hops);
    });
    let from_rust = in_bursts(&addresses, |batch, hops| {
        reader.snapshot().tables()[0].lookup_ipv4(batch, hops);
    });
    let from_c = || in_bursts(&addresses, |batch, hops| in_c.lookup(batch, hops));
    let under_changes: Run<'_> = Box::new(|answers| {
        // Answers are compared at rest, which the changes have put back as it was.
        if answers.is_some() {
            return from_c()(answers);
        }
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            let writer = scope.spawn(|| in_c.churn(&is_over));
            let count = from_c()(None);
            is_over.store(true, Ordering::Relaxed);
            let rate = writer.join().expect("the writer has not failed");
            println!("made {rate:.0} changes a second");
            count
        })
    });
    // A first round has the compiler make its own copy of the memories.
    under_changes(None);
    let entrants = vec![
        Entrant::new("Rust, one snapshot for all", from_kept),
        Entrant::new("Rust, a snapshot a batch", from_rust),
        Entrant::new("C, a snapshot a batch", from_c()),
        Entrant::new("the same, under changes", under_changes),
    ];
    check_answers(&entrants)?;
    for row in Race::run(String::new(), entrants).rows {
        println!("{:28} {:7.1} M/s", row.name, row.rate);
    }
    Ok(())
}
