//! Servers with live feeds, and the sending side of a BMP or FPM connection.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Scratch;
use super::process::{ANY_PORT, Daemon};

/// Config under which a feed is synced after a short silence. More `[feeds]` keys may follow it.
pub const QUICK: &str = "[feeds]\nquiet = 0.2\n";

const CONFIG_FILE: &str = "config.toml";

/// Starts a server, with its config file in `scratch`.
pub fn serve(scratch: &Scratch, config: &str, args: &[&str]) -> Daemon {
    let config = scratch.write(CONFIG_FILE, config);
    Daemon::start(&[&["serve", "--config", &config], args].concat())
}

/// Starts a server that listens for BMP.
pub fn station(scratch: &Scratch, config: &str) -> Daemon {
    serve(scratch, config, &["--bmp", ANY_PORT])
}

/// Replaces the config file of a server from [`serve`] and signals it, without waiting.
#[cfg(unix)]
pub fn reload(server: &Daemon, scratch: &Scratch, config: &str) {
    scratch.write(CONFIG_FILE, config);
    server.signal("HUP");
}

/// A connection to a server's feed listener, closed when it is dropped.
pub struct Router(pub TcpStream);

impl Router {
    pub fn connect(server: &Daemon, messages: &[Vec<u8>]) -> Self {
        let address = server.feed.as_ref().expect("the server takes no feed");
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut router = Self(stream);
        router.send(messages);
        router
    }

    pub fn send(&mut self, messages: &[Vec<u8>]) {
        self.0.write_all(&messages.concat()).unwrap();
    }

    /// Waits until the server closes or resets the connection, without having sent anything.
    pub fn wait_until_dropped(mut self) {
        let received = self.0.read(&mut [0]).unwrap_or(0);
        assert_eq!(received, 0);
    }
}
