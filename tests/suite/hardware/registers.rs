//! `--device mmap`, against a board that is written from docs/registers.md. Its window is a file.

#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crate::support::feed_bytes::POST;
use crate::support::process::{ANY_PORT, Daemon, USAGE_ERROR, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions};

const PROFILE: &str = r#"name = "board"
banks = 2

[[engine]]
key = "ipv4"
scheme = "range:columns=64,units=16,key=32,hop=8"
depth = { allocation = 1, limits = 64, pool = 1024, default = 1 }
"#;

/// The width and the depth of each memory.
const SHAPES: [(u32, u32); 4] = [(32, 1), (8, 1), (32, 64), (46, 1024)];
const DEFAULT: usize = 1;
const LIMITS: usize = 2;
const POOL: usize = 3;
const UNITS: usize = 16;

struct Board {
    window: File,
    banks: [[Vec<u64>; 4]; 2],
    /// The first member of each bank's ids.
    hops: BTreeMap<(usize, u64), [u8; 64]>,
}

impl Board {
    /// It runs until it is dropped.
    fn start(path: &str) -> Arc<Mutex<Self>> {
        let window = File::create_new(path).unwrap();
        window.set_len(0x1000).unwrap();
        let bank = SHAPES.map(|(_, depth)| vec![0; depth as usize]);
        let board = Self {
            window,
            banks: [bank.clone(), bank],
            hops: BTreeMap::new(),
        };
        for (offset, value) in [
            (0x00, 0x4642_4946),
            (0x04, 1),
            (0x08, 2),
            (0x0c, 4),
            (0x10, u32::MAX),
        ] {
            board.set(offset, value);
        }
        for (offset, (width, depth)) in (0x100..).step_by(8).zip(SHAPES) {
            board.set(offset, width);
            board.set(offset + 4, depth);
        }

        let board = Arc::new(Mutex::new(board));
        let running = Arc::downgrade(&board);
        thread::spawn(move || {
            while let Some(board) = running.upgrade() {
                board.lock().unwrap().step();
                thread::sleep(Duration::from_micros(20));
            }
        });
        board
    }

    fn get(&self, offset: u64) -> u32 {
        let mut bytes = [0; 4];
        self.window.read_exact_at(&mut bytes, offset).unwrap();
        u32::from_le_bytes(bytes)
    }

    fn set(&self, offset: u64, value: u32) {
        self.window
            .write_all_at(&value.to_le_bytes(), offset)
            .unwrap();
    }

    fn step(&mut self) {
        let command = self.get(0x30);
        // A read of a file is not one load, as that of a register is.
        if command == self.get(0x34) || command != self.get(0x30) {
            return;
        }
        let [bank, memory, address, count] =
            [0x20, 0x24, 0x28, 0x2c].map(|offset| self.get(offset) as usize);
        let bytes = SHAPES[memory].0.div_ceil(32) as usize * 4;
        let places = (address..address + count).zip((0x800..).step_by(bytes));
        match command & 0xff {
            1 => {
                for (address, offset) in places {
                    let mut word = [0; 8];
                    self.window
                        .read_exact_at(&mut word[..bytes], offset)
                        .unwrap();
                    self.banks[bank][memory][address] = u64::from_le_bytes(word);
                }
            }
            2 => {
                for (address, offset) in places {
                    let word = self.banks[bank][memory][address].to_le_bytes();
                    self.window.write_all_at(&word[..bytes], offset).unwrap();
                }
            }
            3 => {}
            4 => self.set(0x10, bank as u32),
            5 if count == 0 => drop(self.hops.remove(&(bank, address as u64))),
            5 => {
                let mut member = [0; 64];
                self.window.read_exact_at(&mut member, 0x800).unwrap();
                self.hops.insert((bank, address as u64), member);
            }
            other => panic!("there is no operation {other}"),
        }
        self.set(0x34, command);
    }

    /// The IPv4 gateway of an address.
    fn look_up(&self, address: [u8; 4]) -> Option<[u8; 4]> {
        let key = u64::from(u32::from_be_bytes(address));
        let bank = self.get(0x10) as usize;
        let memories = self.banks.get(bank)?;
        let column = memories[LIMITS].iter().position(|limit| key <= *limit)?;
        let mut entries = memories[POOL][column * UNITS..][..UNITS].iter();
        let id = entries.find(|entry| key <= *entry & 0xffff_ffff)? >> 38;
        let member = self
            .hops
            .get(&(bank, if id == 0 { memories[DEFAULT][0] } else { id }))?;
        assert_eq!(member[..8], [1, 0, 0, 0, 1, 0, 0, 0]);
        member[8..12].try_into().ok()
    }
}

#[test]
fn a_board_behind_registers_keeps_the_protocol_and_follows_a_server() {
    let scratch = Scratch::new();
    let board = Board::start(&scratch.path("window"));
    let device = format!("mmap:{}", scratch.path("window"));
    let profile = scratch.write("card.toml", PROFILE);
    let card = Daemon::card_with(&["--device", &device, "--profile", &profile]);
    let comes_to_send = |address: [u8; 4], last_byte: u8| {
        eventually("the board has the route", || {
            board.lock().unwrap().look_up(address) == Some([192, 0, 2, last_byte])
        });
    };

    fibforge(&["conform", "--card", &card.address]).ok();

    let server = station(&scratch, &format!("cards = ['{}']\n{QUICK}", card.address));
    let mut router = Router::connect(&server, &[POST.announce(1, &["0.0.0.0/0", "1.0.0.0/8"])]);
    comes_to_send([9, 9, 9, 9], 1);
    router.send(&[POST.announce(2, &["1.2.3.0/24"])]);
    comes_to_send([1, 2, 3, 4], 2);

    // The board loses a memory. Reading it back shows that, and it is loaded again.
    for bank in &mut board.lock().unwrap().banks {
        bank[POOL].fill(0);
    }
    fibforge(&[
        "pull",
        "--card",
        &card.address,
        "-o",
        &scratch.path("pulled.fib"),
    ]);
    eventually("the card says so", || {
        card.log().contains("is not as it was written")
    });
    comes_to_send([1, 2, 3, 4], 2);
    router.send(&[POST.announce(3, &["1.2.3.4/32"])]);
    comes_to_send([1, 2, 3, 4], 3);
    server.comes_to_clear_alarms();
}

#[test]
fn a_window_that_is_not_the_profiles_board_is_refused() {
    let scratch = Scratch::new();
    let _board = Board::start(&scratch.path("window"));
    scratch.write("short", "FIBF");
    scratch.write("blank", [0xff; 0x1000]);
    let start = |window: &str, profile: &str| {
        let device = format!("mmap:{}", scratch.path(window));
        let profile = scratch.write("card.toml", profile);
        fibforge(&[
            "card",
            "--listen",
            ANY_PORT,
            "--device",
            &device,
            "--profile",
            &profile,
        ])
    };

    assert_mentions(
        &start("absent", PROFILE).refused(),
        &["absent", "No such file"],
    );
    assert_mentions(&start("short", PROFILE).refused(), &["4 bytes"]);
    assert_mentions(
        &start("blank", PROFILE).refused(),
        &["0xffffffff", "is the design loaded?"],
    );
    let wider = PROFILE.replace("hop=8", "hop=9");
    assert_mentions(
        &start("window", &wider).refused(),
        &["8 bits in a word of memory 1, ipv4.default", "profile 9"],
    );
    assert_eq!(
        fibforge(&["card", "--device", "mmap:window"]).code,
        USAGE_ERROR
    );
}
