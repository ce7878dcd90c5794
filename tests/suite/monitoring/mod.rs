//! Running and watching the daemons: the looking glass, metrics, logs, systemd and the package.

mod browser;
mod client;
mod daemons;
mod http;
mod metrics;
mod monitored;
mod package;
mod page;
mod page_faults;
mod proxy;
