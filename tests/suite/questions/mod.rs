//! An operator's questions: what is there, who sent it, and what was it earlier.

mod freeze;
mod listing;
mod past;
mod real;
mod until;

use std::time::SystemTime;

use crate::support::process::{Daemon, Run, fibforge};

/// Runs a command with `--server`.
fn ask(server: &Daemon, args: &[&str]) -> Run {
    fibforge(&[args, &["--server", &server.address]].concat())
}

/// The present moment, as seconds since 1970.
fn now() -> String {
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    format!("{}.{:06}", time.as_secs(), time.subsec_micros())
}
