//! Why an XDP card cannot start, or go on.

use std::error::Error;
use std::{fs, io};

use super::shared::MAX_PORTS;

#[derive(Debug, thiserror::Error)]
pub(crate) enum XdpError {
    #[error("cannot ask the kernel about its interfaces: {0}")]
    Netlink(io::Error),
    #[error("there is no interface {name:?}; there are {known}")]
    NoInterface { name: String, known: String },
    #[error("{0} is not an Ethernet interface")]
    NotEthernet(String),
    #[error("a card has at most {MAX_PORTS} interfaces")]
    TooManyPorts,
    #[error("another card is running on {0}")]
    Taken(String),
    #[error("{0} has someone else's XDP program; `ip link set dev {0} xdp off` removes that")]
    OtherProgram(String),
    #[error(
        "XDP has no engine for {kind} as {scheme}; it has nha:layout=tuned and window, with hop=16"
    )]
    Engine { kind: &'static str, scheme: String },
    #[error("the profile's memories take more than XDP's limit of 4 GiB")]
    TooLarge,
    #[error("XDP needs root, or CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON; this process lacks {0}")]
    NotPermitted(String),
    #[error("the kernel refuses the program, which needs Linux 5.18 or later, with BPF: {0}")]
    Refused(String),
    #[error("cannot attach the program to {name}: {cause}")]
    Attach { name: String, cause: io::Error },
    #[error("processor {0} does not finish its packet")]
    Stuck(usize),
}

impl XdpError {
    /// Tells a lack of privilege from anything else that the kernel has against a program or a map.
    pub(super) fn of_kernel(error: impl Error) -> Self {
        let missing = missing_capabilities();
        if !missing.is_empty() {
            return Self::NotPermitted(missing.join(", "));
        }
        let mut parts = Vec::new();
        let mut next: Option<&dyn Error> = Some(&error);
        while let Some(cause) = next {
            // The verifier's log is long, and ends with its reason and its statistics.
            let text = cause.to_string();
            let lines: Vec<&str> = text.lines().collect();
            parts.push(lines[lines.len().saturating_sub(6)..].join("; "));
            next = cause.source();
        }
        Self::Refused(parts.join(": "))
    }
}

/// Those that loading and attaching a program take, and that this process lacks.
fn missing_capabilities() -> Vec<&'static str> {
    const NET_ADMIN: u64 = 1 << 12;
    const SYS_ADMIN: u64 = 1 << 21;
    const PERFMON: u64 = 1 << 38;
    const BPF: u64 = 1 << 39;

    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let digits = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = digits.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    let needs = [
        ("CAP_BPF", BPF | SYS_ADMIN),
        ("CAP_NET_ADMIN", NET_ADMIN),
        ("CAP_PERFMON", PERFMON | SYS_ADMIN),
    ];
    let missing = needs
        .into_iter()
        .filter(|(_, any)| held.is_some_and(|held| held & any == 0));
    missing.map(|(name, _)| name).collect()
}
