//! A reverse proxy that serves the page under a path of its own, and can be made to misbehave.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::client::{self, Reply};
use crate::support::process::{ANY_PORT, eventually};

const PREFIX: &str = "/glass";

#[derive(Clone, Copy)]
pub enum Manner {
    Honest,
    /// It keeps requests waiting whose paths have this in them, until its manner changes.
    Slow(&'static str),
    /// It answers those under `/api` itself, with this status and body.
    Answering(u16, &'static str),
    /// It replaces one text by another in what it passes on.
    Editing(&'static str, &'static str),
}

/// Its threads last until the tests end.
pub struct Proxy {
    pub url: String,
    manner: Arc<Mutex<Manner>>,
}

impl Proxy {
    pub fn before(server: &str) -> Self {
        let listener = TcpListener::bind(ANY_PORT).unwrap();
        let proxy = Self {
            url: format!("http://{}{PREFIX}/", listener.local_addr().unwrap()),
            manner: Arc::new(Mutex::new(Manner::Honest)),
        };
        let manner = Arc::clone(&proxy.manner);
        let server = server.to_owned();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let manner = Arc::clone(&manner);
                let server = server.clone();
                thread::spawn(move || relay(stream, &server, &manner));
            }
        });
        proxy
    }

    pub fn turn(&self, manner: Manner) {
        *self.manner.lock().unwrap() = manner;
    }
}

fn relay(mut stream: TcpStream, server: &str, manner: &Mutex<Manner>) -> Option<()> {
    let lines = BufReader::new(&stream).lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let path = head.first()?.split(' ').nth(1)?.strip_prefix(PREFIX)?;
    let manner = || *manner.lock().unwrap();
    eventually(
        "the proxy goes on",
        || !matches!(manner(), Manner::Slow(part) if path.contains(part)),
    );

    let Reply {
        mut code,
        head,
        mut body,
    } = client::get(server, path)?;
    match manner() {
        Manner::Answering(own_code, own_body) if path.starts_with("/api") => {
            code = own_code;
            body = own_body.into();
        }
        Manner::Editing(old, new) => body = body.replace(old, new),
        _ => {}
    }
    let media_type = head.lines().find(|line| line.starts_with("content-type"))?;
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {code} -\r\n{media_type}\r\ncontent-length: {length}\r\nconnection: close"
    );
    write!(stream, "{head}\r\n\r\n{body}").ok()
}
