//! The sending side of a BMP or FPM connection.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Scratch;
use super::process::Daemon;

pub const QUICK: &str = "[feeds]\nquiet = 0.2\n";

pub fn serve(scratch: &Scratch, config: &str, args: &[&str]) -> Daemon {
    Daemon::start(
        &[
            &["serve", "--config", &scratch.write("config.toml", config)],
            args,
        ]
        .concat(),
    )
}

pub fn station(scratch: &Scratch, config: &str) -> Daemon {
    serve(scratch, config, &["--bmp", "127.0.0.1:0"])
}

pub struct Router(pub TcpStream);

impl Router {
    pub fn connect(server: &Daemon, messages: &[Vec<u8>]) -> Self {
        let mut router = Self(TcpStream::connect(server.feed.as_ref().unwrap()).unwrap());
        router.0.set_nodelay(true).unwrap();
        router.send(messages);
        router
    }

    pub fn send(&mut self, messages: &[Vec<u8>]) {
        self.0.write_all(&messages.concat()).unwrap();
    }

    pub fn wait_until_dropped(mut self) {
        assert_eq!(self.0.read(&mut [0]).unwrap_or(0), 0);
    }
}
