//! Cards and servers as processes, and what they cost according to Linux's `/proc`.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{PATIENCE, chosen_scheme};

const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");
const ANY_PORT: &str = "127.0.0.1:0";
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A card or a server, killed when it is dropped.
pub struct Daemon {
    /// Where it takes gRPC.
    pub address: String,
    bmp_address: Option<String>,
    child: Child,
    /// Kept open, so that the daemon never writes to a closed pipe.
    _stdout: BufReader<ChildStdout>,
}

impl Daemon {
    pub fn card() -> Result<Self> {
        Self::start(&["card", "--listen", ANY_PORT])
    }

    /// A server that takes BMP, and programs `cards` in the scheme that `FIBFORGE_SCHEME` names.
    pub fn server(cards: &[Self]) -> Result<Self> {
        let scheme = chosen_scheme();
        let mut args = vec!["serve", "--bmp", ANY_PORT];
        if let Some(scheme) = &scheme {
            args.extend(["--scheme", scheme]);
        }
        for card in cards {
            args.extend(["--card", &card.address]);
        }
        Self::start(&args)
    }

    fn start(args: &[&str]) -> Result<Self> {
        let mut child = Command::new(FIBFORGE)
            .args(args)
            .env("RUST_LOG", "error")
            .stdout(Stdio::piped())
            .spawn()?;
        let mut stdout = BufReader::new(child.stdout.take().context("it has no output")?);

        let mut bmp_address = None;
        let mut lines = (&mut stdout).lines();
        let address = loop {
            let line = lines.next().context("it ended before it listened")??;
            let Some((_, address)) = line.rsplit_once(" on ") else {
                continue;
            };
            if line.starts_with("bmp") {
                bmp_address = Some(address.to_owned());
            }
            if line.contains("listening on") {
                break address.to_owned();
            }
        };
        Ok(Self {
            address,
            bmp_address,
            child,
            _stdout: stdout,
        })
    }

    pub fn bmp_address(&self) -> Result<&str> {
        self.bmp_address.as_deref().context("it takes no BMP")
    }

    /// The status of a server.
    pub fn status(&self) -> Result<Value> {
        let output = Command::new(FIBFORGE)
            .args(["status", "--server", &self.address, "--json"])
            .output()?;
        ensure!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    pub fn wait_until_in_sync(&self) -> Result<()> {
        let start = Instant::now();
        loop {
            let status = self.status()?;
            let cards = status["cards"].as_array().context("it lists no cards")?;
            if cards.iter().all(|card| card["in_sync"] == true) {
                return Ok(());
            }
            ensure!(
                start.elapsed() < PATIENCE,
                "never happened: the cards are in sync"
            );
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal, named without its `SIG`.
    pub fn signal(&self, name: &str) -> Result<()> {
        let command = format!("kill -{name} {}", self.id());
        let status = Command::new("sh").args(["-c", &command]).status()?;
        ensure!(status.success(), "`{command}` failed");
        Ok(())
    }

    pub fn resident_megabytes(&self) -> Result<f64> {
        self.megabytes("VmRSS")
    }

    pub fn peak_megabytes(&self) -> Result<f64> {
        self.megabytes("VmHWM")
    }

    fn megabytes(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let line = status.lines().find(|line| line.starts_with(field));
        let value = line.and_then(|line| line.split_whitespace().nth(1));
        let kibibytes: f64 = value.with_context(|| format!("no {field}"))?.parse()?;
        Ok(kibibytes * 1024.0 / 1e6)
    }

    pub fn cpu_seconds(&self) -> Result<f64> {
        const USER_TIME_FIELD: usize = 13;
        const SYSTEM_TIME_FIELD: usize = 14;
        const TICKS_PER_SECOND: f64 = 100.0;
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.id()))?;
        let fields: Vec<&str> = stat.split(' ').collect();
        let user: f64 = fields[USER_TIME_FIELD].parse()?;
        let system: f64 = fields[SYSTEM_TIME_FIELD].parse()?;
        Ok((user + system) / TICKS_PER_SECOND)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Binds every thread of a process to a list of cores, written as `taskset` takes it.
pub fn bind_all_threads(process: u32, cores: &str) -> Result<()> {
    taskset(&["-ap", "-c", cores, &process.to_string()])
}

pub fn bind_main_thread(process: u32, cores: &str) -> Result<()> {
    taskset(&["-p", "-c", cores, &process.to_string()])
}

fn taskset(args: &[&str]) -> Result<()> {
    let output = Command::new("taskset").args(args).output()?;
    ensure!(output.status.success(), "taskset failed");
    Ok(())
}
