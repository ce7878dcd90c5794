//! Running the command and other programs, each with a deadline.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::NamedTempFile;

pub const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");
/// A loopback address whose port the system chooses.
pub const ANY_PORT: &str = "127.0.0.1:0";
/// The exit status for a wrong command line.
pub const USAGE_ERROR: Option<i32> = Some(2);

/// How long to wait for another process. It is generous, since it only ends a test that hangs.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// How long a program may take from its start to its end.
const LONGEST_RUN: Duration = Duration::from_secs(480);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The outcome of a program that has ended.
pub struct Run {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    /// Expects exit status 0, and returns the standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Expects exit status 0, and parses the standard output.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Expects exit status 1 and exactly one line on standard error, which it returns.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(self.code, Some(1), "{}{}", self.stdout, self.stderr);
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        self.stderr
    }
}

/// Runs a program to its end, with `input` as its standard input.
pub fn run(program: &str, args: &[&str], input: &[u8]) -> Run {
    // Output goes to files, since a pipe stays open for as long as any descendant lives.
    let stdout = tempfile::tempfile().unwrap();
    let stderr = tempfile::tempfile().unwrap();
    let mut child = Command::new(program)
        .args(args)
        .stdin(Stdio::piped())
        .stdout(stdout.try_clone().unwrap())
        .stderr(stderr.try_clone().unwrap())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let input = input.to_vec();
    thread::spawn(move || stdin.write_all(&input));

    let status = wait_for(&mut child, LONGEST_RUN);
    if status.is_none() {
        // SIGTERM comes first, so that a script can end what it has started.
        signal(&child, "TERM");
        wait_for(&mut child, PATIENCE);
        kill(&mut child);
    }

    let stdout = read_from_start(stdout);
    let stderr = read_from_start(stderr);
    let Some(status) = status else {
        panic!("{program} {args:?} never ended:\n{stdout}{stderr}");
    };
    Run {
        code: status.code(),
        stdout,
        stderr,
    }
}

fn read_from_start(mut file: File) -> String {
    file.rewind().unwrap();
    io::read_to_string(file).unwrap()
}

/// Returns `None` if the child is still running after `limit`.
fn wait_for(child: &mut Child, limit: Duration) -> Option<ExitStatus> {
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < limit {
        // Most programs end within milliseconds, so polling starts fast and slows down.
        let pause = start.elapsed() / 16;
        thread::sleep(pause.clamp(Duration::from_millis(1), POLL_INTERVAL));
    }
    child.try_wait().unwrap()
}

#[track_caller]
pub fn assert_ends_cleanly(child: &mut Child) {
    let status = wait_for(child, PATIENCE).expect("it never ended");
    assert_eq!(status.code(), Some(0));
}

/// Kills and reaps a child, which may have ended already.
pub fn kill(child: &mut Child) {
    let _ = child.kill();
    let _ = child.wait();
}

/// Sends a signal, named without its `SIG`.
pub fn signal(child: &Child, name: &str) {
    run("sh", &["-c", &format!("kill -{name} {}", child.id())], b"").ok();
    // A process runs on until one of its threads is scheduled to take the SIGSTOP.
    if name == "STOP" && cfg!(target_os = "linux") {
        let status_file = format!("/proc/{}/status", child.id());
        eventually("it has stopped", || {
            let status = fs::read_to_string(&status_file).unwrap();
            status.contains("State:\tT")
        });
    }
}

pub fn fibforge(args: &[&str]) -> Run {
    run(FIBFORGE, args, b"")
}

/// Runs `fibforge routes` on its standard input.
pub fn print_routes(options: &[&str], input: &[u8]) -> Run {
    run(FIBFORGE, &[&["routes", "-"], options].concat(), input)
}

/// The subcommands that `fibforge --help` lists, without `help` itself.
pub fn subcommands() -> Vec<String> {
    let help = fibforge(&["--help"]).ok();
    let (_, listing) = help.split_once("Commands:\n").unwrap();
    let is_wrapped_description = |line: &str| line.starts_with("   ");
    listing
        .lines()
        .take_while(|line| !line.starts_with("  help"))
        .filter(|line| !is_wrapped_description(line))
        .filter_map(|line| line.split_whitespace().next())
        .map(String::from)
        .collect()
}

