//! Running and watching the daemons: the page, metrics, logs, systemd and the package.

mod browser;
mod daemons;
mod http;
mod metrics;
mod package;
mod page;

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::support::Scratch;
use crate::support::feed_bytes::{PRE, initiation};
use crate::support::process::{FIBFORGE, PATIENCE, eventually, signal};

const ANY_PORT: &str = "127.0.0.1:0";
const HOSTILE_NAME: &str = r#"<img src=x onerror="document.title=1"><b>r1</b> \ &amp;"#;

fn source_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A daemon with its report and its log, killed when the test ends.
struct Watched {
    child: Child,
    report: Value,
    scratch: Scratch,
}

impl Watched {
    fn start(command: &mut Command) -> Self {
        let scratch = Scratch::new();
        let log = File::create(scratch.path("log")).unwrap();
        let child = command
            .arg("--json")
            .env_remove("RUST_LOG")
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn();
        let mut daemon = Self {
            child: child.unwrap(),
            report: Value::Null,
            scratch,
        };
        let stdout = daemon.child.stdout.as_mut().unwrap();
        let report = serde_json::Deserializer::from_reader(stdout)
            .into_iter()
            .next();
        daemon.report = report
            .unwrap_or_else(|| panic!("it ended: {}", daemon.log()))
            .unwrap();
        daemon
    }

    fn run(args: &[&str]) -> Self {
        Self::start(Command::new(FIBFORGE).args(args))
    }

    fn card() -> Self {
        let profile = source_file("deploy/profiles/netfpga-sume.toml");
        Self::run(&[
            "card",
            "--listen",
            ANY_PORT,
            "--http",
            ANY_PORT,
            "--profile",
            &profile,
        ])
    }

    fn server(cards: &[&Self]) -> Self {
        let scratch = Scratch::new();
        let cards: Vec<&str> = cards.iter().map(|card| card.address("listening")).collect();
        let config = format!(
            "http = '{ANY_PORT}'\ncards = {cards:?}\nscheme = 'bittrie'\n[feeds]\nbmp = '{ANY_PORT}'\nquiet = 0.2"
        );
        Self::run(&[
            "serve",
            "--config",
            &scratch.write("config.toml", config),
            "--log-format",
            "json",
        ])
    }

    /// Connects a router that has two paths to 198.51.100.0/24, and one to 198.51.0.0/16.
    fn feed(&self) -> TcpStream {
        let mut router = TcpStream::connect(self.address("bmp")).unwrap();
        let first = PRE.announce(2, &["198.51.100.0/24", "198.51.0.0/16"]);
        router
            .write_all(
                &[
                    initiation(HOSTILE_NAME),
                    first,
                    PRE.announce(3, &["198.51.100.0/24"]),
                ]
                .concat(),
            )
            .unwrap();
        eventually("every card is in sync", || {
            self.json("/api/status")["cards"]
                .as_array()
                .unwrap()
                .iter()
                .all(|card| card["in_sync"] == true)
        });
        router
    }

    fn address(&self, listener: &str) -> &str {
        self.report[listener].as_str().unwrap()
    }

    fn get(&self, path: &str) -> Reply {
        request(self.address("http"), "GET", path, "").unwrap()
    }

    fn json(&self, path: &str) -> Value {
        self.get(path).json()
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.scratch.path("log")).unwrap()
    }

    fn signal(&self, name: &str) {
        signal(&self.child, name);
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

struct Reply {
    code: u16,
    /// In lower case.
    head: String,
    body: String,
}

impl Reply {
    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// `None` if there is no answer.
fn request(address: &str, method: &str, path: &str, body: &str) -> Option<Reply> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let length = body.len();
    let text = format!(
        "{method} {path} HTTP/1.1\r\nHost: {address}\r\nContent-Length: {length}\r\n\r\n{body}"
    );
    stream.write_all(text.as_bytes()).ok()?;
    let (mut reader, mut head, mut body) = (BufReader::new(stream), String::new(), String::new());
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|read| *read > 0)?;
    }
    let head = head.to_lowercase();
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length:"))
        .unwrap();
    reader
        .take(length.trim().parse().unwrap())
        .read_to_string(&mut body)
        .unwrap();
    Some(Reply {
        code: head[9..12].parse().unwrap(),
        head,
        body,
    })
}
