//! A daemon as its operator sees it: through its start-up report, its log and its HTTP listener.

use std::fs::File;
use std::io::Write;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Deserializer, Value};

use super::client::{self, Reply};
use crate::support::feed_bytes::{PRE, initiation};
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, FIBFORGE, eventually, kill, signal};
use crate::support::{Scratch, source_file};

/// A router's name that turns into markup wherever it is not escaped.
pub const HOSTILE_NAME: &str = r#"<img src=x onerror="document.title=1"><b>r1</b> \ &amp;"#;

/// A running daemon, killed when it is dropped.
pub struct Monitored {
    pub child: Child,
    /// What it printed once it was listening.
    report: Value,
    scratch: Scratch,
}

impl Monitored {
    pub fn spawn(command: &mut Command) -> Self {
        let scratch = Scratch::new();
        let log = File::create(scratch.path("log")).unwrap();
        let child = command
            .arg("--json")
            .env_remove("RUST_LOG")
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        // The daemon is wrapped before its report is read, so that a failure kills it.
        let mut daemon = Self {
            child,
            report: Value::Null,
            scratch,
        };

        let stdout = daemon.child.stdout.as_mut().unwrap();
        let report = Deserializer::from_reader(stdout).into_iter().next();
        let Some(report) = report else {
            panic!("it ended: {}", daemon.log());
        };
        daemon.report = report.unwrap();
        daemon
    }

    pub fn start(args: &[&str]) -> Self {
        Self::spawn(Command::new(FIBFORGE).args(args))
    }

    pub fn card() -> Self {
        let profile = source_file("deploy/profiles/netfpga-sume.toml");
        Self::start(&[
            "card",
            "--listen",
            ANY_PORT,
            "--http",
            ANY_PORT,
            "--profile",
            &profile,
        ])
    }

    /// A server for `cards` that takes BMP and logs in JSON.
    pub fn server(cards: &[&Self]) -> Self {
        Self::server_with(cards, "", "")
    }

    /// The same, with more keys at the top of its config, and under `[feeds]`.
    pub fn server_with(cards: &[&Self], top: &str, feeds: &str) -> Self {
        let scratch = Scratch::new();
        let cards: Vec<&str> = cards.iter().map(|card| card.address("listening")).collect();
        let config = format!(
            "http = '{ANY_PORT}'
            cards = {cards:?}
            scheme = 'bittrie'
            {top}
            [feeds]
            bmp = '{ANY_PORT}'
            quiet = 0.2
            {feeds}"
        );
        let config = scratch.write("config.toml", config);
        Self::start(&["serve", "--config", &config, "--log-format", "json"])
    }

    /// Connects a router that has two paths to 198.51.100.0/24 and one to 198.51.0.0/16, and waits
    /// until every card is in sync.
    pub fn feed(&self) -> TcpStream {
        let messages = [
            initiation(HOSTILE_NAME),
            PRE.announce(2, &["198.51.100.0/24", "198.51.0.0/16"]),
            PRE.announce(3, &["198.51.100.0/24"]),
        ];
        let mut router = TcpStream::connect(self.address("bmp")).unwrap();
        router.write_all(&messages.concat()).unwrap();
        eventually("every card is in sync", || {
            let status = self.json("/api/status");
            let cards = status["cards"].items();
            cards.iter().all(|card| card["in_sync"] == true)
        });
        router
    }

    /// The address under the key `listener` of the start-up report.
    pub fn address(&self, listener: &str) -> &str {
        self.report[listener].text()
    }

    pub fn get(&self, path: &str) -> Reply {
        client::get(self.address("http"), path).unwrap()
    }

    pub fn json(&self, path: &str) -> Value {
        self.get(path).json()
    }

    pub fn metrics(&self) -> String {
        self.get("/metrics").body
    }

    pub fn log(&self) -> String {
        self.scratch.read("log")
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
    }
}

impl Drop for Monitored {
    fn drop(&mut self) {
        kill(&mut self.child);
    }
}
