//! Headless Chromium, driven over WebDriver.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use super::request;
use crate::support::process::{eventually, run};

pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";

pub struct Browser {
    driver: Child,
    address: String,
    session: String,
}

impl Browser {
    pub fn start() -> Self {
        let driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn();
        let driver = driver.expect("cannot run chromedriver");
        let mut browser = Self {
            driver,
            address: String::new(),
            session: "/session".into(),
        };
        let mut lines = BufReader::new(browser.driver.stdout.as_mut().unwrap())
            .lines()
            .map(Result::unwrap);
        let started = lines
            .find(|line| line.contains("started successfully"))
            .unwrap();
        browser.address = format!(
            "127.0.0.1:{}",
            started.rsplit(' ').next().unwrap().trim_end_matches('.')
        );
        // No name resolves, so traffic stays on loopback.
        let mut args = vec![
            "--headless",
            "--disable-background-networking",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        // Chromium's sandbox does not start under root.
        args.extend((run("id", &["-u"], b"").ok().trim() == "0").then_some("--no-sandbox"));
        let wanted = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "ALL" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    pub fn post(&self, command: &str, body: Value) -> Value {
        let reply = request(
            &self.address,
            "POST",
            &format!("{}{command}", self.session),
            &body.to_string(),
        )
        .unwrap();
        assert_eq!(reply.code, 200, "{}", reply.body);
        reply.json()["value"].take()
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    pub fn emulate(&self, command: &str, params: Value) {
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": format!("Emulation.{command}"), "params": params }),
        );
    }

    pub fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        let keyboard =
            json!({ "type": "key", "id": "keyboard", "actions": strokes.collect::<Vec<_>>() });
        self.post("/actions", json!({ "actions": [keyboard] }));
    }

    /// Waits until the first element that matches shows all these texts.
    #[track_caller]
    pub fn sees(&self, selector: &str, texts: &[&str]) {
        eventually(&format!("{selector} shows {texts:?}"), || {
            let shown = self.evaluate(&format!(
                "document.querySelector({selector:?})?.innerText ?? ''"
            ));
            texts
                .iter()
                .all(|text| shown.as_str().unwrap().contains(text))
        });
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request(&self.address, "DELETE", &self.session, "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
