//! The image file: what was released stays readable, and damage is refused.

use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::sync::LazyLock;

use fibforge::{
    Check, Dataplane, Fib, Image, ImageError, KeyKind, Loader, Scheme, Schemes, compile, verify,
};
use flate2::read::GzDecoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::image_file::{ImageFile, header_digest};
use crate::support::{assert_mentions, fixture, load, seeded};

fn golden_loader() -> Loader {
    let routes = fixture("golden/routes.txt");
    Loader::new().read_file(routes).unwrap()
}

/// The IPv4 and IPv6 tables of the golden images.
static GOLDEN_ROUTES: LazyLock<Vec<Fib>> = LazyLock::new(|| golden_loader().finish().unwrap());

/// The golden routes, and the MPLS and Ethernet tables that some golden images have too.
static GOLDEN_TABLES: LazyLock<Vec<Fib>> = LazyLock::new(|| {
    let mut loader = golden_loader();
    for kind in [KeyKind::Mpls, KeyKind::Ethernet] {
        let name = kind.name();
        let file = File::open(fixture(&format!("golden/{name}.txt"))).unwrap();
        loader = loader.read_table(name, kind, "golden", file).unwrap();
    }
    loader.finish().unwrap()
});

fn open(bytes: &[u8]) -> Result<Dataplane, ImageError> {
    Dataplane::new(Image::from_bytes(bytes)?)
}

/// The error message for an image that must not open.
#[track_caller]
fn refusal(bytes: &[u8]) -> String {
    open(bytes).unwrap_err().to_string()
}

fn image_of(routes: &[Fib], scheme: &str) -> Vec<u8> {
    let schemes = Schemes::default().with_all(&scheme.parse().unwrap());
    compile(routes, &schemes).unwrap().to_bytes()
}

#[test]
fn golden_images_open_and_forward_as_they_did() {
    let mut opened = 0;
    for entry in fs::read_dir(fixture("golden")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "gz") {
            continue;
        }
        let mut bytes = Vec::new();
        let mut archive = GzDecoder::new(File::open(&path).unwrap());
        archive.read_to_end(&mut bytes).unwrap();

        let dataplane = open(&bytes).unwrap();

        let routes = match dataplane.tables().len() {
            2 => &GOLDEN_ROUTES,
            _ => &GOLDEN_TABLES,
        };
        assert!(verify(&dataplane, routes).passed(), "{}", path.display());
        opened += 1;
    }
    assert!(opened >= 15);
}

#[test]
fn a_writer_made_from_the_documentation_gives_the_same_bytes() {
    let bytes = image_of(&GOLDEN_ROUTES, "nha");

    let rewritten = ImageFile::parse(&bytes).sealed();
    let digest = Image::from_bytes(&bytes).unwrap().digest().to_string();

    assert!(rewritten == bytes);
    assert_eq!(digest, header_digest(&bytes));
}

#[test]
fn tuned_words_are_as_documented() {
    let routes = load(&[b"10.1.0.0/17 a\n10.2.3.0/25 b\n"]).unwrap();

    let file = ImageFile::parse(&image_of(&routes, "nha"));

    let shift_and_offset =
        |memory, word| (file.get(memory, word, 0..5), file.get(memory, word, 5..32));
    let array_entry = |word| file.get("ipv4.arrays", word, 0..2);
    let side_entry = |word| file.get("ipv4.side", word, 0..2);
    assert_eq!(shift_and_offset("ipv4.segments", 0x0a02), (8, 0));
    assert_eq!(shift_and_offset("ipv4.segments", 0x0a01), (15, 256));
    assert_eq!(shift_and_offset("ipv4.segments", 0xffff), (16, 258));
    assert_eq!([2, 3, 256, 257, 258].map(array_entry), [0, 3, 1, 0, 0]);
    assert_eq!(shift_and_offset("ipv4.directory", 3), (7, 0));
    assert_eq!([0, 1].map(side_entry), [2, 0]);
    assert_eq!(file.sections[1], b"\x04\x01a\x04\x01b");
}

/// The edge of a frame that ends the search with a hop id.
fn edge_to_hop(id: u64) -> u64 {
    id << 1 | 1
}

#[test]
fn frame_words_are_as_documented() {
    // The prefix is 10101 01: five bits are skipped, and the last two choose an edge.
    let routes = load(&[b"::/0 a\naa00::/7 b\n"]).unwrap();

    let file = ImageFile::parse(&image_of(&routes, "frames:cam=0"));

    let field = |bits| file.get("ipv6.frames", 0, bits);
    let header = [0..1, 1..5, 5..8, 8..16, 16..20].map(field);
    let edges = [20..36, 36..52, 52..68, 68..84].map(field);
    assert_eq!(file.get("ipv6.root", 0, 0..16), 0);
    assert_eq!(header, [1, 2, 5, 0b10101, 0b0111]);
    assert_eq!(edges, [1, 2, 1, 1].map(edge_to_hop));
}

