//! What the long-running commands share: a runtime, an allow-list, signals, and word to systemd.

use std::io;

use ipnet::IpNet;
#[cfg(unix)]
use sd_notify::NotifyState;
use tokio::runtime::Runtime;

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

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Signal {
    /// SIGINT or SIGTERM.
    Stop,
    /// SIGHUP.
    #[cfg_attr(not(unix), expect(dead_code))]
    Reload,
}

/// Signals are caught from its creation on, not from the first wait.
pub(super) struct Signals(#[cfg(unix)] [tokio::signal::unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    pub fn catch() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::hangup())?,
        ]))
    }

    /// A daemon that waits here has finished starting or reloading, so this keeps systemd informed.
    pub async fn next(&mut self) -> Signal {
        notify(&[NotifyState::Ready]);
        let [interrupt, terminate, hangup] = &mut self.0;
        let signal = tokio::select! {
            _ = interrupt.recv() => Signal::Stop,
            _ = terminate.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        };
        match signal {
            Signal::Stop => notify(&[NotifyState::Stopping]),
            Signal::Reload => {
                let now = NotifyState::monotonic_usec_now();
                notify(
                    &[NotifyState::Reloading]
                        .into_iter()
                        .chain(now)
                        .collect::<Vec<_>>(),
                );
            }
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
        Ok(Self())
    }

    pub async fn next(&mut self) -> Signal {
        drop(tokio::signal::ctrl_c().await);
        Signal::Stop
    }
}
