//! The C reader against the library, on sound images and on damaged ones.

use std::fs;
use std::net::IpAddr;

use fibforge::{Dataplane, Image};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::deployed;
use crate::support::image_file::ImageFile;
use crate::support::process::{Run, fibforge, run};
use crate::support::{Scratch, assert_mentions};

const ROUTES: &str = "0.0.0.0/1 192.0.2.1\n10.0.0.0/8 drop\n10.1.2.0/24 punt\n10.1.2.64/26 %eth0\n\
    10.1.2.65/32 xe-0/0/1\n255.255.255.255/32 192.0.2.1,192.0.2.2*3,fe80::1%eth0\n\
    2001:db8::/32 fe80::1%eth0\n2001:db8:1::/48 drop\n2001:db8:1::7/128 2001:db8::2\n::/127 7\n";
const ADDRESSES: &str = "0.0.0.0\n10.1.1.255\n10.1.2.0\n10.1.2.64\n10.1.2.65\n128.0.0.0\n255.255.255.255\n\
    ::\n::2\n2001:db8::\n2001:db8:1::6\n2001:db8:1::7\n2001:db9::\n";

struct Reader(Scratch);

impl Reader {
    fn build() -> Self {
        let scratch = Scratch::new();
        let files = ["fiblookup", "hops", "image", "nha", "sha256", "window"];
        let files = files.map(|name| deployed(&format!("c/{name}.c")));
        let program = scratch.path("fiblookup");
        let mut args = vec![
            "-std=c99",
            "-O1",
            "-fsanitize=address,undefined",
            "-fno-sanitize-recover=all",
            "-o",
            &program,
        ];
        args.extend(files.iter().map(String::as_str));
        run("cc", &args, b"").ok();
        Self(scratch)
    }

    fn compile(&self, options: &[&str]) -> Vec<u8> {
        let image = self.0.path("sound.fib");
        fibforge(
            &[
                &["compile", &self.0.write("routes", ROUTES), "-o", &image],
                options,
            ]
            .concat(),
        )
        .ok();
        fs::read(image).unwrap()
    }

    fn run(&self, image: &[u8]) -> Run {
        run(
            &self.0.path("fiblookup"),
            &[&self.0.write("image.fib", image)],
            ADDRESSES.as_bytes(),
        )
    }
}

fn library_answers(image: &[u8]) -> Option<String> {
    let dataplane = Dataplane::new(Image::from_bytes(image).ok()?).ok()?;
    let hop = |address: &str| {
        dataplane
            .lookup(address.parse::<IpAddr>().unwrap())
            .map_or("-".into(), ToString::to_string)
    };
    Some(
        ADDRESSES
            .lines()
            .map(|address| format!("{address}\t{}\n", hop(address)))
            .collect(),
    )
}

#[test]
#[ignore = "needs a C compiler with sanitizers"]
fn it_answers_as_the_library_does_or_refuses() {
    let reader = Reader::build();
    for options in [
        &[][..],
        &["--scheme", "window:hop=19"],
        &["--scheme4", "nha:hop=24"],
    ] {
        let image = reader.compile(options);
        assert_eq!(Some(reader.run(&image).ok()), library_answers(&image));
    }
    assert_mentions(
        &reader
            .run(&reader.compile(&["--scheme4", "nha:layout=wang"]))
            .refused(),
        &["default schemes"],
    );

    let image = reader.compile(&[]);
    for length in [0, 7, 8, 55, 56, 60, 300, image.len() - 1] {
        assert_mentions(
            &reader.run(&image[..length]).refused(),
            &[if length < 8 { "not a" } else { "cut short" }],
        );
    }
    for at in [
        0,
        8,
        12,
        16,
        24,
        55,
        56,
        64,
        image.len() / 2,
        image.len() - 1,
    ] {
        let mut corrupt = image.clone();
        corrupt[at] ^= 1;
        reader.run(&corrupt).refused();
    }
    refuses_bad_words(&reader, &image);
    survives_resealed_damage(&reader, &image);
}

fn refuses_bad_words(reader: &Reader, image: &[u8]) {
    let inner = ImageFile::parse(image).get("ipv6.nodes", 0x2001, 0..64);
    let first_child = ImageFile::parse(image).get("ipv6.nodes", 0x2001, 8..35) as usize;
    for (memory, word, bits, value, cause) in [
        ("ipv4.segments", 9, 5..32, (1 << 27) - 1, "out of bounds"),
        ("ipv4.segments", 9, 0..5, 17, "out of bounds"),
        ("ipv4.directory", 2, 5..32, 1 << 20, "side array"),
        ("ipv6.nodes", 9, 8..35, 1000, "hop id"),
        ("ipv6.nodes", 0x2001, 8..35, 1 << 26, "slots"),
        ("ipv6.nodes", first_child, 0..64, inner, "parent"),
    ] {
        let mut file = ImageFile::parse(image);
        file.set(memory, word, bits, value);
        assert_mentions(&reader.run(&file.sealed()).refused(), &[cause]);
    }
}

/// The reader may pass over what no lookup depends on, such as a name, but a sanitizer's report is
/// neither an answer nor a refusal.
fn survives_resealed_damage(reader: &Reader, image: &[u8]) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..200 {
        let mut file = ImageFile::parse(image);
        let index = if round % 2 == 0 {
            0
        } else {
            random.random_range(1..file.sections.len())
        };
        let section = &mut file.sections[index];
        let at = section.len() - 1 - random.random_range(0..section.len().min(512));
        if round % 7 == 0 {
            section.truncate(at);
        } else {
            section[at] ^= 1 << random.random_range(0..8);
        }
        let damaged = file.sealed();
        let addresses: Vec<&str> = ADDRESSES.lines().collect();
        let path = reader.0.write("image.fib", &damaged);
        // A damaged name need not be UTF-8.
        let output = std::process::Command::new(reader.0.path("fiblookup"))
            .arg(path)
            .args(addresses)
            .output()
            .unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success()
                || complaint.starts_with("error: ") && complaint.lines().count() == 1,
            "{complaint}"
        );
        if let Some(answers) = library_answers(&damaged) {
            assert_eq!(
                String::from_utf8_lossy(&output.stdout),
                answers,
                "round {round}: {complaint}"
            );
        }
    }
}
