//! A minimal HTTP/1.1 client, which sends a path exactly as it is given.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::support::process::PATIENCE;

pub struct Reply {
    pub code: u16,
    /// The status line and the headers, in lower case.
    pub head: String,
    pub body: String,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

pub fn get(address: &str, path: &str) -> Option<Reply> {
    request(address, "GET", path, "")
}

/// Returns `None` if the server refuses or closes the connection without an answer.
pub fn request(address: &str, method: &str, path: &str, body: &str) -> Option<Reply> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let length = body.len();
    let text = format!(
        "{method} {path} HTTP/1.1\r\nHost: {address}\r\nContent-Length: {length}\r\n\r\n{body}"
    );
    stream.write_all(text.as_bytes()).ok()?;
    read_reply(BufReader::new(stream))
}

fn read_reply(mut reader: impl BufRead) -> Option<Reply> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if reader.read_line(&mut head).ok()? == 0 {
            return None;
        }
    }
    let head = head.to_lowercase();
    let code = head.split(' ').nth(1).unwrap().parse().unwrap();
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length:"))
        .unwrap();
    let length = length.trim().parse().unwrap();

    let mut body = String::new();
    reader.take(length).read_to_string(&mut body).unwrap();
    Some(Reply { code, head, body })
}
