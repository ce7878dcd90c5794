//! What routers, hosts and collectors print, as operators paste it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::process::{fibforge, print_routes, run};
use crate::support::{Scratch, assert_mentions, fixture, read_fixture, refusal, routes};

/// The inputs in a directory of `fixtures/`.
pub fn samples(directory: &str) -> Vec<PathBuf> {
    inputs_in(Path::new(&fixture(directory)))
}

fn inputs_in(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().unwrap() != "expected");
    paths.sort();
    paths
}

fn case(name: &str) -> String {
    String::from_utf8(read_fixture(&format!("cases/text/{name}"))).unwrap()
}

#[track_caller]
fn assert_reads_as(input: &Path, expected: &Path) {
    let printed = fibforge(&["routes", input.to_str().unwrap()]).ok();
    assert_eq!(printed, fs::read_to_string(expected).unwrap(), "{input:?}");
}

/// Each file's name starts with that of the table that was loaded into its program.
fn assert_read_back(outputs: &[PathBuf]) {
    for path in outputs {
        let name = path.file_name().unwrap().to_str().unwrap();
        let (table, _) = name.split_once('.').unwrap();
        assert_reads_as(
            path,
            Path::new(&fixture(&format!("pastes/{table}.expected"))),
        );
    }
}

#[test]
fn each_case_gives_its_expected_routes() {
    let cases = samples("cases/text");
    for path in &cases {
        assert_reads_as(path, &path.with_extension("expected"));
    }
    assert!(cases.len() >= 36, "{} cases", cases.len());
}

#[test]
fn what_real_programs_once_printed_reads_back() {
    let outputs = samples("pastes/printed");
    assert_read_back(&outputs);
    assert!(outputs.len() >= 30, "{} outputs", outputs.len());
}

#[test]
#[ignore = "needs root, iproute2, net-tools, BIRD 2, FRR 8, GoBGP, OpenBGPD and .ci/debian13"]
fn what_real_programs_print_now_reads_back() {
    for (program, forms) in [
        ("frr8", 10),
        ("frr10", 10),
        ("bird1", 3),
        ("bird2", 4),
        ("bird3", 4),
        ("gobgp", 2),
        ("openbgpd", 2),
        ("linux", 12),
    ] {
        let scratch = Scratch::new();
        let directory = scratch.path("");
        run(
            "bash",
            &[&fixture("pastes/make.sh"), program, &directory],
            b"",
        )
        .ok();

        let outputs = inputs_in(Path::new(&directory));
        assert_read_back(&outputs);
        assert_eq!(outputs.len(), forms, "{program}");
    }
}

#[test]
fn a_terminal_changes_nothing() {
    let pagers = [
        " --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08          \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08",
        " --More--         ",
        "---(more 42%)---\r                  \r",
        "\x1b[7m --More-- \x1b[27m\r\x1b[K",
        "\x1b[1;32m",
    ];
    let is_text = |path: &PathBuf| path.extension().unwrap() == "txt";
    for path in samples("cases/text").into_iter().filter(is_text) {
        let text = fs::read_to_string(&path).unwrap();
        let expected = routes(text.as_bytes());
        for pager in pagers {
            let paged = text
                .trim_end()
                .replace('\n', &format!("\x1b[0m\r\n{pager}"));
            let fenced = format!("```text\n{paged}\n```\n");

            assert_eq!(routes(fenced.as_bytes()), expected, "{path:?} {pager:?}");
        }
    }
}

#[test]
fn prompts_may_stand_around_json() {
    let json = case("gobgp-rib.json");
    let paste = format!("[ops@rs1 ~]$ gobgp global rib -j\n{json}\n[ops@rs1 ~]$ \n");

    assert_eq!(routes(paste.as_bytes()), routes(json.as_bytes()));
}

#[test]
fn the_format_is_named_and_can_be_overridden() {
    let headless = b"   10.0.0.0/8  *  [Static/5]";
    let detected = print_routes(&[], case("birdc-show-route.txt").as_bytes());
    let cef_like = b"Prefix      Next Hop   Interface\n10.0.0.0/8  uplink     eth0\n";
    let origins = b"10.0.0.0/8 64512\n10.0.0.0/8 64513\n";

    assert_mentions(&detected.stderr, &["read as `birdc show route`"]);
    assert_mentions(&refusal(cef_like), &["line 2: ", "\"uplink\""]);
    assert_eq!(
        print_routes(&["--input-format=table"], cef_like).ok(),
        "10.0.0.0/8\tuplink\n"
    );
    assert_eq!(
        print_routes(&["--input-format=bgp-tools"], origins).ok(),
        "10.0.0.0/8\t64512\n"
    );
    assert_mentions(
        &print_routes(&["--input-format=junos-route"], headless).refused(),
        &["line 1: ", "has no place in Junos's `show route`"],
    );
}