#[test]
fn every_cut_and_every_flipped_byte_is_refused() {
    let bytes = image_of(&GOLDEN_ROUTES, "frames:cam=0");

    for position in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[position] ^= 1 << (position % 8);

        assert!(open(&bytes[..position]).is_err(), "cut at {position}");
        assert!(open(&flipped).is_err(), "flipped at {position}");
    }
}

#[test]
fn a_trailing_byte_is_refused() {
    let mut bytes = image_of(&GOLDEN_ROUTES, "frames:cam=0");
    bytes.push(b'x');

    assert_mentions(&refusal(&bytes), &["bytes after its end"]);
}

#[test]
fn a_later_format_version_is_refused_by_number() {
    const VERSION_AT: usize = 8;
    let mut bytes = image_of(&GOLDEN_ROUTES, "frames");
    bytes[VERSION_AT] = 200;

    assert_mentions(&refusal(&bytes), &["format version 200"]);
}

#[test]
fn only_version_2_has_a_default_register_and_that_is_checked_like_any_word() {
    let mut bytes = Vec::new();
    let golden = File::open(fixture("golden/v2-default-entry.fib.gz")).unwrap();
    GzDecoder::new(golden).read_to_end(&mut bytes).unwrap();
    let mut file = ImageFile::parse(&bytes);
    let id = file.get("ipv4.default", 0, 0..8) as u32;
    let dataplane = open(&bytes).unwrap();
    assert_eq!(file.version, 2);
    assert_eq!(
        dataplane.tables()[0].hops().get(id).unwrap().to_string(),
        "192.0.2.1"
    );

    file.set("ipv4.default", 0, 0..8, 200);
    assert_mentions(
        &refusal(&file.sealed()),
        &["memory ipv4.default, word 0", "hop id 200"],
    );

    file.version = 1;
    assert_mentions(&refusal(&file.sealed()), &["version 1 does not go with"]);
    let mut file = ImageFile::parse(&image_of(&GOLDEN_ROUTES, "nha"));
    file.version = 2;
    assert_mentions(&refusal(&file.sealed()), &["version 2 does not go with"]);
}

/// A small, sound image, into which tests write bad words under a valid checksum.
struct SoundImage(Vec<u8>);

impl SoundImage {
    fn new(scheme: &str) -> Self {
        let routes = load(&[b"10.1.0.0/17 a\n10.2.3.0/25 b\n::/0 a\naa00::/7 b\n"]).unwrap();
        Self(image_of(&routes, scheme))
    }

    /// Asserts that with `value` in these bits the image is refused, by place and for `cause`.
    #[track_caller]
    fn refuses(&self, memory: &str, word: usize, bits: Range<usize>, value: u64, cause: &str) {
        let mut file = ImageFile::parse(&self.0);
        file.set(memory, word, bits, value);

        let error = refusal(&file.sealed());

        assert_mentions(&error, &[&format!("memory {memory}, word {word}"), cause]);
    }
}

#[test]
fn bad_nha_words_are_refused_by_place() {
    let tuned = SoundImage::new("nha");
    tuned.refuses("ipv4.segments", 7, 5..32, 259, "out of bounds");
    tuned.refuses("ipv4.segments", 0x0a01, 5..32, 258, "out of bounds");
    tuned.refuses("ipv4.segments", 0x0a01, 0..5, 7, "shift 7");
    tuned.refuses("ipv4.segments", 0x0a01, 0..5, 17, "shift 17");
    tuned.refuses("ipv4.segments", 0x0a03, 0..32, 8, "not the only one");
    tuned.refuses("ipv4.arrays", 256, 0..2, 3, "escape");
    tuned.refuses("ipv4.directory", 3, 5..32, 1, "out of bounds");
    tuned.refuses("ipv4.side", 1, 0..2, 3, "hop id 3");

    let huang = SoundImage::new("nha:layout=huang");
    huang.refuses("ipv4.segments", 0x0a01, 0..5, 17, "do not go together");
    huang.refuses("ipv4.segments", 0x0a02, 0..5, 10, "out of bounds");

    let skip = SoundImage::new("nha:layout=skip");
    skip.refuses("ipv4.arrays", 0, 8..10, 3, "hop id 3");
}

