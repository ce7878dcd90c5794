//! One sender gives the same table to fibforge and to BIRD, over a BGP session: how long each takes,
//! and how much memory.
//!
//! `FIBFORGE_TABLE` names the routes. It needs `bird` and `birdc`.

mod support;

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};
use std::time::Instant;
use std::{fs, thread};

use anyhow::{Context, Result};
use support::daemon::{Daemon, megabytes, wait_until};
use support::update::{ASNS, bgp_dump, bgp_message, routes};
use support::{SETTLING_TIME, load_table, median};

const ROUNDS: usize = 5;
const OWN_AS: u32 = 64500;

/// The medians of these are printed.
#[derive(Default)]
struct Figures {
    seconds: Vec<f64>,
    megabytes: Vec<f64>,
    peak: Vec<f64>,
}

impl Figures {
    fn measure_memory(&mut self, process: u32) -> Result<()> {
        thread::sleep(SETTLING_TIME);
        self.megabytes.push(megabytes(process, "VmRSS")?);
        self.peak.push(megabytes(process, "VmHWM")?);
        Ok(())
    }

    fn print(&mut self, name: &str) {
        let seconds = median(&mut self.seconds);
        let megabytes = median(&mut self.megabytes);
        let peak = median(&mut self.peak);
        println!("{name}: {seconds:.2} s; {megabytes:.0} MB, and {peak:.0} MB at its peak");
    }
}

/// An OPEN with both families, four-byte ASes and no hold time, and a KEEPALIVE.
fn greeting() -> Vec<u8> {
    const OPEN: u8 = 1;
    const KEEPALIVE: u8 = 4;
    let capabilities = [
        &[1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1, 65, 4][..],
        &ASNS[0].to_be_bytes(),
    ]
    .concat();
    let mut open = vec![4];
    open.extend((ASNS[0] as u16).to_be_bytes());
    open.extend([0, 0, 192, 0, 2, 1]);
    open.extend([capabilities.len() as u8 + 2, 2, capabilities.len() as u8]);
    open.extend(capabilities);
    [bgp_message(OPEN, &open), bgp_message(KEEPALIVE, &[])].concat()
}

/// Opens a session, and lets it settle. Returns it, and the time at which the dump began.
fn send(address: &str, dump: &[u8]) -> Result<(TcpStream, Instant)> {
    let mut session = TcpStream::connect(address)?;
    session.write_all(&greeting())?;
    thread::sleep(SETTLING_TIME);
    let start = Instant::now();
    session.write_all(dump)?;
    Ok((session, start))
}

/// Returns the seconds until the card had the table too.
fn run_fibforge(dump: &[u8], count: usize, figures: &mut Figures) -> Result<f64> {
    let card = Daemon::card()?;
    let config =
        format!("bgp = {{ listen = '127.0.0.1:0', asn = {OWN_AS}, router_id = '192.0.2.2' }}");
    let server = Daemon::configured(&config, &card)?;
    let (_session, start) = send(server.feed_address()?, dump)?;
    wait_until("the server has the routes", || {
        Ok(server.status()?["feeds"][0]["tables"][0]["paths"] == count)
    })?;
    figures.seconds.push(start.elapsed().as_secs_f64());
    server.wait_until_in_sync()?;
    let on_card = start.elapsed().as_secs_f64();
    figures.measure_memory(server.id())?;
    Ok(on_card)
}

struct Bird(Child);

impl Drop for Bird {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn show_session(socket: &Path) -> Result<String> {
    let mut command = Command::new("birdc");
    command
        .arg("-s")
        .arg(socket)
        .arg("show protocols all sender");
    Ok(String::from_utf8(command.output()?.stdout)?)
}

fn imported(shown: &str) -> usize {
    let lists = shown
        .lines()
        .filter_map(|line| line.trim().strip_prefix("Routes:"));
    lists
        .filter_map(|list| list.split_whitespace().next()?.parse::<usize>().ok())
        .sum()
}

fn run_bird(dump: &[u8], count: usize, figures: &mut Figures) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let config = directory.path().join("bird.conf");
    let socket = directory.path().join("socket");
    let port = TcpListener::bind("127.0.0.2:0")?.local_addr()?.port();
    let text = format!(
        "router id 192.0.2.2; protocol device {{}}
         protocol bgp sender {{
             local 127.0.0.2 port {port} as {OWN_AS}; neighbor 127.0.0.1 as {}; strict bind;
             multihop; passive; hold time 0;
             ipv4 {{ import all; export none; }}; ipv6 {{ import all; export none; }};
         }}",
        ASNS[0]
    );
    fs::write(&config, text)?;
    let mut command = Command::new("bird");
    command
        .arg("-f")
        .arg("-c")
        .arg(config)
        .arg("-s")
        .arg(&socket);
    let bird = Bird(command.spawn().context("cannot run bird")?);
    wait_until("BIRD listens", || {
        Ok(show_session(&socket)?.contains("Passive"))
    })?;

    let (_session, start) = send(&format!("127.0.0.2:{port}"), dump)?;
    wait_until("BIRD has the routes", || {
        Ok(imported(&show_session(&socket)?) == count)
    })?;
    figures.seconds.push(start.elapsed().as_secs_f64());
    figures.measure_memory(bird.0.id())
}

fn main() -> Result<()> {
    let table = routes(&load_table()?)?;
    let dump = bgp_dump(&table).concat();
    let mut ours = Figures::default();
    let mut theirs = Figures::default();
    let mut on_card = Vec::new();
    for _ in 0..ROUNDS {
        on_card.push(run_fibforge(&dump, table.len(), &mut ours)?);
        run_bird(&dump, table.len(), &mut theirs)?;
    }
    ours.print("fibforge");
    println!(
        "its card forwards with them after {:.2} s",
        median(&mut on_card)
    );
    theirs.print("BIRD");
    Ok(())
}
