//! The C reader against the library, on sound images and on damaged ones.

use std::fs;
use std::net::IpAddr;
use std::process::{Command, Output};

use fibforge::{Dataplane, Image};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::image_file::ImageFile;
use crate::support::process::{Run, fibforge, run};
use crate::support::{Scratch, as_strs, assert_mentions, assert_starts_with, source_file};

const ROUTES: &str = "\
0.0.0.0/1 192.0.2.1
10.0.0.0/8 drop
10.1.2.0/24 punt
10.1.2.64/26 %eth0
10.1.2.65/32 xe-0/0/1
255.255.255.255/32 192.0.2.1,192.0.2.2*3,fe80::1%eth0
2001:db8::/32 fe80::1%eth0
2001:db8:1::/48 drop
2001:db8:1::7/128 2001:db8::2
::/127 7
::/0 2001:db8::9
";
const ADDRESSES: [&str; 13] = [
    "0.0.0.0",
    "10.1.1.255",
    "10.1.2.0",
    "10.1.2.64",
    "10.1.2.65",
    "128.0.0.0",
    "255.255.255.255",
    "::",
    "::2",
    "2001:db8::",
    "2001:db8:1::6",
    "2001:db8:1::7",
    "2001:db9::",
];

/// The program `fiblookup`, built with sanitizers.
struct Reader {
    program: String,
    scratch: Scratch,
}

impl Reader {
    fn build() -> Self {
        let scratch = Scratch::new();
        let program = scratch.path("fiblookup");
        let modules = ["fiblookup", "hops", "image", "nha", "sha256", "window"];
        let sources = modules.map(|name| source_file(&format!("deploy/c/{name}.c")));
        let mut args = vec![
            "-std=c99",
            "-O1",
            "-fsanitize=address,undefined",
            "-fno-sanitize-recover=all",
            "-o",
            &program,
        ];
        args.extend(as_strs(&sources));
        run("cc", &args, b"").ok();
        Self { program, scratch }
    }

    /// Looks up `ADDRESSES`, given on standard input.
    fn look_up(&self, image: &[u8]) -> Run {
        let path = self.scratch.write("image.fib", image);
        let list = ADDRESSES.join("\n") + "\n";
        run(&self.program, &[&path], list.as_bytes())
    }

    /// Looks up `ADDRESSES`, given as arguments. The output stays bytes, since a name in a damaged
    /// image need not be UTF-8.
    fn look_up_raw(&self, image: &[u8]) -> Output {
        let path = self.scratch.write("image.fib", image);
        Command::new(&self.program)
            .arg(path)
            .args(ADDRESSES)
            .output()
            .unwrap()
    }
}

/// The image of `ROUTES`, compiled with these options.
fn compile(options: &[&str]) -> Vec<u8> {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", ROUTES);
    let image = scratch.path("table.fib");
    fibforge(&[&["compile", &routes, "-o", &image], options].concat()).ok();
    fs::read(image).unwrap()
}

/// What the reader should print, or `None` if the library refuses the image.
fn library_answers(image: &[u8]) -> Option<String> {
    let image = Image::from_bytes(image).ok()?;
    let dataplane = Dataplane::new(image).ok()?;
    let answer = |address: &str| match dataplane.lookup(address.parse::<IpAddr>().unwrap()) {
        Some(hop) => format!("{address}\t{hop}\n"),
        None => format!("{address}\t-\n"),
    };
    Some(ADDRESSES.map(answer).concat())
}

/// This is one test, because the reader takes seconds to build.
#[test]
#[ignore = "needs a C compiler with sanitizers"]
fn it_answers_as_the_library_does_or_refuses() {
    let reader = Reader::build();
    let image = compile(&[]);

    answers_as_the_library_does(&reader);
    refuses_other_layouts(&reader);
    refuses_cut_files(&reader, &image);
    refuses_flipped_bits(&reader, &image);
    refuses_bad_words(&reader, &image);
    survives_resealed_damage(&reader, &image);
}

