//! The config files and hardware profiles that the release shipped or documented.

use std::fs;

use super::Build::{Current, Released};
use super::{Workspace, files_in};

/// The keys that the release documents without an example.
const OTHER_KEYS: &str = "
    scheme = 'auto'
    card = [{ address = '127.0.0.1:50051', scheme4 = 'comb', scheme6 = 'frames' }]
    etcd = { endpoints = ['127.0.0.1:2379'], prefix = '/routes', share = true }
    tls = { ca = 'cert.pem', cert = 'cert.pem', key = 'key.pem', writers = ['operator'] }
    overflow = { policy = 'hold' }
";

fn released_files() -> Vec<String> {
    let mut files = files_in(&Released.source("deploy/profiles"), "toml");
    files.push(Released.source("deploy/fibforge.toml"));
    files.push(Released.source("deploy/docker/fibforge.toml"));
    let read = |file| fs::read_to_string(file).unwrap();
    files.iter().map(read).collect()
}

fn documented_examples() -> Vec<String> {
    let mut examples = Vec::new();
    for page in files_in(&Released.source("docs"), "md") {
        let text = fs::read_to_string(page).unwrap();
        for block in text.split("```toml\n").skip(1) {
            let (example, _) = block.split_once("```").unwrap();
            examples.push(example.to_owned());
        }
    }
    assert!(!examples.is_empty());
    examples
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn every_released_config_and_profile_is_accepted() {
    let workspace = Workspace::new();
    // The configs name these files.
    let identity = rcgen::generate_simple_self_signed(["operator".to_owned()]).unwrap();
    workspace.write("cert.pem", identity.cert.pem());
    workspace.write("key.pem", identity.signing_key.serialize_pem());
    workspace.write("traffic.txt", "192.0.2.0/24 1\n");

    let mut texts = released_files();
    texts.extend(documented_examples());
    texts.push(OTHER_KEYS.to_owned());
    for text in texts {
        println!("{text}");
        workspace.write("file.toml", &text);
        let check = if text.contains("[[pool]]") {
            "compile @routes.txt --scheme bittrie --profile @file.toml -o @table.fib"
        } else {
            "serve --check --config @file.toml"
        };
        workspace.json(Released, check);
        workspace.json(Current, check);
    }
}
