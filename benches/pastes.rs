//! How long a million routes take to load in each format of text, beside the plain table.
//!
//! `FIBFORGE_DATA=DIRECTORY cargo bench --bench pastes`

use std::env;
use std::error::Error;
use std::path::Path;
use std::time::{Duration, Instant};

use fibforge::{Fib, LoadError, Loader};

const ROUNDS: usize = 5;

/// A format with one path a prefix. `PREFIX` and `HOP` stand for their values.
struct Format {
    name: &'static str,
    head: &'static str,
    route: &'static str,
    separator: &'static str,
    tail: &'static str,
}

const fn lines(name: &'static str, head: &'static str, route: &'static str) -> Format {
    Format {
        name,
        head,
        route,
        separator: "\n",
        tail: "\n",
    }
}

const fn json(
    name: &'static str,
    head: &'static str,
    route: &'static str,
    tail: &'static str,
) -> Format {
    Format {
        name,
        head,
        route,
        separator: ",",
        tail,
    }
}

const PLAIN: Format = lines("plain", "", "PREFIX\tHOP");

#[rustfmt::skip]
const FORMATS: [Format; 16] = [
    lines("frr-route", "", "B>* PREFIX [20/0] via HOP, eth0, weight 1, 00:05:00"),
    lines("cisco-route", "Gateway of last resort is not set\n", "B        PREFIX [20/0] via HOP, 00:05:00"),
    lines("show-bgp", "   Network          Next Hop            Metric LocPrf Weight Path\n", "*> PREFIX  HOP                0             0 64512 64600 64601 i"),
    lines("cef", "Prefix               Next Hop             Interface\n", "PREFIX      HOP            Ethernet1"),
    lines("junos-route", "inet.0: 1 destinations, 1 routes\n", "PREFIX    *[BGP/170] 00:05:00, localpref 100\n                      AS path: 64512 64600 I, validation-state: unverified\n                    >  to HOP via ae0.0"),
    lines("junos-forwarding", "Routing table: default.inet\nDestination Type RtRef Next hop Type Index NhRef Netif\n", "PREFIX    user     0 HOP          ucst      580     3 ae0.0"),
    lines("bird", "BIRD 2.0.12 ready.\n", "PREFIX      unicast [p1 12:00:00.000] * (100) [AS64512i]\n\tvia HOP on eth0"),
    lines("bgpctl", "flags ovs destination gateway lpref med aspath origin\n", "*>      N PREFIX      HOP          100     0 64512 64600 i"),
    lines("ip-route", "", "PREFIX via HOP dev eth0 proto bgp metric 20"),
    lines("bsd", "Destination Gateway Flags Netif Expire\n", "PREFIX     HOP          UG1        em0"),
    lines("bgpreader", "", "R|R|1700000000.000000|ris|lab|||64512|192.0.2.1|PREFIX|HOP|64512 64600|64600|||"),
    lines("bgpkit", "", "A|1700000000|192.0.2.1|64512|PREFIX|64512 64600|IGP|HOP|0|0||false||"),
    json("ip-route, JSON", "[", r#"{"dst":"PREFIX","gateway":"HOP","dev":"eth0","protocol":"bgp","metric":20,"flags":[]}"#, "]"),
    json("gobgp, JSON", "{", r#""PREFIX":[{"nlri":{"prefix":"PREFIX"},"age":1798200422,"best":true,"attrs":[{"type":1,"value":2},{"type":2,"as_paths":[{"segment_type":2,"num":1,"asns":[64512]}]},{"type":3,"nexthop":"HOP"}],"stale":false}]"#, "}"),
    json("show-bgp, JSON", r#"{"tableVersion":9,"routes":{"#, r#""PREFIX":[{"valid":true,"bestpath":true,"selectionReason":"First path received","pathFrom":"external","network":"PREFIX","version":1,"weight":0,"peerId":"192.0.2.11","path":"64501","origin":"IGP","nexthops":[{"ip":"HOP","afi":"ipv4","used":true}]}]"#, "}}"),
    json("frr-route, JSON", "{", r#""PREFIX":[{"prefix":"PREFIX","prefixLen":24,"protocol":"bgp","vrfId":0,"vrfName":"default","selected":true,"destSelected":true,"distance":20,"metric":0,"installed":true,"table":254,"internalStatus":16,"internalFlags":8,"internalNextHopNum":1,"internalNextHopActiveNum":1,"nexthopGroupId":9,"installedNexthopGroupId":9,"uptime":"00:05:00","nexthops":[{"flags":3,"fib":true,"ip":"HOP","afi":"ipv4","interfaceIndex":2,"interfaceName":"eth0","active":true,"weight":1}]}]"#, "}"),
];

impl Format {
    fn print(&self, tables: &[Fib]) -> String {
        let mut routes = Vec::new();
        for (prefix, hop) in tables.iter().flat_map(Fib::iter) {
            let route = self.route.replace("PREFIX", &prefix.to_string());
            routes.push(route.replace("HOP", &hop.to_string()));
        }
        [self.head, &routes.join(self.separator), self.tail].concat()
    }
}

fn load(text: &str) -> Result<(Vec<Fib>, Duration), LoadError> {
    let start = Instant::now();
    let tables = Loader::new().read("paste", text.as_bytes())?.finish()?;
    Ok((tables, start.elapsed()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = env::var("FIBFORGE_DATA")?;
    let path = Path::new(&directory).join("tables/internet-1m.txt.gz");
    let tables = Loader::new().read_file(path)?.finish()?;
    let plain = PLAIN.print(&tables);

    println!(
        "{:18}{:>6}{:>9}{:>10}",
        "format", "MB", "seconds", "of plain"
    );
    for format in FORMATS {
        let text = format.print(&tables);
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            let (_, base) = load(&plain)?;
            let (read, time) = load(&text)?;
            assert!(read == tables, "{} gives other routes", format.name);
            rounds.push((time.div_duration_f64(base), time.as_secs_f64()));
        }
        rounds.sort_by(|one, other| one.0.total_cmp(&other.0));
        let (ratio, seconds) = rounds[ROUNDS / 2];
        let megabytes = text.len() / 1_000_000;
        println!(
            "{:18}{megabytes:>6}{seconds:>9.2}{ratio:>10.2}",
            format.name
        );
    }
    Ok(())
}
