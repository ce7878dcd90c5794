//! Cards and servers as processes, and what they cost according to Linux's `/proc`.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{PATIENCE, chosen_scheme};

const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");
const ANY_PORT: &str = "127.0.0.1:0";
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A `fibforge` command, and what to call it.
#[derive(Clone)]
pub struct Build {
    pub name: &'static str,
    program: String,
}

impl Build {
    pub fn current() -> Self {
        Self {
            name: "this build",
            program: FIBFORGE.into(),
        }
    }

    /// This build, and then the one to compare it with, if `FIBFORGE_RELEASE` names one.
    pub fn all() -> Vec<Self> {
        let release = env::var("FIBFORGE_RELEASE").ok().map(|program| Self {
            name: "the release",
            program,
        });
        std::iter::once(Self::current()).chain(release).collect()
    }

    pub fn program(&self) -> &str {
        &self.program
    }

    pub fn card(&self) -> Result<Daemon> {
        Daemon::start(self, &["card", "--listen", ANY_PORT])
    }

    /// A server that takes BMP, and programs `cards` in the scheme that `FIBFORGE_SCHEME` names.
    pub fn server(&self, config: &str, cards: &[Daemon]) -> Result<Daemon> {
        let scheme = chosen_scheme();
        let mut args = vec!["--bmp", ANY_PORT];
        if let Some(scheme) = &scheme {
            args.extend(["--scheme", scheme]);
        }
        for card in cards {
            args.extend(["--card", &card.address]);
        }
        self.serve(config, &args)
    }

    fn serve(&self, config: &str, args: &[&str]) -> Result<Daemon> {
        let file = tempfile::NamedTempFile::new()?;
        fs::write(&file, config)?;
        let path = file.path().to_string_lossy();
        Daemon::start(self, &[&["serve", "--config", &path], args].concat())
    }
}

/// A card or a server, killed when it is dropped.
pub struct Daemon {
    /// Where it takes gRPC.
    pub address: String,
    feed_address: Option<String>,
    child: Child,
    /// Kept open, so that the daemon never writes to a closed pipe.
    _stdout: BufReader<ChildStdout>,
}

impl Daemon {
    pub fn card() -> Result<Self> {
        Build::current().card()
    }

    pub fn card_on(device: &str) -> Result<Self> {
        Self::start(
            &Build::current(),
            &["card", "--listen", ANY_PORT, "--device", device],
        )
    }

    /// See [`Build::server`].
    pub fn server(cards: &[Self]) -> Result<Self> {
        Build::current().server("", cards)
    }

    /// A server with this config, that programs `card`.
    pub fn configured(config: &str, card: &Self) -> Result<Self> {
        Build::current().serve(config, &["--card", &card.address])
    }

    fn start(build: &Build, args: &[&str]) -> Result<Self> {
        let mut child = Command::new(&build.program)
            .args(args)
            .env("RUST_LOG", env::var("RUST_LOG").unwrap_or("error".into()))
            .stdout(Stdio::piped())
            .spawn()?;
        let mut stdout = BufReader::new(child.stdout.take().context("it has no output")?);

        let mut feed_address = None;
        let mut lines = (&mut stdout).lines();
        let address = loop {
            let line = lines.next().context("it ended before it listened")??;
            let Some((_, address)) = line.rsplit_once(" on ") else {
                continue;
            };
            if line.contains("waiting for") {
                feed_address = Some(address.to_owned());
            }
            if line.contains("listening on") {
                break address.to_owned();
            }
        };
        Ok(Self {
            address,
            feed_address,
            child,
            _stdout: stdout,
        })
    }

    /// Where it takes BMP or BGP.
    pub fn feed_address(&self) -> Result<&str> {
        self.feed_address.as_deref().context("it takes no feed")
    }

    /// The status of a server.
    pub fn status(&self) -> Result<Value> {
        self.status_as("--server")
    }

    /// A number from what a server reports about its first card.
    pub fn card_figure(&self, field: &str) -> Result<f64> {
        Ok(self.status()?["cards"][0][field]
            .as_f64()
            .unwrap_or_default())
    }

    pub fn card_status(&self) -> Result<Value> {
        self.status_as("--card")
    }

    fn status_as(&self, flag: &str) -> Result<Value> {
        let output = Command::new(FIBFORGE)
            .args(["status", flag, &self.address, "--json"])
            .output()?;
        ensure!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    pub fn wait_until_in_sync(&self) -> Result<()> {
        wait_until("the cards are in sync", || {
            let status = self.status()?;
            let cards = status["cards"].as_array().context("it lists no cards")?;
            Ok(cards.iter().all(|card| card["in_sync"] == true))
        })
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
        megabytes(self.id(), "VmRSS")
    }

    pub fn peak_megabytes(&self) -> Result<f64> {
        megabytes(self.id(), "VmHWM")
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

pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !has_happened()? {
        ensure!(start.elapsed() < PATIENCE, "never happened: {what}");
        thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

/// A figure of a process's memory, by its name in `/proc`.
pub fn megabytes(process: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find(|line| line.starts_with(field));
    let value = line.and_then(|line| line.split_whitespace().nth(1));
    let kibibytes: f64 = value.with_context(|| format!("no {field}"))?.parse()?;
    Ok(kibibytes * 1024.0 / 1e6)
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
