//! Text in the forms that people and other programs write.

use crate::support::process::print_routes;
use crate::support::{assert_mentions, read_fixture, refusal, routes};

#[test]
fn headers_titles_masks_and_default_give_the_same_routes() {
    for text in [
        "prefix,next_hop\ndefault,192.0.2.1\n10.0.0.0/8,192.0.2.2\n",
        "Routes of 192.0.2.9;;\n01/02/2024\n\n\
         \"Prefix\";\"Next Hop\"\n0.0.0.0/0;192.0.2.1\n10.0.0.0/8;192.0.2.2\n",
        "sep=,\nNetz,Ziel\n0.0.0.0/0,192.0.2.1\nNetz,Ziel\n10.0.0.0/8,192.0.2.2\n",
        "id,gateway,comment,network\n\
         1,192.0.2.1,\"up, stream\",0.0.0.0/0\n2,192.0.2.2,,10.0.0.0/8\n",
        "Prefix      Next Hop\n\
         ---------   --------\n\
         DEFAULT     192.0.2.1\n\
         10.0.0.0/8  192.0.2.2\n",
        "```\ndefault\u{a0}via\u{a0}192.0.2.1\n10.0.0.0/8\u{a0}192.0.2.2\n```\n",
        "0.0.0.0 0.0.0.0 192.0.2.1\n10.0.0.0,255.0.0.0,192.0.2.2\n",
        "0.0.0.0\t0\t192.0.2.1\n10.0.0.0/255.0.0.0 192.0.2.2\n",
        "network,mask,gateway,metric\n0.0.0.0,0.0.0.0,192.0.2.1,5\n10.0.0.0,/8,192.0.2.2,5\n",
    ] {
        assert_eq!(
            routes(text.as_bytes()),
            ["0.0.0.0/0 192.0.2.1", "10.0.0.0/8 192.0.2.2"],
            "{text}"
        );
    }
}

#[test]
fn default_is_of_its_gateways_family_or_else_ipv4() {
    let text = b"default 2001:DB8::1\ndefault drop";

    assert_eq!(routes(text), ["0.0.0.0/0 drop", "::/0 2001:db8::1"]);
}

#[test]
fn a_group_in_the_last_column_needs_no_quotes() {
    let text = b"prefix,hop\n1.0.0.0/8,192.0.2.1,192.0.2.2";

    assert_eq!(routes(text), ["1.0.0.0/8 192.0.2.1,192.0.2.2"]);
}

#[test]
fn an_aligned_table_is_read_by_its_columns() {
    let text = "  Comment     Prefix        Metric  Next Hop    Interface
  to Zürich   10.1.0.0/16        5  192.0.2.1   eth0
                                 5  192.0.2.2   eth0
              10.2.0.0/16           connected   eth1
  désactivé   10.3.0.0/16      200              Null0
              10.4.0.0/16           no route
";

    assert_eq!(
        routes(text.as_bytes()),
        [
            "10.1.0.0/16 192.0.2.1,192.0.2.2",
            "10.2.0.0/16 %eth1",
            "10.3.0.0/16 drop"
        ]
    );
}

#[test]
fn a_row_that_could_be_misread_is_refused() {
    for (text, cause) in [
        (
            "prefix  hop  dev  metric\n10.0.0.0/8   eth0   5",
            "fewer cells",
        ),
        (
            "10.0.0.0/8  192.0.2.1\n            192.0.2.2  eth0",
            "further next hop",
        ),
        (
            "prefix      hop\n            192.0.2.2",
            "none stands above",
        ),
    ] {
        assert_mentions(&refusal(text.as_bytes()), &["line 2: ", cause]);
    }
    let labels = refusal(b"prefix      hop\n10.0.0.0/8  a\n            b");
    assert_mentions(&labels, &["line 3: ", "only gateways and interfaces"]);
}

#[test]
fn a_lone_number_after_an_address_is_a_hop_and_not_a_length() {
    assert_eq!(routes(b"10.0.0.0 8"), ["10.0.0.0/32 8"]);
}

#[test]
fn a_mistyped_first_route_is_no_title() {
    for first in [
        "l0.0.0.0/8 a",
        "10.0.0/8 a",
        "10.0.0.256 a",
        "defualt 192.0.2.1",
        "2001:db8::g/32 a",
        "x 10.0.0.0/8 a",
        "x,y,10.0.0.1",
    ] {
        let error = refusal(format!("{first}\n1.0.0.0/8 a").as_bytes());

        assert_mentions(&error, &["line 1: ", "not a prefix"]);
    }
}

#[test]
fn a_title_comes_only_before_routes_and_is_told() {
    let before_routes = print_routes(&[], b"My routes\n1.0.0.0/8 a").stderr;
    let after_routes = refusal(b"1.0.0.0/8 a\nlate words");
    let alone = refusal(b"hello world");

    assert_mentions(&before_routes, &["line 1 is taken as a title"]);
    assert_mentions(&after_routes, &["line 2: ", "not a prefix"]);
    assert_mentions(&alone, &["no usable routes", "\"hello world\""]);
}

