//! What a packet costs the XDP card's program, and what it would with `bpf_fib_lookup` or an LPM
//! trie in our lookup's place; and how long each takes to load a table.
//!
//! All three use the maps of one real card, on the same routed addresses, in interleaved rounds, and
//! their answers are compared. `FIBFORGE_TABLE` names the routes. It needs root, iproute2 and clang,
//! and runs in a network namespace of its own.

#[path = "../support/mod.rs"]
mod support;

use std::collections::HashMap;
use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use aya::maps::lpm_trie::Key;
use aya::maps::{Array, LpmTrie, MapData, MapInfo};
use aya::programs::{TestRun, TestRunOptions, Xdp, loaded_programs};
use aya::{Ebpf, EbpfLoader};
use fibforge::{Fib, Hop, KeyKind, Prefix};
use serde_json::Value;
use support::daemon::Daemon;
use support::traffic::Traffic;
use support::{load_table, median};

const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");
const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
const INSIDE: &str = "FIBFORGE_IN_NAMESPACE";
/// As in `rivals.c`.
const DESTINATIONS: u32 = 1 << 20;
/// The last does not forward, and so gives what the test run itself costs.
const PROGRAMS: [&str; 4] = ["OURS", "KERNEL", "TRIE", "NOTHING"];
const LOOKUPS: [&str; 3] = ["fibforge", "bpf_fib_lookup", "an LPM trie"];
const ROUNDS: usize = 7;
const COMPARED: u32 = 100_000;
const XDP_REDIRECT: u32 = 4;

/// A prefix, and the number of its hop within its family, from 1.
type Route = (Prefix, u16);

/// Runs a line of shell, in which `$0` is `argument`, and gives its output and its time.
fn shell(line: &str, argument: &Path) -> Result<(String, f64)> {
    let start = Instant::now();
    let output = Command::new("sh")
        .args(["-ec", line])
        .arg(argument)
        .env("FIBFORGE", FIBFORGE)
        .env("SOURCE", SOURCE)
        .output()?;
    ensure!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok((
        String::from_utf8(output.stdout)?,
        start.elapsed().as_secs_f64(),
    ))
}

fn numbered(fib: &Fib) -> Vec<Route> {
    let mut numbers: HashMap<&Hop, u16> = HashMap::new();
    let mut routes = Vec::new();
    for (prefix, hop) in fib.iter() {
        let next = numbers.len() as u16 + 1;
        routes.push((prefix, *numbers.entry(hop).or_insert(next)));
    }
    routes
}

/// A fresh image numbers hops in the order of their addresses, so this one gets the id `number`.
fn gateway(kind: KeyKind, number: u16) -> IpAddr {
    match kind {
        KeyKind::Ipv4 => Ipv4Addr::from(0x6440_0000 | u32::from(number)).into(),
        _ => Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, number).into(),
    }
}

/// Makes the card's port with a neighbour for each hop, and the files that load the routes.
fn prepare(work: &Path, families: &[Vec<Route>]) -> Result<()> {
    let mut port = "link add port address 02:00:00:00:00:01 type veth peer name peer\nlink set lo up\nlink set peer up\nlink set port up\n\
        address add 100.64.255.254/16 dev port\naddress add fd00::1:1/64 dev port nodad\n".to_owned();
    let mut for_card = String::new();
    let mut for_kernel = String::new();
    for routes in families {
        let mut highest = 0;
        for &(prefix, number) in routes {
            let gateway = gateway(prefix.kind(), number);
            writeln!(for_card, "{prefix} {gateway}")?;
            writeln!(for_kernel, "route replace {prefix} via {gateway} dev port")?;
            if number > highest {
                highest = number;
                let [high, low] = number.to_be_bytes();
                writeln!(
                    port,
                    "neighbour add {gateway} lladdr 02:00:00:01:{high:x}:{low:x} dev port"
                )?;
            }
        }
    }
    fs::write(work.join("port"), port)?;
    fs::write(work.join("routes"), for_card)?;
    fs::write(work.join("kernel"), for_kernel)?;
    let forwarding =
        "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding";
    shell(
        &format!(
            r#"ip -batch "$0/port"; {forwarding}; mkdir "$0/maps"; mount -t bpf bpf "$0/maps""#
        ),
        work,
    )?;
    Ok(())
}

