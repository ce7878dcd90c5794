//! A daemon of either build, and a router that feeds it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Deserializer, Value};

use super::{Build, Workspace};
use crate::support::feed_bytes::{PRE, initiation};
use crate::support::mrt_bytes::{attribute, basic, nlri, octets};
use crate::support::process::{PATIENCE, assert_ends_cleanly, eventually, signal};

const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;
/// The AFI and the SAFI.
const IPV6_UNICAST: [u8; 3] = [0, 2, 1];

/// A running `card`, `serve` or `demo`, killed when the test ends.
pub struct Daemon<'a> {
    workspace: &'a Workspace,
    build: Build,
    child: Child,
    /// What it printed once it was listening.
    pub report: Value,
}

pub struct Reply {
    pub code: u16,
    pub content_type: String,
    pub body: String,
}

impl<'a> Daemon<'a> {
    pub fn start(workspace: &'a Workspace, build: Build, line: &str) -> Self {
        let child = Command::new(build.program())
            .args(workspace.arguments(line))
            .arg("--json")
            .env("RUST_LOG", "off")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut daemon = Self {
            workspace,
            build,
            child,
            report: Value::Null,
        };
        let stdout = daemon.child.stdout.as_mut().unwrap();
        let Some(report) = Deserializer::from_reader(stdout).into_iter().next() else {
            panic!("{build:?}: `{line}` ended before it listened");
        };
        daemon.report = report.unwrap();
        daemon
    }

    /// Where it serves gRPC.
    pub fn address(&self) -> &str {
        self.listener("listening")
    }

    pub fn listener(&self, name: &str) -> &str {
        self.report[name].as_str().unwrap()
    }

    pub fn card_status(&self) -> Value {
        let line = format!("status --card {}", self.address());
        self.workspace.json(self.build, &line)
    }

    pub fn server_status(&self) -> Value {
        let line = format!("status --server {}", self.address());
        self.workspace.json(self.build, &line)
    }

    /// What the card answers, as `lookup` prints it. Empty if it has no image.
    pub fn lookup(&self, addresses: &str) -> String {
        let line = format!("lookup --card {} {addresses}", self.address());
        self.workspace.run(self.build, &line).stdout
    }

    #[track_caller]
    pub fn comes_to_answer(&self, address: &str, hop: &str) {
        let answer = format!("{address}\t{hop}\n");
        eventually(&format!("{address} goes to {hop}"), || {
            self.lookup(address) == answer
        });
    }

    pub fn get(&self, path: &str) -> Reply {
        let host = self.listener("http");
        let mut stream = TcpStream::connect(host).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();

        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        let code = head.split(' ').nth(1).unwrap();
        let content_type = head
            .lines()
            .find_map(|line| line.strip_prefix("content-type: "));
        Reply {
            code: code.parse().unwrap(),
            content_type: content_type.unwrap_or_default().to_owned(),
            body: body.to_owned(),
        }
    }

    pub fn stop(mut self) {
        signal(&self.child, "TERM");
        assert_ends_cleanly(&mut self.child);
    }
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A BMP session. Peer `n` has the gateways 192.0.2.n and 2001:db8::n, and the lowest peer wins.
pub struct Router(TcpStream);

impl Router {
    pub fn connect(server: &Daemon) -> Self {
        let mut router = Self(TcpStream::connect(server.listener("bmp")).unwrap());
        router.send(&initiation("router"));
        router
    }

    pub fn announce(&mut self, peer: u8, prefix: &str) {
        if !prefix.contains(':') {
            return self.send(&PRE.announce(peer, &[prefix]));
        }
        let gateway = octets(&format!("2001:db8::{peer}"));
        let mut reach = IPV6_UNICAST.to_vec();
        reach.push(gateway.len() as u8);
        reach.extend(gateway);
        // One reserved byte comes before the prefixes.
        reach.push(0);
        reach.extend(nlri(&[prefix]));
        let attributes = [basic(peer), attribute(MP_REACH_NLRI, &reach)].concat();
        self.send(&PRE.update(peer, &attributes, &[]));
    }

    pub fn withdraw(&mut self, peer: u8, prefix: &str) {
        if !prefix.contains(':') {
            return self.send(&PRE.withdraw(peer, &[prefix]));
        }
        let unreach = [&IPV6_UNICAST[..], &nlri(&[prefix])].concat();
        self.send(&PRE.update(peer, &attribute(MP_UNREACH_NLRI, &unreach), &[]));
    }

    fn send(&mut self, message: &[u8]) {
        self.0.write_all(message).unwrap();
    }
}
