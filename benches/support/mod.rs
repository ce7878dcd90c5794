//! What the benchmarks share: their inputs, and a server with its cards as real processes.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod router;
#[path = "../../src/tools/bench/traffic.rs"]
pub mod traffic;

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fibforge::{Fib, KeyKind, Loader, Schemes};
use serde_json::Value;

const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");

/// The IPv4 and the IPv6 table of the file that `FIBFORGE_TABLE` names.
pub fn load_table() -> Result<Vec<Fib>> {
    let path =
        std::env::var("FIBFORGE_TABLE").unwrap_or_else(|_| "fixtures/route-server.mrt".into());
    let tables = Loader::new().read_file(&path)?.finish()?;
    println!(
        "{path}: {} IPv4 and {} IPv6 routes",
        tables[0].iter().len(),
        tables[1].iter().len()
    );
    Ok(tables)
}

/// The defaults, unless `FIBFORGE_SCHEME` names another.
pub fn schemes() -> Result<Schemes> {
    let chosen = std::env::var("FIBFORGE_SCHEME")
        .ok()
        .map(|scheme| scheme.parse())
        .transpose()?;
    Ok(chosen.iter().fold(Schemes::default(), Schemes::with_all))
}

/// `share` of the values are at or below it.
pub fn percentile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

pub fn fibforge(args: &[&str]) -> Result<Value> {
    let output = Command::new(FIBFORGE).args(args).arg("--json").output()?;
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(serde_json::from_slice(&output.stdout)?)
}

pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !has_happened()? {
        ensure!(
            start.elapsed() < Duration::from_secs(300),
            "never happened: {what}"
        );
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}

/// Binds a process's threads, or with `-p` for `-ap` only its first, to a list of cores.
pub fn bind(threads: &str, process: u32, cores: &str) -> Result<()> {
    ensure!(
        Command::new("taskset")
            .args([threads, "-c", cores, &process.to_string()])
            .output()?
            .status
            .success(),
        "taskset failed"
    );
    Ok(())
}

/// A card or a server, killed when dropped.
pub struct Daemon {
    pub address: String,
    pub bmp: String,
    child: Child,
    _stdout: BufReader<ChildStdout>,
}

impl Daemon {
    pub fn card() -> Result<Self> {
        Self::start(&["card", "--listen", "127.0.0.1:0"])
    }

    /// `FIBFORGE_SCHEME` chooses another scheme than the defaults.
    pub fn server(cards: &[Self]) -> Result<Self> {
        let scheme = std::env::var("FIBFORGE_SCHEME").ok();
        let scheme = scheme.iter().flat_map(|scheme| ["--scheme", scheme]);
        let cards = cards.iter().flat_map(|card| ["--card", &card.address]);
        Self::start(
            &["serve", "--bmp", "127.0.0.1:0"]
                .into_iter()
                .chain(scheme)
                .chain(cards)
                .collect::<Vec<_>>(),
        )
    }

    fn start(args: &[&str]) -> Result<Self> {
        let mut child = Command::new(FIBFORGE)
            .args(args)
            .env("RUST_LOG", "error")
            .stdout(Stdio::piped())
            .spawn()?;
        let (mut stdout, mut bmp) = (
            BufReader::new(child.stdout.take().context("it has an output")?),
            String::new(),
        );
        let address = (&mut stdout)
            .lines()
            .map_while(Result::ok)
            .find_map(|line| {
                let address = line.rsplit_once(" on ")?.1.to_owned();
                if line.starts_with("bmp") {
                    bmp.clone_from(&address);
                }
                line.contains("listening on").then_some(address)
            });
        Ok(Self {
            address: address.context("it ended before it listened")?,
            bmp,
            child,
            _stdout: stdout,
        })
    }

    pub fn status(&self) -> Result<Value> {
        fibforge(&["status", "--server", &self.address])
    }

    pub fn wait_until_in_sync(&self) -> Result<()> {
        wait_until("the cards are in sync", || {
            Ok(self.status()?["cards"]
                .as_array()
                .into_iter()
                .flatten()
                .all(|card| card["in_sync"] == true))
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) -> Result<()> {
        ensure!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.child.id())])
                .status()?
                .success()
        );
        Ok(())
    }

    /// In megabytes. `field` is `VmRSS` for the resident size, or `VmHWM` for its peak.
    pub fn memory(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status
            .lines()
            .find(|line| line.starts_with(field))
            .context("Linux reports it")?;
        Ok(line
            .split_whitespace()
            .nth(1)
            .context("it has a value")?
            .parse::<f64>()?
            * 1024.0
            / 1e6)
    }

    pub fn cpu_seconds(&self) -> Result<f64> {
        const TICKS_A_SECOND: f64 = 100.0;
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        Ok(stat
            .split(' ')
            .skip(13)
            .take(2)
            .map(str::parse::<f64>)
            .sum::<Result<f64, _>>()?
            / TICKS_A_SECOND)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