/// A `card` or `serve` process, killed when it is dropped.
pub struct Daemon {
    /// Where it takes gRPC.
    pub address: String,
    /// Where it takes BMP or FPM, if it does.
    pub feed: Option<String>,
    pub child: Child,
    log: NamedTempFile,
    /// Kept open, so that the daemon never writes to a closed pipe.
    _stdout: BufReader<ChildStdout>,
}

impl Daemon {
    pub fn card() -> Self {
        Self::card_with(&[])
    }

    pub fn card_with(options: &[&str]) -> Self {
        Self::start(&[&["card", "--listen", ANY_PORT], options].concat())
    }

    pub fn start(args: &[&str]) -> Self {
        Self::spawn(FIBFORGE, args)
    }

    /// Starts a program that is, or becomes, a daemon, and waits until that listens.
    pub fn spawn(program: &str, args: &[&str]) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut child = Command::new(program)
            .args(args)
            .env_remove("RUST_LOG")
            .stdout(Stdio::piped())
            .stderr(log.reopen().unwrap())
            .spawn()
            .unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());

        let mut feed = None;
        let mut lines = (&mut stdout).lines();
        let address = loop {
            let line = lines.next().expect("the daemon ended before it listened");
            let line = line.unwrap();
            let Some((_, address)) = line.rsplit_once(" on ") else {
                continue;
            };
            if feed.is_none() && line.contains("waiting for") {
                feed = Some(address.to_owned());
            }
            if line.contains("listening on") {
                break address.to_owned();
            }
        };
        Self {
            address,
            feed,
            child,
            log,
            _stdout: stdout,
        }
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    /// The status of a server.
    pub fn status(&self) -> Value {
        fibforge(&["status", "--server", &self.address, "--json"]).json()
    }

    pub fn card_status(&self) -> Value {
        fibforge(&["status", "--card", &self.address, "--json"]).json()
    }

    /// The card's hops for the addresses, or an empty string if it has no image. Both the
    /// addresses and the hops are separated by spaces.
    pub fn hops(&self, addresses: &str) -> String {
        self.hops_with(&[], addresses)
    }

    /// The same, in a named table.
    pub fn hops_in(&self, table: &str, addresses: &str) -> String {
        self.hops_with(&["--table", table], addresses)
    }

    fn hops_with(&self, options: &[&str], addresses: &str) -> String {
        let list = addresses.replace(' ', "\n");
        let args = [&["lookup", "--card", &self.address], options].concat();
        let lookup = run(FIBFORGE, &args, list.as_bytes());
        let answers = lookup.stdout.lines();
        let hops: Vec<&str> = answers
            .map(|line| line.split_once('\t').unwrap().1)
            .collect();
        hops.join(" ")
    }

    /// Waits until [`Self::hops`] gives `hops`.
    #[track_caller]
    pub fn comes_to_answer(&self, addresses: &str, hops: &str) {
        eventually(&format!("{addresses} go to {hops}"), || {
            self.hops(addresses) == hops
        });
    }

    #[track_caller]
    pub fn comes_to_answer_in(&self, table: &str, addresses: &str, hops: &str) {
        eventually(&format!("in {table}, {addresses} go to {hops}"), || {
            self.hops_in(table, addresses) == hops
        });
    }

    /// Waits until the server's first alarm mentions `text`.
    #[track_caller]
    pub fn comes_to_raise_alarm(&self, text: &str) {
        eventually(&format!("an alarm says {text:?}"), || {
            let status = self.status();
            let alarm = status["alarms"][0].as_str();
            alarm.is_some_and(|alarm| alarm.contains(text))
        });
    }

    #[track_caller]
    pub fn comes_to_clear_alarms(&self) {
        eventually("the alarms clear", || self.status()["alarms"] == json!([]));
    }

    /// Waits until the server's feed number `index` is in `state`.
    #[track_caller]
    pub fn comes_to_feed_state(&self, index: usize, state: &str) {
        eventually(&format!("feed {index} is {state}"), || {
            self.status()["feeds"][index]["state"] == state
        });
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        kill(&mut self.child);
    }
}

/// Waits for something that another process does.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !has_happened() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        thread::sleep(POLL_INTERVAL);
    }
}
