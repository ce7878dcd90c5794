//! Tables in formats that are not read, so that a refusal can say what to run instead.

#[derive(Debug)]
pub(crate) struct Foreign {
    /// One of its lines has all of these, in this order.
    marks: &'static [&'static str],
    pub name: &'static str,
    pub advice: &'static str,
}

const FEED_OR_TABLE: &str = "send the routes by BMP, or write them as PREFIX HOP";
const JUNOS_BRIEF: &str = "run `show route` or `show route forwarding-table` without options";
const WHOLE_TABLE: &str =
    "run `show ip route`, `show ip bgp` or `bgpctl show rib` for the whole table";
const ONE_LINE_EACH: &str = "run `bgpdump -m`, or give the MRT file itself";
const WINDOWS: &str = "run `Get-NetRoute | Select-Object @{n='Prefix';e='DestinationPrefix'},NextHop | Export-Csv -NoTypeInformation routes.csv`";

const fn foreign(
    marks: &'static [&'static str],
    name: &'static str,
    advice: &'static str,
) -> Foreign {
    Foreign {
        marks,
        name,
        advice,
    }
}

#[rustfmt::skip]
const FORMATS: [Foreign; 23] = [
    foreign(&["IP Route Table for VRF \""], "NX-OS's `show ip route`", "run `show ip bgp` for its BGP routes, or write the routes as PREFIX HOP"),
    foreign(&["IPv6 Routing Table for VRF \""], "NX-OS's `show ipv6 route`", "run `show bgp ipv6 unicast` for its BGP routes, or write the routes as PREFIX HOP"),
    foreign(&["BGP routing table entry for "], "the details of single BGP routes", WHOLE_TABLE),
    foreign(&["Routing entry for "], "the details of single routes", WHOLE_TABLE),
    foreign(&["\"advertisedTo\""], "FRR's detailed JSON", "run `show ip bgp json` without `detail`"),
    foreign(&["ID  Network", "Next Hop"], "one of GoBGP's Adj-RIBs", "run `gobgp global rib`, which marks the best paths"),
    foreign(&["flags", "prio", "destination", "gateway"], "`bgpctl show fib`", "run `bgpctl show rib`, or `netstat -rn`"),
    foreign(&["\"exit_nexthop\""], "bgpctl's JSON", "run `bgpctl show rib` without -j"),
    foreign(&["Destination", "P Prf", "Metric 1"], "Junos's `show route terse`", JUNOS_BRIEF),
    foreign(&[" entr", ", ", " announced)"], "Junos's `show route detail`", JUNOS_BRIEF),
    foreign(&["Prefix", "Nexthop", "MED", "Lclpref"], "the routes of one Junos neighbour", JUNOS_BRIEF),
    foreign(&["<rpc-reply"], "Junos's XML", JUNOS_BRIEF),
    foreign(&["\"route-information\""], "Junos's JSON", JUNOS_BRIEF),
    foreign(&["\"vrfs\""], "Arista's JSON", "run the command without `| json`"),
    foreign(&["Destination/Mask", "Proto", "Pre"], "Huawei's or H3C's `display ip routing-table`", FEED_OR_TABLE),
    foreign(&["Dest Prefix", "Type", "Proto"], "Nokia's `show router route-table`", FEED_OR_TABLE),
    foreign(&["Columns: DST-ADDRESS"], "MikroTik's `/ip route print`", "write the routes as PREFIX HOP"),
    foreign(&["Flags: X - disabled, A - active"], "MikroTik's `/ip route print`", "write the routes as PREFIX HOP"),
    foreign(&["Network Destination  ", "Netmask"], "Windows's `route print`", WINDOWS),
    foreign(&["ifIndex DestinationPrefix"], "Windows's `Get-NetRoute`", WINDOWS),
    foreign(&["Iface", "Destination", "RefCnt"], "/proc/net/route", "run `ip route`"),
    foreign(&["TYPE: TABLE_DUMP"], "bgpdump's long form", ONE_LINE_EACH),
    foreign(&["TYPE: BGP4MP"], "bgpdump's long form", ONE_LINE_EACH),
];

pub(super) fn recognise(lines: &[String]) -> Option<&'static Foreign> {
    let mut formats = FORMATS.iter();
    formats.find(|format| lines.iter().any(|line| has_marks(line, format.marks)))
}

fn has_marks(line: &str, marks: &[&str]) -> bool {
    let mut rest = line;
    for mark in marks {
        let Some((_, later)) = rest.split_once(mark) else {
            return false;
        };
        rest = later;
    }
    true
}