#[test]
fn a_list_of_prefixes_needs_a_default_hop() {
    let list = b"prefix\n10.0.0.0/8\n192.0.2.7\n11.0.0.0/8 7\n";

    let error = print_routes(&[], list).refused();
    let printed = print_routes(&["--default-hop=drop"], list).ok();

    assert_mentions(&error, &["line 2", "--default-hop"]);
    assert_eq!(
        printed,
        "10.0.0.0/8\tdrop\n11.0.0.0/8\t7\n192.0.2.7/32\tdrop\n"
    );
}

#[test]
fn a_prefix_with_a_netmask_takes_the_default_hop() {
    let printed = print_routes(&["--default-hop=drop"], b"10.0.0.0 255.0.0.0").ok();

    assert_eq!(printed, "10.0.0.0/8\tdrop\n");
}

#[test]
fn pfx2as_gives_the_first_origin_as_a_label() {
    let text = b"10.0.0.0\t8\t64500\n11.0.0.0\t8\t64501_64500,64502\n2001:db8::\t32\t64503\n";

    assert_eq!(
        routes(text),
        [
            "10.0.0.0/8 64500",
            "11.0.0.0/8 64501",
            "2001:db8::/32 64503"
        ]
    );
}

/// Both files are what iproute2 printed for one set of routes; `fixtures/make-ip-routes.sh` sets
/// them up.
#[test]
fn ip_route_gives_what_the_kernel_forwards_by() {
    let expected = [
        "0.0.0.0/0 192.0.2.1",
        "10.1.0.0/16 drop",
        "10.2.0.0/16 192.0.2.1*2,192.0.2.2",
        "10.3.0.1/32 fe80::1%v0",
        "10.5.0.0/16 198.51.100.1%v1",
        "10.6.0.0/16 192.0.2.3,192.0.2.4",
        "10.9.0.0/16 punt",
        "192.0.2.0/24 %v0",
        "::/0 %v1",
        "2001:db8::/64 %v0",
        "2001:db8:1::/48 fe80::1%v0,fe80::2%v1",
    ];

    for name in ["ip-route.txt", "ip-route.json"] {
        assert_eq!(routes(&read_fixture(name)), expected, "{name}");
    }
}

#[test]
fn json_that_is_cut_or_holds_no_routes_is_refused() {
    let cut = refusal(&read_fixture("ip-route.json")[..200]);
    let links = refusal(b"[{\"ifname\":\"lo\"}]");

    assert_mentions(&cut, &["record", "at byte", "cut short"]);
    assert_mentions(&links, &["record 1", "ip -j route"]);
}

#[test]
fn the_lowest_metric_wins_and_the_losers_are_counted() {
    let text = b"default via 192.0.2.2 metric 9\ndefault via 192.0.2.1 metric 1\n";

    let run = print_routes(&[], text);

    assert_mentions(&run.stderr, &["another is preferred", ": 1"]);
    assert_eq!(run.ok(), "0.0.0.0/0\t192.0.2.1\n");
}

#[test]
fn the_table_of_route_n_is_read_by_its_header() {
    let text = "Kernel IP routing table
Destination     Gateway         Genmask         Flags Metric Ref    Use Iface
0.0.0.0         192.0.2.1       0.0.0.0         UG    0      0        0 eth0
192.0.2.0       0.0.0.0         255.255.255.0   U     0      0        0 eth0
";

    assert_eq!(
        routes(text.as_bytes()),
        ["0.0.0.0/0 192.0.2.1", "192.0.2.0/24 %eth0"]
    );
}

/// Lines of several kinds, as `bgpdump -m` prints them.
pub const BGPDUMP: &str = "\
TABLE_DUMP2|1|B|192.0.2.1|64501|10.0.0.0/8|64501 1 2|IGP|192.0.2.1|0|0|1:2 no-export|NAG||
TABLE_DUMP2|1|B|192.0.2.2|64502|10.0.0.0/8|(7 8) 64502 {1,2,3}|IGP|192.0.2.2|0|0||NAG||
TABLE_DUMP2|1|B|::|0|::/0||INCOMPLETE|255.255.255.255|0|0||NAG||
BGP4MP_AP|2|A|192.0.2.1|64501|11.0.0.0/8|1|64501|IGP|192.0.2.8|0|0||NAG||
BGP4MP_AP|2|A|192.0.2.1|64501|11.0.0.0/8|2|64501|IGP|192.0.2.9|0|0||NAG||
BGP4MP_AP|2|W|192.0.2.1|64501|11.0.0.0/8|1
BGP4MP_ET|2.5|A|192.0.2.3|64503|12.0.0.0/8|64503|IGP|192.0.2.3|0|0||NAG||
BGP4MP|3|STATE|192.0.2.3|64503|6|1
";

#[test]
fn bgpdump_lines_are_paths_that_compete() {
    assert_eq!(
        routes(BGPDUMP.as_bytes()),
        ["10.0.0.0/8 192.0.2.2", "11.0.0.0/8 192.0.2.9"]
    );
}

#[test]
fn a_cut_bgpdump_line_is_refused() {
    let error = refusal(&BGPDUMP.as_bytes()[..66]);

    assert_mentions(&error, &["line 1", "cut short"]);
}