fn answers_as_the_library_does(reader: &Reader) {
    for options in [
        &[][..],
        &["--scheme", "window:hop=19"],
        &["--scheme4", "nha:hop=24"],
        &["--default-entry"],
    ] {
        let image = compile(options);

        let answers = reader.look_up(&image).ok();

        assert_eq!(answers, library_answers(&image).unwrap());
    }
}

fn refuses_other_layouts(reader: &Reader) {
    let image = compile(&["--scheme4", "nha:layout=wang"]);

    assert_mentions(&reader.look_up(&image).refused(), &["default schemes"]);
}

fn refuses_cut_files(reader: &Reader, image: &[u8]) {
    const MAGIC_BYTES: usize = 8;
    for length in [0, 7, 8, 55, 56, 60, 300, image.len() - 1] {
        let error = reader.look_up(&image[..length]).refused();

        let cause = if length < MAGIC_BYTES {
            "not a"
        } else {
            "cut short"
        };
        assert_mentions(&error, &[cause]);
    }
}

fn refuses_flipped_bits(reader: &Reader, image: &[u8]) {
    let in_header = [0, 8, 12, 16, 24, 55];
    let in_body = [56, 64, image.len() / 2, image.len() - 1];
    for position in in_header.into_iter().chain(in_body) {
        let mut corrupt = image.to_vec();
        corrupt[position] ^= 1;

        reader.look_up(&corrupt).refused();
    }
}

fn refuses_bad_words(reader: &Reader, image: &[u8]) {
    let sound = ImageFile::parse(image);
    let inner_node = sound.get("ipv6.nodes", 0x2001, 0..64);
    let first_child = sound.get("ipv6.nodes", 0x2001, 8..35) as usize;

    for (memory, word, bits, value, cause) in [
        ("ipv4.segments", 9, 5..32, (1 << 27) - 1, "out of bounds"),
        ("ipv4.segments", 9, 0..5, 17, "out of bounds"),
        ("ipv4.directory", 2, 5..32, 1 << 20, "side array"),
        ("ipv6.nodes", 9, 8..35, 1000, "hop id"),
        ("ipv6.nodes", 0x2001, 8..35, 1 << 26, "slots"),
        ("ipv6.nodes", first_child, 0..64, inner_node, "parent"),
    ] {
        let mut file = ImageFile::parse(image);
        file.set(memory, word, bits, value);

        assert_mentions(&reader.look_up(&file.sealed()).refused(), &[cause]);
    }

    let mut file = ImageFile::parse(&compile(&["--default-entry", "--scheme6=window:hop=8"]));
    file.set("ipv6.default", 0, 0..8, 200);
    assert_mentions(&reader.look_up(&file.sealed()).refused(), &["hop id"]);
}

/// Cuts a section near its end, or flips a bit there. Every other round damages the directory.
fn damage(image: &[u8], round: usize, random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut file = ImageFile::parse(image);
    let index = match round % 2 {
        0 => 0,
        _ => random.random_range(1..file.sections.len()),
    };
    let section = &mut file.sections[index];
    let position = section.len() - 1 - random.random_range(0..section.len().min(512));
    match round % 7 {
        0 => section.truncate(position),
        _ => section[position] ^= 1 << random.random_range(0..8),
    }
    file.sealed()
}

/// The reader may pass over what no lookup depends on, such as a name, but a sanitizer's report is
/// neither an answer nor a refusal.
fn survives_resealed_damage(reader: &Reader, image: &[u8]) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..200 {
        let damaged = damage(image, round, &mut random);

        let output = reader.look_up_raw(&damaged);

        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() {
            assert_starts_with(&stderr, "error: ");
            assert_eq!(stderr.lines().count(), 1, "{stderr}");
        }
        if let Some(expected) = library_answers(&damaged) {
            assert_eq!(stdout, expected, "round {round}: {stderr}");
        }
    }
}
