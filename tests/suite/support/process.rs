//! Running the command, and other programs.

use std::io::{BufRead, BufReader, Seek, Write};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

pub const FIBFORGE: &str = env!("CARGO_BIN_EXE_fibforge");

/// These only end a test that would hang.
pub const PATIENCE: Duration = Duration::from_secs(60);
const LONGEST_RUN: Duration = Duration::from_secs(480);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Expects exit status 1 and exactly one line on standard error, which it returns.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(
            (self.code, self.stderr.lines().count()),
            (Some(1), 1),
            "{}{}",
            self.stdout,
            self.stderr
        );
        self.stderr
    }
}

/// Output goes to files, since a pipe stays open for as long as any descendant lives.
pub fn run(program: &str, args: &[&str], input: &[u8]) -> Run {
    let outputs = [(); 2].map(|()| tempfile::tempfile().unwrap());
    let mut child = Command::new(program)
        .args(args)
        .stdin(Stdio::piped())
        .stdout(outputs[0].try_clone().unwrap())
        .stderr(outputs[1].try_clone().unwrap())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let status = wait_for(&mut child, LONGEST_RUN);
    if status.is_none() {
        // This lets a script end what it has started.
        signal(&child, "TERM");
        wait_for(&mut child, PATIENCE);
        let _ = child.kill();
        let _ = child.wait();
    }
    let [stdout, stderr] = outputs.map(|mut file| {
        file.rewind().unwrap();
        std::io::read_to_string(file).unwrap()
    });
    let status =
        status.unwrap_or_else(|| panic!("{program} {args:?} never ended:\n{stdout}{stderr}"));
    Run {
        code: status.code(),
        stdout,
        stderr,
    }
}

fn wait_for(child: &mut Child, limit: Duration) -> Option<ExitStatus> {
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < limit {
        std::thread::sleep((start.elapsed() / 16).clamp(Duration::from_millis(1), POLL_INTERVAL));
    }
    child.try_wait().unwrap()
}

#[track_caller]
pub fn assert_ends_cleanly(child: &mut Child) {
    assert_eq!(
        wait_for(child, PATIENCE).expect("it never ended").code(),
        Some(0)
    );
}

pub fn signal(child: &Child, name: &str) {
    run("sh", &["-c", &format!("kill -{name} {}", child.id())], b"").ok();
    // Its other threads run on until one is scheduled to take the signal.
    if name == "STOP" && cfg!(target_os = "linux") {
        let state = || std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        eventually("it has stopped", || state().contains("State:\tT"));
    }
}

pub fn fibforge(args: &[&str]) -> Run {
    run(FIBFORGE, args, b"")
}

/// A `card` or `serve` process, killed when the test ends.
pub struct Daemon {
    pub address: String,
    /// Where it takes BMP or FPM, if it does.
    pub feed: Option<String>,
    pub child: Child,
    _stdout: BufReader<ChildStdout>,
}

impl Daemon {
    pub fn card() -> Self {
        Self::start(&["card", "--listen", "127.0.0.1:0"])
    }

    pub fn start(args: &[&str]) -> Self {
        Self::spawn(FIBFORGE, args)
    }

    /// `program` must end up running one.
    pub fn spawn(program: &str, args: &[&str]) -> Self {
        let mut child = Command::new(program)
            .args(args)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        let mut feed = None;
        let announced = |line: std::io::Result<String>| {
            let line = line.unwrap();
            let address = line.rsplit_once(" on ")?.1.to_owned();
            feed = feed
                .take()
                .or(line.contains("waiting for").then(|| address.clone()));
            line.contains("listening on").then_some(address)
        };
        let address = (&mut stdout)
            .lines()
            .find_map(announced)
            .expect("the daemon ended before it listened");
        Self {
            address,
            feed,
            child,
            _stdout: stdout,
        }
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
    }

    pub fn status(&self) -> serde_json::Value {
        fibforge(&["status", "--server", &self.address, "--json"]).json()
    }

    pub fn card_status(&self) -> serde_json::Value {
        fibforge(&["status", "--card", &self.address, "--json"]).json()
    }

    /// The card's hops for these addresses, with spaces between; empty if it has no image.
    pub fn hops(&self, addresses: &str) -> String {
        let answers = run(
            FIBFORGE,
            &["lookup", "--card", &self.address],
            addresses.replace(' ', "\n").as_bytes(),
        )
        .stdout;
        answers
            .lines()
            .map(|line| line.split_once('\t').unwrap().1)
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[track_caller]
    pub fn comes_to_answer(&self, addresses: &str, hops: &str) {
        eventually(&format!("{addresses} go to {hops}"), || {
            self.hops(addresses) == hops
        });
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Waits for something that another process does.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !has_happened() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(POLL_INTERVAL);
    }
}