#[test]
fn bad_frames_words_are_refused_by_place() {
    let plain = SoundImage::new("frames:cam=0");
    plain.refuses("ipv6.root", 0, 1..16, 8, "out of bounds");
    plain.refuses("ipv6.frames", 0, 36..52, 0, "not the only one");
    plain.refuses("ipv6.frames", 0, 36..52, edge_to_hop(3), "hop id 3");
    plain.refuses("ipv6.frames", 0, 68..84, 2, "only a hop");
    plain.refuses("ipv6.frames", 0, 16..17, 0, "bitmap");
    plain.refuses("ipv6.frames", 0, 1..5, 15, "overruns");

    let with_cam = SoundImage::new("frames:cam=8");
    with_cam.refuses("ipv6.prefixes", 0, 9..17, 0b1010_0000, "mask");
}

#[test]
fn bad_bittrie_words_are_refused_by_place() {
    let image = SoundImage::new("bittrie");
    image.refuses("ipv4.sram", 1, 0..20, 1, "sum must be 0");
    image.refuses("ipv4.levels", 2, 0..32, 99, "out of bounds");
    image.refuses("ipv4.levels", 2, 32..64, 0, "earlier levels");
    image.refuses("ipv4.dram", 5, 0..2, 3, "hop id 3");
}

#[test]
fn bad_range_words_are_refused_by_place() {
    let image = SoundImage::new("range:columns=2");
    image.refuses("ipv4.allocation", 0, 0..32, 1, "out of bounds");
    image.refuses("ipv4.limits", 1, 0..32, 0, "below the limit");
    image.refuses("pool0", 1, 38..40, 3, "hop id 3");
}

#[test]
fn bad_comb_words_are_refused_by_place() {
    let entries = "ipv4.alpha_entries";
    let nodes = "ipv4.alpha_nodes";

    let default = SoundImage::new("comb");
    default.refuses(entries, 0x3000, 5..22, 0x1ffff, "parent is out of bounds");

    let trie = SoundImage::new("comb:store=trie,pointer=8");
    trie.refuses(nodes, 1, 0..8, 200, "out of bounds");
    trie.refuses(nodes, 1, 0..8, 1, "not the only one");
    trie.refuses(entries, 0, 16..18, 0, "vector lacks");
}

/// The golden tables in every variant of every scheme.
static ALL_IMAGES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    Scheme::variants()
        .iter()
        .map(|scheme| image_of(&GOLDEN_TABLES, &scheme.to_string()))
        .collect()
});

/// The images without a memory of 65,536 words, whose mutants are quick to check.
static SMALL_IMAGES: LazyLock<Vec<&[u8]>> = LazyLock::new(|| {
    ALL_IMAGES
        .iter()
        .map(Vec::as_slice)
        .filter(|image| image.len() < 20_000)
        .collect()
});

/// Flips one bit of a section, or gives an empty section a byte.
#[derive(Debug, Clone)]
struct Mutation {
    section: Index,
    position: Index,
    noise: u8,
}

impl Mutation {
    fn several() -> impl Strategy<Value = Vec<Self>> {
        let one = any::<(Index, Index, u8)>().prop_map(|(section, position, noise)| Self {
            section,
            position,
            noise,
        });
        vec(one, 1..4)
    }

    fn apply(&self, file: &mut ImageFile) {
        let section = self.section.get_mut(&mut file.sections);
        if section.is_empty() {
            section.push(self.noise);
        } else {
            *self.position.get_mut(section) ^= 1 << (self.noise % 8);
        }
    }
}

/// A mutated image that opens may forward anywhere, but its lookups must agree with its decoder.
fn check_mutant(image: &[u8], mutations: &[Mutation]) {
    let mut file = ImageFile::parse(image);
    for mutation in mutations {
        mutation.apply(&mut file);
    }
    let bytes = file.sealed();

    let Ok(dataplane) = open(&bytes) else {
        return;
    };

    assert_eq!(dataplane.digest().to_string(), header_digest(&bytes));
    for table in verify(&dataplane, &GOLDEN_TABLES).tables {
        for difference in &table.differences {
            assert_eq!(difference.check, Check::Decode, "{table:?}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_mutated_image_is_refused_or_consistent(image: Index, mutations in Mutation::several()) {
        check_mutant(&ALL_IMAGES[image.index(ALL_IMAGES.len())], &mutations);
    }

    #[test]
    fn a_mutated_small_image_is_refused_or_consistent(
        image: Index,
        mutations in Mutation::several(),
    ) {
        check_mutant(SMALL_IMAGES[image.index(SMALL_IMAGES.len())], &mutations);
    }
}
