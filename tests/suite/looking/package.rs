//! What deploy/ holds: configs, units and the Debian package.

use std::fs;
use std::path::Path;

use super::source_file;
use crate::support::process::{FIBFORGE, fibforge, run};
use crate::support::{Scratch, assert_mentions, fixture};

#[test]
fn the_example_configs_are_valid_even_with_every_key_uncommented() {
    let scratch = Scratch::new();
    let identity = rcgen::generate_simple_self_signed(["server".to_owned()]).unwrap();
    scratch.write("ca.pem", identity.cert.pem());
    scratch.write("cert.pem", identity.cert.pem());
    scratch.write("key.pem", identity.signing_key.serialize_pem());
    let example = fs::read_to_string(source_file("deploy/fibforge.toml")).unwrap();
    let lines = example
        .lines()
        .filter(|line| !line.starts_with("# "))
        .map(|line| line.trim_start_matches('#'));
    let full = lines
        .collect::<Vec<_>>()
        .join("\n")
        .replace("/run/credentials/fibforge.service/", "");
    assert_mentions(&full, &["\n[tls]\n"]);

    let shipped = ["deploy/fibforge.toml", "deploy/docker/fibforge.toml"].map(source_file);
    for config in shipped
        .into_iter()
        .chain([scratch.write("full.toml", full)])
    {
        fibforge(&["serve", "--config", &config, "--check"]).ok();
    }
}

#[test]
fn every_command_has_a_man_page_with_its_example_and_is_completed() {
    let scratch = Scratch::new();
    fibforge(&["manual", "-o", &scratch.path("share")]).ok();
    let read = |path: &str| fs::read_to_string(scratch.path(&format!("share/{path}"))).unwrap();
    let help = fibforge(&["--help"]).ok();
    let listed = help
        .split_once("Commands:\n")
        .unwrap()
        .1
        .lines()
        .take_while(|line| !line.starts_with("  help"));
    let commands: Vec<&str> = listed
        .filter(|line| !line.starts_with("   "))
        .flat_map(|line| line.split_whitespace().next())
        .collect();
    assert!(commands.contains(&"serve"));
    for command in commands {
        let page = read(&format!("man/man1/fibforge-{command}.1"));
        assert_mentions(
            page.split_once(".SH EXAMPLES").unwrap().1,
            &[&format!("fibforge {command}")],
        );
        assert_mentions(
            &read("fish/vendor_completions.d/fibforge.fish"),
            &[&format!("-a \"{command}\"")],
        );
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_accepts_the_units_and_finds_them_confined() {
    let scratch = Scratch::new();
    for name in ["fibforge.service", "fibforge-card@.service"] {
        let unit = fs::read_to_string(source_file(&format!("deploy/systemd/{name}"))).unwrap();
        let path = scratch.write(
            &name.replace('@', "@50051"),
            unit.replace("/usr/bin/fibforge", FIBFORGE),
        );
        // An unknown key is only a warning.
        let verdict = run("systemd-analyze", &["verify", "--man=no", &path], b"");
        assert_eq!((verdict.code, &*verdict.stderr), (Some(0), ""));
        run(
            "systemd-analyze",
            &["security", "--offline=true", "--threshold=20", &path],
            b"",
        )
        .ok();
    }
}

#[test]
#[ignore = "needs Debian, with dpkg-dev and procps"]
fn the_package_installs_runs_the_main_job_and_goes_away() {
    let scratch = Scratch::new();
    let built = run(
        &source_file("deploy/deb/build"),
        &["--binary", FIBFORGE, "--output", &scratch.path("")],
        b"",
    )
    .ok();

    // An empty root that claims this machine's packages, so that dependencies are really checked.
    let inside = |path: &str| scratch.path(&format!("root/{path}"));
    for directory in ["var/lib/dpkg/info", "var/lib/dpkg/updates"] {
        fs::create_dir_all(inside(directory)).unwrap();
    }
    fs::copy("/var/lib/dpkg/status", inside("var/lib/dpkg/status")).unwrap();
    let dpkg = |action, subject| {
        let (root, log) = (
            format!("--root={}", scratch.path("root")),
            format!("--log={}", scratch.path("log")),
        );
        let apart = [
            &root,
            &log,
            "--force-not-root",
            "--force-script-chrootless",
            "--path-include=*",
        ];
        run("dpkg", &[&apart[..], &[action, subject]].concat(), b"").ok()
    };
    dpkg("--install", built.trim());

    let (program, config) = (
        inside("usr/bin/fibforge"),
        inside("etc/fibforge/fibforge.toml"),
    );
    assert_mentions(
        &run(
            &program,
            &["serve", &fixture("route-server.mrt"), "--once"],
            b"",
        )
        .ok(),
        &[": 0 wrong"],
    );
    run(&program, &["serve", "--config", &config, "--check"], b"").ok();
    let complete = "source \"$0\"; COMP_WORDS=(fibforge ser) COMP_CWORD=1; _fibforge fibforge ser fibforge; echo $COMPREPLY";
    let completions = inside("usr/share/bash-completion/completions/fibforge");
    assert_eq!(
        run("bash", &["-c", complete, &completions], b"").ok(),
        "serve\n"
    );
    for path in [
        "usr/share/man/man1/fibforge-serve.1.gz",
        "usr/share/zsh/vendor-completions/_fibforge",
        "lib/systemd/system/fibforge-card@.service",
    ] {
        assert!(Path::new(&inside(path)).exists(), "{path}");
    }

    dpkg("--remove", "fibforge");
    assert_eq!(
        [&program, &config].map(|path| Path::new(path).exists()),
        [false, true]
    );
}
