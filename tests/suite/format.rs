//! The image file: what was released stays readable, and damage is refused.

use std::io::Read;
use std::sync::LazyLock;

use fibforge::{
    Dataplane, Fib, Image, ImageError, KeyKind, Loader, Scheme, Schemes, compile, verify,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::image_file::ImageFile;
use crate::support::{assert_mentions, fixture, load, seeded};

fn golden_routes() -> Vec<Fib> {
    Loader::new()
        .read_file(fixture("golden/routes.txt"))
        .unwrap()
        .finish()
        .unwrap()
}

fn golden_routes_and_exact_keys() -> Vec<Fib> {
    let add = |loader: Loader, kind: KeyKind| {
        let file = std::fs::File::open(fixture(&format!("golden/{}.txt", kind.name()))).unwrap();
        loader
            .read_table(kind.name(), kind, "golden", file)
            .unwrap()
    };
    let loader = Loader::new()
        .read_file(fixture("golden/routes.txt"))
        .unwrap();
    [KeyKind::Mpls, KeyKind::Ethernet]
        .into_iter()
        .fold(loader, add)
        .finish()
        .unwrap()
}

fn open(bytes: &[u8]) -> Result<Dataplane, ImageError> {
    Image::from_bytes(bytes).and_then(Dataplane::new)
}

fn image_of(routes: &[Fib], scheme: &str) -> Vec<u8> {
    compile(
        routes,
        &Schemes::default().with_all(&scheme.parse().unwrap()),
    )
    .unwrap()
    .to_bytes()
}

#[test]
fn golden_images_open_and_forward_as_they_did() {
    let mut opened = 0;
    for entry in std::fs::read_dir(fixture("golden")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "gz") {
            let mut bytes = Vec::new();
            flate2::read::GzDecoder::new(std::fs::File::open(&path).unwrap())
                .read_to_end(&mut bytes)
                .unwrap();
            let dataplane = open(&bytes).unwrap();
            let routes = if dataplane.tables().len() == 2 {
                golden_routes()
            } else {
                golden_routes_and_exact_keys()
            };
            assert!(verify(&dataplane, &routes).passed(), "{}", path.display());
            opened += 1;
        }
    }
    assert!(opened >= 12);
}

#[test]
fn a_writer_made_from_the_documentation_gives_the_same_bytes() {
    let bytes = image_of(&golden_routes(), "nha");
    assert!(ImageFile::parse(&bytes).sealed() == bytes);
    assert_eq!(
        Image::from_bytes(&bytes).unwrap().digest().to_string(),
        hex::encode(&bytes[24..56])
    );
}

#[test]
fn tuned_words_are_as_documented() {
    let routes = load(&[b"10.1.0.0/17 a\n10.2.3.0/25 b\n"]).unwrap();
    let file = ImageFile::parse(&image_of(&routes, "nha"));
    let pointer = |memory, word| (file.get(memory, word, 0..5), file.get(memory, word, 5..32));
    assert_eq!(pointer("ipv4.segments", 0x0a02), (8, 0));
    assert_eq!(pointer("ipv4.segments", 0x0a01), (15, 256));
    assert_eq!(pointer("ipv4.segments", 0xffff), (16, 258));
    assert_eq!(
        [2, 3, 256, 257, 258].map(|word| file.get("ipv4.arrays", word, 0..2)),
        [0, 3, 1, 0, 0]
    );
    assert_eq!(pointer("ipv4.directory", 3), (7, 0));
    assert_eq!([0, 1].map(|word| file.get("ipv4.side", word, 0..2)), [2, 0]);
    assert_eq!(file.sections[1], b"\x04\x01a\x04\x01b");
}

#[test]
fn frame_words_are_as_documented() {
    // 10101 01: five bits are skipped, and the last two choose an edge.
    let routes = load(&[b"::/0 a\naa00::/7 b\n"]).unwrap();
    let file = ImageFile::parse(&image_of(&routes, "frames:cam=0"));
    let field = |bits| file.get("ipv6.frames", 0, bits);
    assert_eq!(file.get("ipv6.root", 0, 0..16), 0);
    assert_eq!(
        [0..1, 1..5, 5..8, 8..16, 16..20].map(field),
        [1, 2, 5, 0b10101, 0b0111]
    );
    assert_eq!(
        [20..36, 36..52, 52..68, 68..84].map(field),
        [1 << 1 | 1, 2 << 1 | 1, 1 << 1 | 1, 1 << 1 | 1]
    );
}

#[test]
fn every_cut_and_every_flipped_byte_is_refused() {
    let bytes = image_of(&golden_routes(), "frames:cam=0");
    for at in 0..bytes.len() {
        assert!(open(&bytes[..at]).is_err(), "cut at {at}");
        let mut flipped = bytes.clone();
        flipped[at] ^= 1 << (at % 8);
        assert!(open(&flipped).is_err(), "flipped at {at}");
    }
    assert_mentions(
        &open(&[&bytes[..], b"x"].concat()).unwrap_err().to_string(),
        &["bytes after its end"],
    );
}

#[test]
fn a_later_format_version_is_refused_by_number() {
    let mut bytes = image_of(&golden_routes(), "frames");
    bytes[8] = 200;
    assert_mentions(
        &open(&bytes).unwrap_err().to_string(),
        &["format version 200"],
    );
}