#[test]
fn vrfs_are_never_merged() {
    let cef = "Prefix          Next Hop        Interface\n";
    let ios = "Codes: C - connected\nGateway of last resort is not set\n";
    let bgp = "   Network          Next Hop            Metric LocPrf Weight Path\n";
    let zebra = |vrf: &str, prefix: &str| {
        format!(
            r#""{prefix}":[{{"protocol":"static","vrfName":"{vrf}","selected":true,
            "nexthops":[{{"fib":true,"ip":"192.0.2.1"}}]}}]"#
        )
    };
    let pastes = [
        format!("r1#sh ip cef vrf red\n{cef}2.0.0.0/8 192.0.2.1 e0\nr1#sh ip cef\n{cef}1.0.0.0/8 192.0.2.1 e0"),
        format!("Routing Table: red\n{ios}S 2.0.0.0/8 [1/0] via 192.0.2.1\n{ios}S 1.0.0.0/8 [1/0] via 192.0.2.1"),
        format!("{bgp}*> 1.0.0.0/8 192.0.2.1 0 i\nInstance red:\n{bgp}*> 2.0.0.0/8 192.0.2.1 0 i"),
        format!("{bgp}*> 1.0.0.0/8 192.0.2.1 0 i\nRoute Distinguisher: 1:1 (default for vrf red)\n*> 2.0.0.0/8 192.0.2.1 0 i"),
        "VRF default:\nS>* 1.0.0.0/8 [1/0] via 192.0.2.1, e0\nVRF red:\nS>* 2.0.0.0/8 [1/0] via 192.0.2.1, e0".into(),
        format!(r#"{{"default":{{{}}},"red":{{{}}}}}"#, zebra("default", "1.0.0.0/8"), zebra("red", "2.0.0.0/8")),
        "$ ip route\n1.0.0.0/8 via 192.0.2.1\n$ ip route show vrf red\n2.0.0.0/8 via 192.0.2.1".into(),
        "vrf,prefix,hop\n,1.0.0.0/8,192.0.2.1\nred,2.0.0.0/8,192.0.2.1".into(),
    ];

    for paste in pastes {
        let unchosen = print_routes(&[], paste.as_bytes());
        let chosen = print_routes(&["--vrf=red"], paste.as_bytes());
        let absent = print_routes(&["--vrf=blue"], paste.as_bytes());

        assert_mentions(&unchosen.stderr, &["--vrf can choose instead: \"red\""]);
        assert_eq!(unchosen.ok(), "1.0.0.0/8\t192.0.2.1\n", "{paste}");
        assert_eq!(chosen.ok(), "2.0.0.0/8\t192.0.2.1\n", "{paste}");
        assert_mentions(
            &absent.refused(),
            &["VRF \"blue\"", "\"default\"", "\"red\""],
        );
    }
}

#[test]
fn without_the_default_vrf_only_a_lone_one_is_taken() {
    let vrf = |name: &str| format!("VRF {name}:\nS>* 1.0.0.0/8 [1/0] via 192.0.2.1, e0\n");

    let lone = print_routes(&[], vrf("red").as_bytes());
    let two = refusal((vrf("red") + &vrf("blue")).as_bytes());

    assert_mentions(&lone.stderr, &["its only VRF, \"red\""]);
    assert_eq!(lone.ok(), "1.0.0.0/8\t192.0.2.1\n");
    assert_mentions(&two, &["choose with --vrf among: \"red\", \"blue\""]);
}