/// Pins the maps of the card's program, and returns its port's index.
fn pin_maps(work: &Path) -> Result<u32> {
    let link: Value = serde_json::from_str(&shell("ip -json link show port", work)?.0)?;
    let id = link[0]["xdp"]["prog"]["id"]
        .as_u64()
        .context("the port has no program")?;
    let program = loaded_programs()
        .flatten()
        .find(|it| u64::from(it.id()) == id)
        .context("it has gone")?;
    for id in program.map_ids()?.unwrap_or_default() {
        let name = MapInfo::from_id(id)?
            .name_as_str()
            .unwrap_or_default()
            .to_owned();
        MapData::from_id(id)?.pin(work.join("maps").join(name))?;
    }
    Ok(link[0]["ifindex"].as_u64().context("it has no index")? as u32)
}

fn load_rival(work: &Path, lookup: &str) -> Result<Ebpf> {
    let compile = format!(
        r#"clang -target bpfel -mcpu=v3 -O2 -fno-strict-aliasing -idirafter "/usr/include/$(cc -dumpmachine)" \
            -DLOOKUP={lookup} -c "$SOURCE/benches/xdp/rivals.c" -o "$0/rival.o""#
    );
    shell(&compile, work)?;
    let mut loader = EbpfLoader::new();
    for name in [
        "cells",
        "control",
        "processors",
        "networks",
        "neighbours",
        "wanted",
        "destinations",
        "setting",
    ] {
        loader.map_pin_path(name, work.join("maps").join(name));
    }
    let mut object = loader.load_file(work.join("rival.o"))?;
    let program: &mut Xdp = object
        .program_mut("rival")
        .context("no program")?
        .try_into()?;
    program.load()?;
    Ok(object)
}

fn fill_tries(object: &mut Ebpf, families: &[Vec<Route>]) -> Result<()> {
    for &(prefix, number) in families.iter().flatten() {
        let bits = prefix.length();
        let first = prefix.first().value();
        if prefix.kind() == KeyKind::Ipv4 {
            let mut trie =
                LpmTrie::<_, [u8; 4], u32>::try_from(object.map_mut("trie4").context("no trie")?)?;
            trie.insert(
                &Key::new(bits, (first as u32).to_be_bytes()),
                u32::from(number),
                0,
            )?;
        } else {
            let mut trie =
                LpmTrie::<_, [u8; 16], u32>::try_from(object.map_mut("trie6").context("no trie")?)?;
            trie.insert(&Key::new(bits, first.to_be_bytes()), u32::from(number), 0)?;
        }
    }
    Ok(())
}

/// Runs a program on so many destinations from `first` on. Gives the last one's action and MAC, and
/// the mean time in nanoseconds.
fn run(
    object: &mut Ebpf,
    kind: KeyKind,
    port: u32,
    first: u32,
    repeat: u32,
) -> Result<((u32, Vec<u8>), f64)> {
    Array::<_, [u32; 2]>::try_from(object.map_mut("setting").context("no setting")?)?.set(
        0,
        [port, first],
        0,
    )?;
    let mut frame = [0; 64];
    if kind == KeyKind::Ipv4 {
        frame[12] = 0x08;
    } else {
        frame[12..26].copy_from_slice(&[
            0x86, 0xdd, 0x60, 0, 0, 0, 0, 8, 17, 64, 0x20, 0x01, 0x0d, 0xb8,
        ]);
    }
    let mut sent = [0; 64];
    let program: &Xdp = object.program("rival").context("no program")?.try_into()?;
    let start = Instant::now();
    let result = program.test_run(TestRunOptions {
        data_in: Some(&frame),
        data_out: Some(&mut sent),
        repeat,
        ..TestRunOptions::default()
    })?;
    let nanoseconds = start.elapsed().as_secs_f64() * 1e9 / f64::from(repeat);
    Ok(((result.return_value, sent[..6].to_vec()), nanoseconds))
}

