//! The header that is checked in is the one that the source gives.

use std::{env, fs};

#[test]
fn the_header_is_current() {
    let config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    let builder = cbindgen::Builder::new().with_config(config);
    let mut header = Vec::new();
    builder
        .with_src("src/lib.rs")
        .generate()
        .unwrap()
        .write(&mut header);
    let header = String::from_utf8(header).unwrap();

    let path = "include/fibforge_live.h";
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(path, &header).unwrap();
    }
    assert_eq!(fs::read_to_string(path).unwrap(), header);
}