#[test]
fn what_is_cut_or_unclear_is_refused_with_its_line() {
    let ios = "Gateway of last resort is not set\nS 1.0.0.0/8 [1/0] via 192.0.2.1";
    let bgp = "   Network          Next Hop            Metric LocPrf Weight Path\n*> 1.0.0.0/8 192.0.2.1 0 i";
    let frr = "r1# show ip route\nS>* 1.0.0.0/8 [1/0] via 192.0.2.1, e0";
    let bird = "BIRD 2.0.12 ready.\n1.0.0.0/8 blackhole [s 12:00] * (200)";
    let route = "Kernel IP routing table\nDestination Gateway Genmask Flags Metric Ref Use Iface";
    for (start, line, cause) in [
        (ios, " --More-- ", "ends at a pager"),
        (ios, "O 10.0.0.0 [110/2] via 192.0.2.1", "has no length"),
        (ios, "O 10.0.0.0/24 [110/2]", "has no next hop below it"),
        (
            ios,
            "R 10.0.0.0/24 is possibly down,",
            "not a valid next hop",
        ),
        (
            ios,
            "*Dec 25 10:00:00: %LINK-3-UPDOWN: Interface",
            "has no place in Cisco's",
        ),
        (bgp, "*> 2.0.0.0/8", "middle of a route"),
        (bgp, "*> 2.0.0.0/8        192.0.2.1", "middle of a route"),
        (bgp, "*> 2.0.0.0/8        leaf1      0 i", "is a name"),
        (bgp, "*> 192.0.2.7 0 64512 i", "host bits"),
        (frr, "S>* 2.0.0.0/8 [1/0] via 192.0.2.1", "cut short"),
        (
            bird,
            "2.0.0.0/8 unicast [p 12:00] * (100)",
            "has no next hop below it",
        ),
        (route, "default _gateway 0.0.0.0 UG 0 0 0 eth0", "with -n"),
    ] {
        let error = refusal(format!("{start}\n{line}").as_bytes());

        assert_mentions(&error, &["line 3: ", cause]);
    }
}

#[test]
fn the_tables_of_two_routers_are_not_mixed() {
    let paste = "r1#show ip route\nS>* 1.0.0.0/8 [1/0] via 192.0.2.1, e0\n\
                 r2(config)#do show ip route\nS>* 2.0.0.0/8 [1/0] via 192.0.2.1, e0\n";

    assert_mentions(
        &refusal(paste.as_bytes()),
        &["line 4: ", "\"r2\"", "\"r1\""],
    );
}

#[test]
fn a_skipped_next_hop_takes_its_route_with_it() {
    let paste = "S>* 1.0.0.0/8 [1/0] via 192.0.2.1, e0\n  * via 192.0.2.x, e0\n  * via 192.0.2.3, e0\n\
                 S>* 2.0.0.0/8 [1/0] via 192.0.2.1, e0\nbgpd: a peer is up\n\
                 S>* 3.0.0.0/8 [1/0] via 192.0.2.1, e0\n";

    let run = print_routes(&["--lenient"], paste.as_bytes());

    assert_mentions(&run.stderr, &["skipped: 3"]);
    assert_eq!(run.ok(), "2.0.0.0/8\t192.0.2.1\n3.0.0.0/8\t192.0.2.1\n");
}

#[test]
fn what_is_left_out_or_punted_is_counted() {
    for (name, warning) in [
        (
            "ios-bgp.txt",
            "another is preferred, or they are not for all traffic: 2",
        ),
        ("ios-bgp.txt", "originates them, with no next hop: 1"),
        (
            "ios-bgp.txt",
            "other families than IPv4 and IPv6 unicast: 1",
        ),
        ("arista-route.txt", "a label, a tunnel or another VRF: 4"),
    ] {
        assert_mentions(&print_routes(&[], case(name).as_bytes()).stderr, &[warning]);
    }
}

#[test]
fn another_format_is_refused_with_its_name_and_what_to_run() {
    for (text, name, advice) in [
        ("IP Route Table for VRF \"default\"", "NX-OS", "show ip bgp"),
        (
            "inet.0: 1 destinations, 1 routes\nA V Destination  P Prf  Metric 1",
            "terse",
            "without options",
        ),
        (
            "inet.0: 1 destinations, 1 routes\n10.0.0.0/8 (1 entry, 1 announced)",
            "detail",
            "without options",
        ),
        (
            "Active Routes:\nNetwork Destination    Netmask",
            "Windows",
            "Get-NetRoute",
        ),
        (
            "flags prio destination  gateway",
            "bgpctl show fib",
            "bgpctl show rib",
        ),
        (
            "{\"vrfs\": {\"default\": {}}}",
            "Arista's JSON",
            "without `| json`",
        ),
        ("{\"name\": \"x\"}", "JSON", "PREFIX HOP"),
    ] {
        assert_mentions(&refusal(text.as_bytes()), &[name, advice]);
    }
}
