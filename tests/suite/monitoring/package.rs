//! What deploy/ holds: configs, systemd units and the Debian package.

use std::fs;

use crate::support::process::{FIBFORGE, fibforge, run, subcommands};
use crate::support::{Scratch, assert_mentions, fixture, read_source_file, source_file};

#[test]
fn the_example_configs_are_valid() {
    for config in ["deploy/fibforge.toml", "deploy/docker/fibforge.toml"] {
        fibforge(&["serve", "--config", &source_file(config), "--check"]).ok();
    }
}

/// Enables every setting of an example config. Prose has a space after its `#`; a setting has none.
fn uncomment(config: &str) -> String {
    let lines: Vec<&str> = config
        .lines()
        .filter(|line| !line.starts_with("# "))
        .map(|line| line.trim_start_matches('#'))
        .collect();
    lines.join("\n")
}

#[test]
fn the_example_config_is_valid_with_every_key_uncommented() {
    let scratch = Scratch::new();
    let identity = rcgen::generate_simple_self_signed(["server".to_owned()]).unwrap();
    scratch.write("ca.pem", identity.cert.pem());
    scratch.write("cert.pem", identity.cert.pem());
    scratch.write("key.pem", identity.signing_key.serialize_pem());
    let example = read_source_file("deploy/fibforge.toml");
    let full = uncomment(&example).replace("/run/credentials/fibforge.service/", "");
    assert_mentions(&full, &["\n[tls]\n"]);
    let config = scratch.write("full.toml", full);

    fibforge(&["serve", "--config", &config, "--check"]).ok();
}

#[test]
fn every_command_has_a_man_page_with_its_example_and_is_completed() {
    let scratch = Scratch::new();
    let commands = subcommands();
    assert!(commands.contains(&"serve".into()));

    fibforge(&["manual", "-o", &scratch.path("share")]).ok();

    let completions = scratch.read("share/fish/vendor_completions.d/fibforge.fish");
    for command in commands {
        let page = scratch.read(&format!("share/man/man1/fibforge-{command}.1"));
        let (_, examples) = page.split_once(".SH EXAMPLES").unwrap();
        assert_mentions(examples, &[&format!("fibforge {command}")]);
        assert_mentions(&completions, &[&format!("-a \"{command}\"")]);
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_accepts_the_units_and_finds_them_confined() {
    let scratch = Scratch::new();
    let analyze = |args: &[&str]| run("systemd-analyze", args, b"");

    for name in ["fibforge.service", "fibforge-card@.service"] {
        let shipped = read_source_file(&format!("deploy/systemd/{name}"));
        let instance = name.replace('@', "@50051");
        let unit = scratch.write(&instance, shipped.replace("/usr/bin/fibforge", FIBFORGE));

        let verify = analyze(&["verify", "--man=no", &unit]);
        let security = analyze(&["security", "--offline=true", "--threshold=20", &unit]);

        // An unknown key is only a warning, so the exit status is not enough.
        assert_eq!(verify.stderr, "");
        verify.ok();
        security.ok();
    }
}

/// An empty root directory for dpkg to install into. Its database lists the host's packages, so
/// that dependencies are really checked.
struct Root(Scratch);

impl Root {
    fn new() -> Self {
        let root = Self(Scratch::new());
        fs::create_dir_all(root.path("var/lib/dpkg/info")).unwrap();
        fs::create_dir_all(root.path("var/lib/dpkg/updates")).unwrap();
        fs::copy("/var/lib/dpkg/status", root.path("var/lib/dpkg/status")).unwrap();
        root
    }

    fn path(&self, inside: &str) -> String {
        self.0.path(&format!("root/{inside}"))
    }

    fn has(&self, inside: &str) -> bool {
        fs::exists(self.path(inside)).unwrap()
    }

    fn dpkg(&self, action: &str, subject: &str) {
        let root = format!("--root={}", self.0.path("root"));
        let log = format!("--log={}", self.0.path("log"));
        let args = [
            &root,
            &log,
            "--force-not-root",
            "--force-script-chrootless",
            "--path-include=*",
            action,
            subject,
        ];
        run("dpkg", &args, b"").ok();
    }
}

/// What bash offers for `fibforge ser`, given the completion script.
fn complete_in_bash(script: &str) -> String {
    let commands = r#"
        source "$0"
        COMP_WORDS=(fibforge ser) COMP_CWORD=1
        _fibforge fibforge ser fibforge
        echo $COMPREPLY"#;
    run("bash", &["-c", commands, script], b"").ok()
}

#[test]
#[ignore = "needs Debian, with dpkg-dev and procps"]
fn the_package_installs_runs_the_main_job_and_goes_away() {
    const PROGRAM: &str = "usr/bin/fibforge";
    const CONFIG: &str = "etc/fibforge/fibforge.toml";
    let scratch = Scratch::new();
    let root = Root::new();
    let build_args = ["--binary", FIBFORGE, "--output", &scratch.path("")];
    let package = run(&source_file("deploy/deb/build"), &build_args, b"").ok();

    root.dpkg("--install", package.trim());

    let installed = |args: &[&str]| run(&root.path(PROGRAM), args, b"");
    let summary = installed(&["serve", &fixture("route-server.mrt"), "--once"]).ok();
    assert_mentions(&summary, &[": 0 wrong"]);
    installed(&["serve", "--config", &root.path(CONFIG), "--check"]).ok();
    let completions = root.path("usr/share/bash-completion/completions/fibforge");
    assert_eq!(complete_in_bash(&completions), "serve\n");
    assert!(root.has("usr/share/man/man1/fibforge-serve.1.gz"));
    assert!(root.has("usr/share/zsh/vendor-completions/_fibforge"));
    assert!(root.has("lib/systemd/system/fibforge-card@.service"));

    root.dpkg("--remove", "fibforge");

    assert!(!root.has(PROGRAM));
    assert!(root.has(CONFIG));
}