/// An entry of the map `destinations`.
fn destination(kind: KeyKind, address: u128) -> [u8; 20] {
    let mut entry = [
        0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 2, 0, 0, 0, 0,
    ];
    if kind == KeyKind::Ipv6 {
        entry[..16].copy_from_slice(&address.to_be_bytes());
        return entry;
    }
    entry[16..].copy_from_slice(&(address as u32).to_be_bytes());
    let halves = entry.as_chunks().0.iter();
    let sum: u32 = halves
        .map(|half| u32::from(u16::from_be_bytes(*half)))
        .sum();
    let checksum = (0xffff - sum % 0xffff) as u16;
    entry[10..12].copy_from_slice(&checksum.to_be_bytes());
    entry
}

fn race(rivals: &mut [Ebpf], fib: &Fib, port: u32) -> Result<()> {
    let kind = fib.kind();
    let mut destinations =
        Array::<_, [u8; 20]>::try_from(rivals[0].map_mut("destinations").context("no map")?)?;
    for (index, bits) in (0..).zip(Traffic::Routed.draw(fib, DESTINATIONS as usize)) {
        destinations.set(index, destination(kind, bits), 0)?;
    }
    let mut forwarded = 0;
    for index in 0..COMPARED {
        let (ours, _) = run(&mut rivals[0], kind, port, index, 1)?;
        forwarded += u32::from(ours.0 == XDP_REDIRECT);
        for rival in &mut rivals[1..LOOKUPS.len()] {
            let (theirs, _) = run(rival, kind, port, index, 1)?;
            ensure!(
                ours == theirs,
                "destination {index}: {ours:?} against {theirs:?}"
            );
        }
    }
    ensure!(
        forwarded > COMPARED / 100 * 99,
        "only {forwarded} packets are forwarded"
    );
    println!("{kind}: all three agree on {COMPARED} packets, of which {forwarded} are forwarded");

    let mut times = vec![Vec::new(); rivals.len()];
    for _ in 0..ROUNDS {
        for (rival, times) in rivals.iter_mut().zip(&mut times) {
            times.push(run(rival, kind, port, 0, DESTINATIONS)?.1);
        }
    }
    let times: Vec<f64> = times.iter_mut().map(|times| median(times)).collect();
    let overhead = times[LOOKUPS.len()];
    println!("  the test run takes {overhead:.1} ns a packet");
    for (name, time) in LOOKUPS.iter().zip(&times) {
        let gross = time / times[0];
        let net = (time - overhead) / (times[0] - overhead);
        println!(
            "  {name:16} {time:7.1} ns with that: {gross:4.1} times ours, or {net:4.1} without"
        );
    }
    Ok(())
}

fn measure(work: &Path) -> Result<()> {
    let mut tables = load_table()?;
    tables.retain(|fib| fib.iter().len() > 0);
    let families: Vec<Vec<Route>> = tables.iter().map(numbered).collect();
    prepare(work, &families)?;

    let card = Daemon::card_on("xdp:port")?;
    let (_, compiling) = shell(
        r#""$FIBFORGE" compile "$0/routes" --profile "$SOURCE/deploy/profiles/xdp.toml" -o "$0/table.fib""#,
        work,
    )?;
    let (_, pushing) = shell(
        &format!(r#""$FIBFORGE" push "$0/table.fib" --card {}"#, card.address),
        work,
    )?;
    let (_, kernel) = shell(r#"ip -batch "$0/kernel""#, work)?;
    let port = pin_maps(work)?;
    let mut rivals = Vec::new();
    for lookup in PROGRAMS {
        rivals.push(load_rival(work, lookup)?);
    }
    let start = Instant::now();
    fill_tries(&mut rivals[2], &families)?;
    let trie = start.elapsed().as_secs_f64();

    println!(
        "the card: {pushing:.2} s to push an image, and {compiling:.2} s to make that from text"
    );
    println!(
        "the kernel: {kernel:.1} s from text, which is {:.0} times the push, and {:.1} times both",
        kernel / pushing,
        kernel / (pushing + compiling)
    );
    println!("the trie: {trie:.1} s from memory");
    for fib in &tables {
        race(&mut rivals, fib, port)?;
    }
    Ok(())
}

fn main() -> Result<()> {
    if let Some(work) = env::var_os(INSIDE) {
        return measure(Path::new(&work));
    }
    let work = tempfile::tempdir()?;
    let status = Command::new("unshare")
        .args(["--net", "--mount"])
        .arg(env::current_exe()?)
        .env(INSIDE, work.path())
        .status()?;
    ensure!(status.success(), "the benchmark has failed");
    Ok(())
}
