//! An operator's session with running daemons: every client command, HTTP route and metric.

use std::sync::LazyLock;

use serde_json::Value;

use super::Build::{self, Current, Released};
use super::Workspace;
use super::daemon::{Daemon, Router};
use super::surface::Surface;
use crate::support::process::eventually;

const CARD: &str = "card --listen 127.0.0.1:0 --http 127.0.0.1:0 --profile @profile.toml";

/// The guard holds back any loss of more than half of the routes.
const LIVE_CONFIG: &str = "
    http = '127.0.0.1:0'
    feeds = { bmp = '127.0.0.1:0', fpm = '127.0.0.1:0', quiet = 0.2 }
    guard = { percent = 50, min_routes = 1 }
";

const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];
const SERVER_ROUTES: [&str; 5] = [
    "/",
    "/api/status",
    "/api/history",
    "/api/explain?address=10.1.0.1",
    "/api/explain?address=nonsense",
];

static RELEASED: LazyLock<Surface> = LazyLock::new(|| Session::record(Released, Released));

struct Session<'a> {
    workspace: &'a Workspace,
    client: Build,
    daemons: Build,
    surface: Surface,
}

impl<'a> Session<'a> {
    /// Checks the answers on the way, and returns the shape of all that was printed or served.
    fn record(client: Build, daemons: Build) -> Surface {
        let workspace = Workspace::new();
        let mut session = Session {
            workspace: &workspace,
            client,
            daemons,
            surface: Surface::default(),
        };
        session.with_a_card();
        session.with_a_server_of_files();
        session.with_a_live_server();
        session.with_a_replayed_router();
        session.start("demo", "demo --http 127.0.0.1:0 --routes 100");
        session.surface
    }

    fn start(&mut self, name: &str, line: &str) -> Daemon<'a> {
        let daemon = Daemon::start(self.workspace, self.daemons, line);
        self.surface.add_json(name, &daemon.report);
        daemon
    }

    /// Runs a client command that ends with the daemon's address.
    #[track_caller]
    fn ask(&mut self, command: &str, address: &str) -> Value {
        let line = format!("{command} {address}");
        let report = self.workspace.json(self.client, &line);
        self.surface.add_json(&format!("`{command}`"), &report);
        report
    }

    fn fetch(&mut self, name: &str, daemon: &Daemon, paths: &[&str]) {
        for path in paths {
            let reply = daemon.get(path);
            let route = format!("{name} {path}");
            let answer = format!("{route} gives {} {}", reply.code, reply.content_type);
            self.surface.add(answer);
            if *path == "/metrics" {
                self.surface.add_metrics(name, &reply.body);
            } else if reply.content_type == "application/json" {
                self.surface.add_json(&route, &reply.body.parse().unwrap());
            }
        }
    }

    fn with_a_card(&mut self) {
        let card = self.start("card", CARD);
        let address = card.address();
        self.fetch("empty card", &card, &PROBES);

        let compile = "compile @routes.txt --table mpls=@mpls.txt -o @table.fib";
        let image = self.workspace.json(self.client, compile);
        let pushed = self.ask("push @table.fib --card", address);
        assert_eq!(pushed[0]["digest"], image["digest"]);
        let status = self.ask("status --card", address);
        assert_eq!(status["digest"], image["digest"]);
        assert_eq!(status["generation"], 1);

        for keys in [
            "10.0.0.1 10.66.0.1 2001:db8:1:2::53 ::1",
            "203.0.113.7 --trace",
            "16 --table mpls",
        ] {
            let from_card = self.ask(&format!("lookup {keys} --card"), address);
            let offline = format!("lookup {keys} --image @table.fib");
            assert_eq!(from_card, self.workspace.json(self.client, &offline));
        }
        self.ask("serve @rib.mrt --once --card", address);
        self.fetch("card", &card, &PROBES);
    }

    fn with_a_server_of_files(&mut self) {
        let server = self.start("serve INPUT", "serve @rib.mrt");
        let loaded = self.ask("load @routes.txt --server", server.address());
        server.comes_to_answer("10.66.0.1", "drop");
        assert_eq!(loaded["digest"], server.card_status()["digest"]);
    }

    fn with_a_live_server(&mut self) {
        let card = self.start("card", CARD);
        self.workspace.write("live.toml", LIVE_CONFIG);
        let line = format!("serve --config @live.toml --card {}", card.address());
        let server = self.start("serve --config", &line);
        self.fetch("waiting server", &server, &PROBES);

        let mut router = Router::connect(&server);
        router.announce(2, "10.1.0.0/16");
        for number in 1..=9 {
            router.announce(1, &format!("10.{number}.0.0/16"));
        }
        card.comes_to_answer("10.9.0.1", "192.0.2.1");
        eventually("the server is in sync and has a history", || {
            server.server_status()["cards"][0]["in_sync"] == true
                && server.get("/api/history").body != "[]"
        });
        self.fetch("server", &server, &PROBES);
        self.fetch("server", &server, &SERVER_ROUTES);

        let status = self.ask("status --server", server.address());
        assert_eq!(status["feeds"][0]["name"], "router");
        assert_eq!(status["peers"][0]["paths"], 9);
        let explanation = self.ask("explain 10.1.0.1 --server", server.address());
        assert_eq!(explanation["paths"][1]["hop"], "192.0.2.2");
        assert_eq!(explanation["cards"][0]["hop"], "192.0.2.1");

        for number in 2..=9 {
            router.withdraw(1, &format!("10.{number}.0.0/16"));
        }
        eventually("the guard holds the loss back", || {
            let status = server.server_status();
            status["peers"][0]["paths"] == 1 && status["cards"][0]["held"] != ""
        });
        // This time the status has an alarm in it.
        self.ask("status --server", server.address());
        let released = self.ask("release --server", server.address());
        assert_eq!(released["cards"][0], card.address());
        card.comes_to_answer("10.9.0.1", "-");
    }

    fn with_a_replayed_router(&mut self) {
        let server = self.start("serve --config", "serve --config @live.toml");
        let sent = self.ask("replay @rib.mrt --bmp", server.listener("bmp"));
        assert!(sent["announced"].as_u64() > Some(0));
        eventually("the server has every path", || {
            server.server_status()["feeds"][0]["tables"][0]["paths"] == sent["announced"]
        });
    }
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn released_clients_work_with_our_daemons() {
    Session::record(Released, Current).assert_keeps(&RELEASED);
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn our_clients_work_with_released_daemons() {
    Session::record(Current, Released).assert_keeps(&RELEASED);
}
