//! A user's own traffic, as a list of the addresses that it goes to.

use std::io::Read;
use std::net::IpAddr;

use crate::feed::{self, Fault, Lines, strip_cell};
use crate::route::{Key, KeyKind, quote};

const MAX_ADDRESSES: usize = 1 << 24;

/// In their order, with their repeats.
#[derive(Debug)]
pub(crate) struct Addresses(Vec<IpAddr>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum AddressesError {
    #[error("{0}")]
    Input(Fault),
    #[error(
        "line {line}: {} is not an IP address; expected one a line",
        quote(text)
    )]
    NotAnAddress { line: u64, text: String },
    #[error("line {line}: there are more than the limit of {MAX_ADDRESSES} addresses")]
    TooMany { line: u64 },
    #[error("it has no address")]
    Empty,
}

impl Addresses {
    /// Reads one address a line, perhaps under a heading, compressed or not.
    pub fn read(input: impl Read) -> Result<Self, AddressesError> {
        let mut lines = Lines::new(feed::decompress(input).map_err(AddressesError::Input)?);
        let mut addresses = Vec::new();
        let mut is_first = true;
        while let Some((line, text)) = lines.next_line().map_err(AddressesError::Input)? {
            let text = strip_cell(text);
            if text.is_empty() {
                continue;
            }
            let is_heading = is_first && !text.contains(|c: char| c.is_ascii_digit() || c == ':');
            is_first = false;
            match text.parse() {
                Ok(_) if addresses.len() == MAX_ADDRESSES => {
                    return Err(AddressesError::TooMany { line });
                }
                Ok(address) => addresses.push(address),
                Err(_) if is_heading => {}
                Err(_) => {
                    let text = text.to_owned();
                    return Err(AddressesError::NotAnAddress { line, text });
                }
            }
        }
        if addresses.is_empty() {
            return Err(AddressesError::Empty);
        }
        Ok(Self(addresses))
    }

    pub fn of_kind(&self, kind: KeyKind) -> Vec<Key> {
        let keys = self.0.iter().map(|address| Key::from(*address));
        keys.filter(|key| key.kind() == kind).collect()
    }
}
