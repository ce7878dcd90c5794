//! Builds a table, compiles it, proves the image right, and looks addresses up in it.
//!
//! `cargo run --example library`

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr};

use fibforge::{Dataplane, Fib, Hop, Image, KeyKind, NO_ROUTE, Prefix, Schemes};

const ROUTES: [(&str, &str); 3] = [
    ("198.51.100.0/24", "192.0.2.1"),
    ("198.51.100.128/25", "192.0.2.2,192.0.2.3"),
    ("203.0.113.0/24", "drop"),
];

fn main() -> Result<(), Box<dyn Error>> {
    // `fibforge::Loader` makes such tables from MRT, BMP or text files.
    let mut routes: Vec<(Prefix, Hop)> = Vec::new();
    for (prefix, hop) in ROUTES {
        routes.push((prefix.parse()?, hop.parse()?));
    }
    let tables = [Fib::new(KeyKind::Ipv4, routes)?];

    let schemes = Schemes::default().with(KeyKind::Ipv4, "bittrie:degree=4".parse()?);
    let bytes = fibforge::compile(&tables, &schemes)?.to_bytes();

    // A dataplane answers from the image's bytes alone, as a card does.
    let dataplane = Dataplane::new(Image::from_bytes(&bytes)?)?;
    assert!(fibforge::verify(&dataplane, &tables).passed());
    println!("{} bytes, digest {}", bytes.len(), dataplane.digest());

    for address in [
        "198.51.100.7",
        "198.51.100.200",
        "203.0.113.1",
        "192.0.2.99",
    ] {
        match dataplane.lookup(address.parse::<IpAddr>()?) {
            Some(hop) => println!("{address} goes to {hop}"),
            None => println!("{address} has no route"),
        }
    }

    // Batches are much faster. They give ids, which `Table::hops` turns into hops.
    let first = Ipv4Addr::new(198, 51, 100, 0).to_bits();
    let addresses: Vec<u32> = (first..first + 1024).collect();
    let mut ids = vec![NO_ROUTE; addresses.len()];
    let table = dataplane.table("ipv4").ok_or("there is no IPv4 table")?;
    table.lookup_ipv4(&addresses, &mut ids);
    let routed = ids.iter().filter(|id| **id != NO_ROUTE).count();
    println!("{routed} of {} addresses have a route", ids.len());
    Ok(())
}
