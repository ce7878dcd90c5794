//! What the long-running commands share: a runtime, an allow-list, signals, and notifications to
//! systemd.

use std::io;

use ipnet::IpNet;
#[cfg(unix)]
use sd_notify::NotifyState;
use tokio::runtime::Runtime;
#[cfg(unix)]
use tokio::signal::unix::{self, SignalKind};

use crate::route::Prefix;

pub(super) fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()
}

/// For a command whose only listener without TLS is `--http`.
#[derive(clap::Args)]
pub(super) struct HttpAccess {
    /// Beyond loopback, answer HTTP only from addresses in this prefix
    #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse_network)]
    pub allow: Vec<IpNet>,
}

/// What a signal asks of a daemon.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Signal {
    /// SIGINT or SIGTERM.
    Stop,
    /// SIGHUP.
    #[cfg_attr(not(unix), expect(dead_code))]
    Reload,
}

/// The signals that a daemon acts on. They are caught from [`Signals::catch`] on, so none is lost
/// before the first wait.
#[cfg(unix)]
pub(super) struct Signals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
    hangup: unix::Signal,
}

/// Ctrl-C, which is the only signal on this platform.
#[cfg(not(unix))]
pub(super) struct Signals;

impl Signals {
    /// Waits for a signal to stop, and ignores requests to reload.
    pub async fn stopped(&mut self) {
        while self.next().await != Signal::Stop {}
    }
}

#[cfg(unix)]
impl Signals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            interrupt: unix::signal(SignalKind::interrupt())?,
            terminate: unix::signal(SignalKind::terminate())?,
            hangup: unix::signal(SignalKind::hangup())?,
        })
    }

    /// Waits for a signal. A daemon that waits here has finished starting or reloading, so this
    /// also tells systemd that it is ready, and then what it is about to do.
    pub async fn next(&mut self) -> Signal {
        notify(&[NotifyState::Ready]);
        let signal = tokio::select! {
            _ = self.interrupt.recv() => Signal::Stop,
            _ = self.terminate.recv() => Signal::Stop,
            _ = self.hangup.recv() => Signal::Reload,
        };
        match signal {
            Signal::Stop => notify(&[NotifyState::Stopping]),
            Signal::Reload => match NotifyState::monotonic_usec_now() {
                Ok(now) => notify(&[NotifyState::Reloading, now]),
                Err(_) => notify(&[NotifyState::Reloading]),
            },
        }
        signal
    }
}

/// Does nothing unless a service manager has asked to be told.
#[cfg(unix)]
fn notify(state: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(state) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

#[cfg(not(unix))]
impl Signals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self)
    }

    pub async fn next(&mut self) -> Signal {
        let _ = tokio::signal::ctrl_c().await;
        Signal::Stop
    }
}