#[test]
fn bad_words_under_a_valid_checksum_are_refused_by_place() {
    let routes = load(&[b"10.1.0.0/17 a\n10.2.3.0/25 b\n::/0 a\naa00::/7 b\n"]).unwrap();
    for (scheme, memory, word, bits, value, cause) in [
        ("nha", "ipv4.segments", 7, 5..32, 259, "out of bounds"),
        ("nha", "ipv4.segments", 0x0a01, 5..32, 258, "out of bounds"),
        ("nha", "ipv4.segments", 0x0a01, 0..5, 7, "shift 7"),
        ("nha", "ipv4.segments", 0x0a01, 0..5, 17, "shift 17"),
        ("nha", "ipv4.segments", 0x0a03, 0..32, 8, "not the only one"),
        ("nha", "ipv4.arrays", 256, 0..2, 3, "escape"),
        ("nha", "ipv4.directory", 3, 5..32, 1, "out of bounds"),
        ("nha", "ipv4.side", 1, 0..2, 3, "hop id 3"),
        ("frames:cam=0", "ipv6.root", 0, 1..16, 8, "out of bounds"),
        (
            "frames:cam=0",
            "ipv6.frames",
            0,
            36..52,
            0,
            "not the only one",
        ),
        (
            "frames:cam=0",
            "ipv6.frames",
            0,
            36..52,
            3 << 1 | 1,
            "hop id 3",
        ),
        ("frames:cam=0", "ipv6.frames", 0, 68..84, 2, "only a hop"),
        ("frames:cam=0", "ipv6.frames", 0, 16..17, 0, "bitmap"),
        ("frames:cam=0", "ipv6.frames", 0, 1..5, 15, "overruns"),
        (
            "nha:layout=huang",
            "ipv4.segments",
            0x0a01,
            0..5,
            17,
            "do not go together",
        ),
        (
            "nha:layout=huang",
            "ipv4.segments",
            0x0a02,
            0..5,
            10,
            "out of bounds",
        ),
        ("nha:layout=skip", "ipv4.arrays", 0, 8..10, 3, "hop id 3"),
        ("bittrie", "ipv4.sram", 1, 0..20, 1, "sum must be 0"),
        ("bittrie", "ipv4.levels", 2, 0..32, 99, "out of bounds"),
        ("bittrie", "ipv4.levels", 2, 32..64, 0, "earlier levels"),
        ("bittrie", "ipv4.dram", 5, 0..2, 3, "hop id 3"),
        (
            "range:columns=2",
            "ipv4.allocation",
            0,
            0..32,
            1,
            "out of bounds",
        ),
        (
            "range:columns=2",
            "ipv4.limits",
            1,
            0..32,
            0,
            "below the limit",
        ),
        ("range:columns=2", "pool0", 1, 38..40, 3, "hop id 3"),
        (
            "comb",
            "ipv4.alpha_entries",
            0x3000,
            5..22,
            0x1ffff,
            "parent is out of bounds",
        ),
        (
            "comb:store=trie,pointer=8",
            "ipv4.alpha_nodes",
            1,
            0..8,
            200,
            "out of bounds",
        ),
        (
            "comb:store=trie,pointer=8",
            "ipv4.alpha_nodes",
            1,
            0..8,
            1,
            "not the only one",
        ),
        (
            "comb:store=trie,pointer=8",
            "ipv4.alpha_entries",
            0,
            16..18,
            0,
            "vector lacks",
        ),
        (
            "frames:cam=8",
            "ipv6.prefixes",
            0,
            9..17,
            0b1010_0000,
            "mask",
        ),
    ] {
        let mut file = ImageFile::parse(&image_of(&routes, scheme));
        file.set(memory, word, bits, value);
        assert_mentions(
            &open(&file.sealed()).unwrap_err().to_string(),
            &[&format!("memory {memory}, word {word}"), cause],
        );
    }
}

static EVERY_VARIANT: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    Scheme::variants()
        .iter()
        .map(|scheme| image_of(&golden_routes_and_exact_keys(), &scheme.to_string()))
        .collect()
});

/// An image that opens may say anything, but its decoder and its lookups must say the same.
fn check_mutant(image: &[u8], changes: Vec<(Index, Index, u8)>) {
    static ROUTES: LazyLock<Vec<Fib>> = LazyLock::new(golden_routes_and_exact_keys);
    let mut file = ImageFile::parse(image);
    for (section, at, bits) in changes {
        let section = section.get_mut(&mut file.sections);
        if section.is_empty() {
            section.push(bits)
        } else {
            *at.get_mut(section) ^= 1 << (bits % 8)
        }
    }
    let bytes = file.sealed();
    if let Ok(dataplane) = open(&bytes) {
        assert_eq!(dataplane.digest().to_string(), hex::encode(&bytes[24..56]));
        for table in verify(&dataplane, &ROUTES).tables {
            assert!(
                table
                    .differences
                    .iter()
                    .all(|difference| difference.check == fibforge::Check::Decode),
                "{table:?}"
            );
        }
    }
}

/// Those without a table of 65,536 words, whose mutants are quick to check.
static SMALL_VARIANTS: LazyLock<Vec<&[u8]>> = LazyLock::new(|| {
    EVERY_VARIANT
        .iter()
        .map(Vec::as_slice)
        .filter(|image| image.len() < 20_000)
        .collect()
});

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_mutated_image_is_refused_or_consistent(variant: Index, changes in vec(any::<(Index, Index, u8)>(), 1..4)) {
        check_mutant(&EVERY_VARIANT[variant.index(EVERY_VARIANT.len())], changes);
    }

    #[test]
    fn a_mutated_small_image_is_refused_or_consistent(variant: Index, changes in vec(any::<(Index, Index, u8)>(), 1..4)) {
        check_mutant(SMALL_VARIANTS[variant.index(SMALL_VARIANTS.len())], changes);
    }
}
