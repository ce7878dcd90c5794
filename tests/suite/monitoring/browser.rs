//! Headless Chromium, driven over WebDriver.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::client::request;
use crate::support::json::Json;
use crate::support::process::{PATIENCE, eventually, kill, run};

// WebDriver's code points for two keys.
pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";

/// A chromedriver process, killed when it is dropped.
struct Driver(Child);

impl Driver {
    fn start() -> Self {
        let child = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("cannot run chromedriver");
        Self(child)
    }

    /// Waits until it listens, and returns its address.
    fn wait_for_address(&mut self) -> String {
        let stdout = BufReader::new(self.0.stdout.as_mut().unwrap());
        let announcement = stdout
            .lines()
            .map(Result::unwrap)
            .find(|line| line.contains("started successfully"))
            .unwrap();
        let (_, port) = announcement.trim_end_matches('.').rsplit_once(' ').unwrap();
        format!("127.0.0.1:{port}")
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        kill(&mut self.0);
    }
}

fn chromium_args() -> Vec<&'static str> {
    let mut args = vec![
        "--headless",
        "--disable-background-networking",
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        // No name resolves, so traffic stays on loopback.
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ];
    // Chromium's sandbox does not start under root.
    if run("id", &["-u"], b"").ok().trim() == "0" {
        args.push("--no-sandbox");
    }
    args
}

/// Sends a WebDriver command that must succeed, and returns its value.
fn post(address: &str, path: &str, body: &Value) -> Value {
    let reply = request(address, "POST", path, &body.to_string()).unwrap();
    assert_eq!(reply.code, 200, "{}", reply.body);
    reply.json()["value"].take()
}

/// A browser window, closed when it is dropped.
pub struct Browser {
    address: String,
    session_path: String,
    _driver: Driver,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let mut driver = Driver::start();
        let address = driver.wait_for_address();
        let wanted = json!({
            "goog:chromeOptions": { "args": chromium_args() },
            "goog:loggingPrefs": { "browser": "ALL" },
        });
        let body = json!({ "capabilities": { "alwaysMatch": wanted } });
        let session = post(&address, "/session", &body);

        let browser = Self {
            address,
            session_path: format!("/session/{}", session["sessionId"].text()),
            _driver: driver,
        };
        browser.visit(url);
        browser
    }

    pub fn visit(&self, url: &str) {
        self.command("/url", json!({ "url": url }));
    }

    /// Types into the search box, in place of what it has.
    pub fn search(&self, text: &str) {
        self.evaluate("document.activeElement.blur()");
        self.press(&format!("/{text}{ENTER}"));
    }

    /// Clicks the first element that matches `selector` and has this text, once there is one.
    #[track_caller]
    pub fn click(&self, selector: &str, text: &str) {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        let click = format!(
            "{all}.filter(it => it.innerText.includes({text:?})).slice(0, 1).map(it => it.click()).length"
        );
        eventually(&format!("{selector} has {text:?}"), || {
            self.evaluate(&click) == 1
        });
    }

    pub fn resize(&self, width: u32) {
        let screen =
            json!({ "width": width, "height": 740, "deviceScaleFactor": 1, "mobile": false });
        self.emulate("setDeviceMetricsOverride", screen);
    }

    /// Waits until nothing sticks out of the screen, or is cut off at the side of its table.
    #[track_caller]
    pub fn fits(&self) {
        let boxes = "[...document.querySelectorAll('html, .rows')]";
        eventually("everything fits the screen's width", || {
            self.evaluate(&format!(
                "{boxes}.every(it => it.scrollWidth <= it.clientWidth)"
            )) == true
        });
    }

    /// What the first element that matches `selector` shows.
    pub fn text(&self, selector: &str) -> String {
        let inner_text = format!("document.querySelector({selector:?})?.innerText ?? ''");
        self.evaluate(&inner_text).text().to_owned()
    }

    fn command(&self, name: &str, body: Value) -> Value {
        let path = format!("{}{name}", self.session_path);
        post(&self.address, &path, &body)
    }

    pub fn go_back(&self) {
        self.command("/back", json!({}));
    }

    /// What the page has written to the console, errors included.
    pub fn console(&self) -> Value {
        self.command("/se/log", json!({ "type": "browser" }))
    }

    /// The value of a JavaScript expression.
    pub fn evaluate(&self, expression: &str) -> Value {
        let script = format!("return {expression}");
        self.command("/execute/sync", json!({ "script": script, "args": [] }))
    }

    /// Calls a method of the DevTools `Emulation` domain.
    pub fn emulate(&self, method: &str, params: Value) {
        let body = json!({ "cmd": format!("Emulation.{method}"), "params": params });
        self.command("/goog/cdp/execute", body);
    }

    pub fn press(&self, keys: &str) {
        let mut strokes = Vec::new();
        for key in keys.chars() {
            strokes.push(json!({ "type": "keyDown", "value": key }));
            strokes.push(json!({ "type": "keyUp", "value": key }));
        }
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes });
        self.command("/actions", json!({ "actions": [keyboard] }));
    }

    /// Waits until the first element that matches `selector` shows all the texts.
    #[track_caller]
    pub fn sees(&self, selector: &str, texts: &[&str]) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let shown = self.text(selector);
            if texts.iter().all(|text| shown.contains(text)) {
                return;
            }
            assert!(
                Instant::now() < deadline,
                "{selector} lacks {texts:?}, and shows {shown:?}"
            );
            thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request(&self.address, "DELETE", &self.session_path, "");
    }
}
